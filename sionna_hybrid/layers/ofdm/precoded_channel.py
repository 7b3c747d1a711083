"""The hybrid base station of a system-level simulation."""

from typing import Any

import tensorflow as tf
from sionna.phy.mimo import StreamManagement
from sionna.phy.ofdm import ResourceGrid

from sionna_hybrid.adapters.ofdm_shapes import check_receive_antennas, streams_per_link
from sionna_hybrid.calls.batch import Batch
from sionna_hybrid.calls.graphs import run_graph
from sionna_hybrid.design.scheduling import scheduled_design
from sionna_hybrid.layers.base import register
from sionna_hybrid.layers.ofdm.grid import GridLayer, effective_channel
from sionna_hybrid.methods import Solver
from sionna_hybrid.numerics.bands import merged, split
from sionna_hybrid.numerics.linalg import to_complex


@register
class HybridPrecodedChannel(GridLayer):
    """The effective channel behind hybrid RZF, in the place of Sionna's `RZFPrecodedChannel`.

    Every attached user is a stream, and `tx_power` says which are scheduled. The phases hold for
    the slot and serve all that are scheduled in it. On each resource element, RZF separates those
    that are scheduled there, and spends nothing on nulls towards the others. Gradients flow
    through `h` and `tx_power` with the design held fixed.

    Args:
        resource_grid, stream_management: Sionna's.
        num_rf_chains: of each transmitter. It limits the streams on one resource element, not
            those that are attached.
        method, phase_bits, connectivity, num_delays, frequencies, max_delay, precision: as in
            `OFDMHybridPrecoder`.

    Call:
        h: `[batch, num_rx, num_rx_ant, num_tx, num_tx_ant, num_ofdm_symbols, fft_size]`.
        tx_power: the first axes of `[batch, num_tx, num_streams_per_tx, num_ofdm_symbols,
            fft_size]`.
        h_hat: what the design sees, as in `OFDMHybridPrecoder`; by default `h`.
        alpha: the regularisation, the first axes of `[batch, num_tx, num_ofdm_symbols, fft_size]`.

    Returns:
        `h_eff`, like `h` with `num_streams_per_tx` for `num_tx_ant` and no nulled subcarriers.
    """

    def __init__(
        self,
        resource_grid: ResourceGrid,
        stream_management: StreamManagement,
        num_rf_chains: int,
        *,
        method: str = "lbfgs",
        phase_bits: int | None = None,
        connectivity: Any = "full",
        num_delays: int | None = None,
        frequencies: Any = None,
        max_delay: float | None = None,
        precision: str | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(precision, **kwargs)
        self._use(resource_grid, stream_management)
        streams_per_link(stream_management)
        self.method = method
        self._hardware = self._hardware_on_grid(
            num_rf_chains, phase_bits, connectivity, num_delays, max_delay, frequencies
        )
        self._solver = Solver.for_targets(method)
        self._solver.check_hardware(self._hardware)

    def call(self, h: Any, tx_power: Any, h_hat: Any = None, alpha: Any = 0.0) -> tf.Tensor:
        h = self._channel("h", h)
        check_receive_antennas(h, self.stream_management)
        self._solver.check_antennas(self._hardware, h.shape[4])
        h, believed = self._with_estimate(h, h_hat)
        if believed.shape[5] < h.shape[5]:
            believed = tf.repeat(believed, h.shape[5], 5)
        batch = Batch("h", h, 6)
        h, believed = batch.finite("h", h, 6), batch.finite("h_hat", believed, 6)
        power, is_scheduled = self._schedule(batch, believed, tx_power)
        axes = "num_tx, num_ofdm_symbols, fft_size"
        alpha = batch.noise(
            self.types.real("alpha", alpha), h.shape[3:4] + believed.shape[5:], axes, "alpha"
        )
        inputs = {
            "h": self._served(tf.stop_gradient(believed)),
            "alpha": merged(self._without_nulled(tf.stop_gradient(alpha))),
            "is_scheduled": merged(tf.cast(is_scheduled, power.dtype)),
        }
        f_rf, f_bb = run_graph(
            scheduled_design, inputs, hardware=self._hardware, solver=self._solver
        )
        # The choice keeps the gradient of the root finite.
        amplitudes = to_complex(tf.sqrt(tf.where(is_scheduled, power, tf.ones_like(power))))
        f_rf, f_bb = split((f_rf, f_bb), h.shape[3])
        f_bb *= amplitudes[..., None, :]
        return batch.restore(effective_channel(self._without_nulled(h), f_rf, f_bb))

    def _schedule(self, batch: Batch, h: tf.Tensor, tx_power: Any) -> tuple[tf.Tensor, tf.Tensor]:
        """The powers `[batch, num_tx, T, K, streams]`, and which are above 0."""
        item = [h.shape[3], self.stream_management.num_streams_per_tx, *h.shape[5:]]
        axes = "num_tx, num_streams_per_tx, num_ofdm_symbols, fft_size"
        power = batch.noise(self.types.real("tx_power", tx_power), item, axes, "tx_power")
        power = tf.transpose(self._without_nulled(power), [0, 1, 3, 4, 2])
        most = tf.reduce_max(tf.math.count_nonzero(power, -1), [1, 2, 3])
        power = batch.require(
            most <= self.num_rf_chains,
            power,
            f"`tx_power` schedules more streams on one resource element than `num_rf_chains` = "
            f"{self.num_rf_chains} can carry. Give the others a power of 0 there.",
        )
        return power, power > 0
