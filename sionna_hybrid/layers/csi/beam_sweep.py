"""Beams from a codebook, chosen as real systems do: by sending a pilot on each."""

from typing import Any

import tensorflow as tf

from sionna_hybrid.adapters.installed import sionna
from sionna_hybrid.calls.batch import Batch
from sionna_hybrid.calls.graphs import run_graph
from sionna_hybrid.calls.inputs import check_size
from sionna_hybrid.csi.beam_selection import strongest_apart
from sionna_hybrid.hardware.shifters import analog_precoder
from sionna_hybrid.layers.base import Layer, register
from sionna_hybrid.layers.designing.given_analog import as_phases, finite_matrix
from sionna_hybrid.numerics.bands import merged, split, stacked
from sionna_hybrid.numerics.batching import sizes
from sionna_hybrid.numerics.checks import check_count, check_positive
from sionna_hybrid.numerics.linalg import abs2, scaled, unit_norm


@register
class BeamSweep(Layer):
    """Sends a pilot on each beam of a codebook, and keeps the beams that arrive strongest.

    The receiver measures each pilot's energy over its antennas, in noise. A beam that mostly
    repeats stronger ones is passed over. Give the layer to a precoder or a combiner as `analog`.
    Several users pick their beams in turn.

    Args:
        codebook: `[Nt, count]`, as from `dft_codebook`. Real numbers are radians, and of complex
            ones only the phases count.
        num_beams: how many to keep: the precoder's `num_rf_chains`.
        pilot_power: the energy of one beam's pilot, so the pilots' SNR is `pilot_power / no`.
        wideband: `h` is `[..., K, Nr, Nt]`, and each of the K subcarriers carries the pilots.
        precision: "single", "double", or `None` for that of `sionna.phy.config`.

    Call: `h [..., Nr, Nt]`, `no` -> beams `[..., Nt, num_beams]` of norm 1, strongest first.
    """

    def __init__(
        self,
        codebook: Any,
        num_beams: int,
        *,
        pilot_power: float = 1.0,
        wideband: bool = False,
        precision: str | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(precision, **kwargs)
        self.codebook = finite_matrix("codebook", codebook, "[num_tx_ant, count]")
        self.num_beams = check_count("num_beams", num_beams, 1, min(self.codebook.shape))
        self.pilot_power = check_positive("pilot_power", pilot_power)
        self.wideband = wideband

    def call(self, h: Any, no: Any) -> tf.Tensor:
        axes = "num_subcarriers, " * bool(self.wideband) + "num_rx_ant, num_tx_ant"
        h = tf.stop_gradient(self.types.complex("h", h, axes))
        check_size("h", h, -1, len(self.codebook), "the rows of `codebook`")
        item_rank = 3 if self.wideband else 2
        batch = Batch("h", h, item_rank)
        h = batch.finite("h", h, item_rank)
        no = batch.noise(tf.stop_gradient(self.types.real("no", no)), h.shape[1:-2], "subcarriers")
        if not self.wideband:
            h, no = h[:, None], no[:, None]
        is_served = tf.ones([tf.shape(h)[0], 1], tf.bool)
        return batch.restore(self.for_users(h[:, None], no[:, None], is_served))

    @tf.autograph.experimental.do_not_convert
    def for_users(self, h: Any, no: Any, is_served: Any) -> tf.Tensor:
        """Beams `[batch, Nt, num_beams]`, of which the served users pick their strongest in turn.

        `h` is `[batch, users, K, Nr, Nt]`, `no` `[batch, users, K]` and `is_served`
        `[batch, users]`. The OFDM layers and the combiners call this.
        """
        h, no = self.types.complex("h", h), self.types.real("no", no)
        check_size("h", h, -1, len(self.codebook), "the rows of `codebook`")
        beams = analog_precoder(tf.cast(as_phases(tf.constant(self.codebook)), no.dtype))
        noise = sionna.complex_normal([*sizes(h)[:-1], beams.shape[-1]], precision=self.precision)
        pilots = merged(h @ beams + scaled(noise, tf.sqrt(no / self.pilot_power)))
        received = split(tf.reduce_sum(abs2(unit_norm(stacked(pilots))[0]), -2), h.shape[1])
        served = tf.cast(is_served, tf.int32)
        turns = tf.range(self.num_beams) % tf.maximum(tf.reduce_sum(served, 1, keepdims=True), 1)
        users = tf.gather(tf.argsort(-served, stable=True), turns, batch_dims=1)
        received = tf.gather(received, users, batch_dims=1)
        return run_graph(strongest_apart, {"received": received}, beams=beams)
