"""The hybrid receiver of an OFDM link."""

from typing import Any

import numpy as np
import tensorflow as tf
from sionna.phy.mimo import StreamManagement
from sionna.phy.ofdm import ResourceGrid

from sionna_hybrid.adapters.ofdm_shapes import checked_reception
from sionna_hybrid.calls.batch import Batch
from sionna_hybrid.calls.graphs import run_graph
from sionna_hybrid.design.combining import CombinerDesign, slot_combiner_design
from sionna_hybrid.layers.base import register
from sionna_hybrid.layers.ofdm.grid import GridLayer, across_grid
from sionna_hybrid.methods import Solver
from sionna_hybrid.numerics.bands import merged, split
from sionna_hybrid.numerics.batching import sizes


@register
class OFDMHybridCombiner(GridLayer):
    """Receives resource grids through phase shifters that stay fixed over the band and the slot.

    The phases serve the receiver's own streams under an LMMSE equaliser, and turn away from the
    others. The chains' outputs are made white again, so Sionna's estimators, equalisers and
    detectors take them with the same `no`, as if the receiver had `num_rf_chains` antennas.
    Gradients flow through `y` and `h` with the design held fixed.

    Args:
        resource_grid, stream_management: Sionna's.
        num_rf_chains: of each receiver, from its number of streams to that of its antennas.
        method, phase_bits, connectivity, num_delays, frequencies, max_delay, precision: as in
            `OFDMHybridPrecoder`.

    Call:
        y: `[batch, num_rx, num_rx_ant, num_ofdm_symbols, fft_size]`.
        h: `[batch, num_rx, num_rx_ant, num_tx, num_streams_per_tx, num_ofdm_symbols, subcarriers]`,
            with or without the nulled subcarriers. With one symbol, it holds for the whole slot.
        no: the first axes of `[batch, num_rx]`.

    Returns:
        `y` and `h`, with `num_rf_chains` for `num_rx_ant`.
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
        self.method = method
        self._hardware = self._hardware_on_grid(
            num_rf_chains, phase_bits, connectivity, num_delays, max_delay, frequencies
        )
        self._hardware.check_streams(stream_management.num_streams_per_rx, "num_streams_per_rx")
        self._solver = Solver.for_targets(method)
        self._solver.check_hardware(self._hardware)

    @tf.autograph.experimental.do_not_convert
    def design(self, h: Any, no: Any) -> CombinerDesign:
        """`w_rf` and `w` `[batch, num_rx, num_rx_ant, Nrf]`, and `w_bb` `[..., Nrf, Nrf]`.

        Behind delay lines they have an axis `fft_size` after `num_rx`.
        """
        h = tf.stop_gradient(self._channel("h", h, nulled=False))
        self._solver.check_antennas(self._hardware, h.shape[2])
        batch = Batch("h", h, 6)
        no = batch.noise(tf.stop_gradient(self.types.real("no", no)), h.shape[1:2], "num_rx")
        is_wanted = tf.constant(self._wanted_columns(h.shape[4]), self.types.rdtype)
        inputs = {
            "h": merged(self._by_receiver(batch.finite("h", h, 6))),
            "no": merged(no),
            "is_wanted": tf.tile(is_wanted, [tf.shape(h)[0], 1]),
        }
        design = run_graph(
            slot_combiner_design, inputs, hardware=self._hardware, solver=self._solver
        )
        if self.num_delays:
            whole = {
                name: self._with_nulled(getattr(design, name), 1) for name in design._fields[:3]
            }
            design = design._replace(**whole)
        return batch.restore(split(design, h.shape[1]))

    def call(self, y: Any, h: Any, no: Any) -> tuple[tf.Tensor, tf.Tensor]:
        h = self._channel("h", h, nulled=False)
        y = checked_reception(self.types.complex("y", y), h, self.resource_grid)
        combine = tf.linalg.adjoint(self.design(h, no).w)
        if not self.num_delays:
            combine = combine[:, :, None]
        own = combine if h.shape[6] == y.shape[4] else self._without_nulled(combine, 2)
        seen = across_grid(
            own, tf.reshape(h, [*sizes(h)[:3], h.shape[3:6].num_elements(), h.shape[6]])
        )
        return across_grid(combine, y), tf.reshape(seen, [*sizes(seen)[:3], *h.shape[3:]])

    def _wanted_columns(self, num_columns: int) -> np.ndarray:
        """`[num_rx, num_tx · num_columns]`. Columns that are not streams are antennas."""
        streams = self.stream_management
        if num_columns == streams.num_streams_per_tx:
            return streams.stream_association.reshape(streams.num_rx, -1)
        return np.repeat(streams.rx_tx_association, num_columns, -1)
