"""The receiver's side of a hybrid link."""

from typing import Any

import tensorflow as tf

from sionna_hybrid.calls.batch import Batch, multiply
from sionna_hybrid.calls.graphs import run_graph
from sionna_hybrid.calls.inputs import check_size
from sionna_hybrid.design.combining import (
    CombinerDesign,
    combiner_design,
    wideband_combiner_design,
)
from sionna_hybrid.layers.base import Layer, register
from sionna_hybrid.layers.network import adopt_hardware
from sionna_hybrid.methods import Solver
from sionna_hybrid.numerics.checks import check_count


@register
class HybridCombiner(Layer):
    """Receives with phase shifters and a baseband matrix: z = (W_RF W_BB)ᴴ y.

    W_BB whitens the noise that W_RF colours, and loses nothing of what the chains receive. So
    the outputs go to `StreamDetector` and `MutualInformation` with the same `no`.

    Without `wideband`, each matrix of `h_eff` gets phases of its own. If a leading axis holds
    subcarriers, no hardware can do that: use `wideband=True`.

    Args:
        num_streams, num_rf_chains: Ns ≤ Nrf ≤ Nr.
        method, phase_bits, connectivity: as in `factorize`.
        wideband: `h_eff` is `[..., K, Nr, Ns]`, and the K subcarriers share W_RF,
            `[..., 1, Nr, Nrf]`. `no` may have a value for each.
        num_delays, frequencies, max_delay: as in `HybridPrecoder`. A delay τ turns W_RFᴴ by
            exp(−j 2π f τ).
        precision: "single", "double", or `None` for that of `sionna.phy.config`.

    Call: `y [..., Nr]` or `[..., T, Nr]`, `h_eff [..., Nr, Ns]`, `no` -> `z`, with Ns for Nr,
    and its channel `[..., Ns, Ns]`. Gradients flow with the design held fixed.
    """

    def __init__(
        self,
        num_streams: int,
        num_rf_chains: int,
        method: str = "lbfgs",
        phase_bits: int | None = None,
        connectivity: Any = "full",
        *,
        wideband: bool = False,
        num_delays: int | None = None,
        frequencies: Any = None,
        max_delay: float | None = None,
        precision: str | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(precision, **kwargs)
        self.num_streams = check_count("num_streams", num_streams)
        self.method = method
        self.wideband = wideband
        self._hardware = adopt_hardware(
            self, num_rf_chains, phase_bits, connectivity, num_delays, max_delay, frequencies
        )
        self._solver = Solver.for_targets(method)
        self._solver.check_streams(self._hardware, num_streams)
        self._hardware.check_band(wideband)

    @tf.autograph.experimental.do_not_convert
    def design(self, h_eff: Any, no: Any) -> CombinerDesign:
        """`w_rf`, `w_bb`, `w`, `iterations` and `converged` for each channel."""
        axes = "num_subcarriers, " * bool(self.wideband) + "num_rx_ant, num_streams"
        h_eff = tf.stop_gradient(self.types.complex("h_eff", h_eff, axes))
        check_size("h_eff", h_eff, -1, self.num_streams, "`num_streams`")
        self._solver.check_antennas(self._hardware, h_eff.shape[-2])
        item_rank = 3 if self.wideband else 2
        batch = Batch("h_eff", h_eff, item_rank)
        flat, no = batch.finite("h_eff", h_eff, item_rank), self.types.real("no", no)
        self._hardware.check_band(bool(self.wideband), flat.shape[1])
        design = run_graph(
            wideband_combiner_design if self.wideband else combiner_design,
            {
                "h_eff": flat,
                "no": batch.noise(tf.stop_gradient(no), flat.shape[1:-2], "subcarriers"),
            },
            hardware=self._hardware,
            solver=self._solver,
        )
        return batch.restore(design)

    def call(self, y: Any, h_eff: Any, no: Any) -> tuple[tf.Tensor, tf.Tensor]:
        h_eff = self.types.complex("h_eff", h_eff, "num_rx_ant, num_streams")
        y = self.types.complex("y", y, "num_rx_ant")
        check_size("y", y, -1, h_eff.shape[-2], "the receive antennas of `h_eff`")
        combine = tf.linalg.adjoint(self.design(h_eff, no).w)
        return multiply("y", y, "h_eff", combine), combine @ h_eff
