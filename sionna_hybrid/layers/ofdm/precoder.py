"""The hybrid precoder that takes the place of Sionna's `RZFPrecoder` in an OFDM link."""

from typing import Any

import numpy as np
import tensorflow as tf
from sionna.phy.mapping import Constellation
from sionna.phy.mimo import StreamManagement
from sionna.phy.ofdm import ResourceGrid

from sionna_hybrid.adapters.ofdm_config import grid_from_config, grid_to_config, streams_to_config
from sionna_hybrid.adapters.ofdm_shapes import checked_channel, checked_symbols, streams_per_link
from sionna_hybrid.calls.batch import Batch
from sionna_hybrid.calls.graphs import run_graph
from sionna_hybrid.choices import OBJECTIVES
from sionna_hybrid.hardware.network import Hardware
from sionna_hybrid.layers.base import register
from sionna_hybrid.layers.precoders import Precoder
from sionna_hybrid.methods import Solver
from sionna_hybrid.numerics.checks import check_choice, check_count
from sionna_hybrid.precoding.hybrid import HybridDesign
from sionna_hybrid.precoding.slot import slot_design
from sionna_hybrid.rates.groups import DEFAULT_MAX_VECTORS

RZF = "rzf"


@register
class OFDMHybridPrecoder(Precoder):
    """Precodes resource grids with phase shifters that stay fixed over the band and the slot.

    Each transmitter designs for its own receivers, which may have more antennas than streams.
    Gradients flow through `x` and `h` with the design held fixed.

    Args:
        resource_grid, stream_management: Sionna's.
        num_rf_chains: of each transmitter, from its number of streams to that of its antennas.
        return_effective_channel: also return h_eff, without the nulled subcarriers.
        objective: "rzf" is regularised zero-forcing behind the analog part, with the same power
            for each stream. Any objective of `HybridPrecoder` gives each receiver the same
            power and that design, after block diagonalisation. `None`: "mi" with an alphabet,
            else "rzf".
        power: of each transmitter on each resource element. `None`: one for each stream.
        subcarriers_per_group: so many adjacent effective subcarriers share a baseband matrix.
        num_bits_per_symbol, constellation, max_vectors, method, phase_bits, connectivity,
            num_starts, precision: as in `HybridPrecoder`.

    Call:
        x: `[batch, num_tx, num_streams_per_tx, num_ofdm_symbols, fft_size]`.
        h: `[batch, num_rx, num_rx_ant, num_tx, num_tx_ant, num_ofdm_symbols, fft_size]`. With
            one symbol, it holds for the whole slot.
        no: the first axes of `[batch, num_rx, num_rx_ant, num_ofdm_symbols, fft_size]`. "rzf"
            and "equal" can do without it, and then force the interference to zero.

    Returns:
        `x_tx`, like `x` with `num_tx_ant` for the streams, or `(x_tx, h_eff)`, where `h_eff` is
        like `h` with `num_streams_per_tx` for `num_tx_ant`.
    """

    def __init__(
        self,
        resource_grid: ResourceGrid,
        stream_management: StreamManagement,
        num_rf_chains: int,
        return_effective_channel: bool = False,
        *,
        num_bits_per_symbol: int | None = None,
        objective: str | None = None,
        method: str = "lbfgs",
        power: float | None = None,
        phase_bits: int | None = None,
        connectivity: str = "full",
        subcarriers_per_group: int = 1,
        constellation: Constellation | None = None,
        max_vectors: int = DEFAULT_MAX_VECTORS,
        num_starts: int = 1,
        precision: str | None = None,
        **kwargs: Any,
    ) -> None:
        num_streams = streams_per_link(resource_grid, stream_management)
        total_streams = stream_management.num_streams_per_tx
        if objective is None:
            objective = RZF if num_bits_per_symbol is None and constellation is None else "mi"
        check_choice("objective", objective, (RZF, *OBJECTIVES))
        super().__init__(
            num_streams,
            num_bits_per_symbol,
            "equal" if objective == RZF else objective,
            total_streams if power is None else power,
            return_effective_channel,
            constellation,
            max_vectors,
            precision,
            **kwargs,
        )
        self.resource_grid = resource_grid
        self.stream_management = stream_management
        self.num_rf_chains = num_rf_chains
        self.objective = objective
        self.method = method
        self.phase_bits = phase_bits
        self.connectivity = connectivity
        self.subcarriers_per_group = check_count("subcarriers_per_group", subcarriers_per_group)
        self.num_starts = num_starts
        self._hardware = Hardware(num_rf_chains, phase_bits, connectivity)
        self._solver = Solver.for_targets(method, num_starts)
        self._solver.check_hardware(self._hardware)
        self._hardware.check_streams(total_streams, "num_streams_per_tx")
        self._effective = np.array(resource_grid.effective_subcarrier_ind, np.int32)

    @tf.autograph.experimental.do_not_convert
    def design(self, h: Any, no: Any = None) -> HybridDesign:
        """The precoders of all transmitters.

        `f_bb` and `f` are `[batch, num_tx, num_ofdm_symbols, fft_size, rows, streams]`, and
        `f_rf` is `[batch, num_tx, 1, 1, num_tx_ant, num_rf_chains]`. A nulled subcarrier has
        the matrices of its nearest neighbour. The other fields are `[batch, num_tx]`.
        """
        h = tf.stop_gradient(self._channel(h))
        self._solver.check_antennas(self._hardware, h.shape[4])
        batch = Batch("h", h, 6)
        # Receivers first, as `[batch, num_rx, num_tx, symbols, subcarriers, num_rx_ant, ...]`.
        links = tf.transpose(batch.finite("h", h, 6), [0, 1, 3, 5, 6, 2, 4])
        noise = tf.transpose(self._noise(batch, h, no), [0, 1, 3, 4, 2])
        served = self.stream_management.precoding_ind
        own = [tf.gather(links[:, :, tx], rx, axis=1) for tx, rx in enumerate(served)]
        inputs = {"h": tf.stack(own, 1), "no": tf.gather(noise, served, axis=1)}
        for name, x in inputs.items():
            inputs[name] = tf.gather(tf.reshape(x, [-1, *x.shape[2:]]), self._effective, axis=3)

        group_size = min(self.subcarriers_per_group, self._effective.size)
        design = run_graph(
            slot_design,
            inputs,
            alphabet=self._alphabet(),
            goal=self._goal,
            hardware=self._hardware,
            solver=self._solver,
            use_zero_forcing=self.objective == RZF,
            group_size=group_size,
        )
        distances = np.abs(np.arange(h.shape[-1])[:, None] - self._effective)
        groups = distances.argmin(-1) // group_size
        design = design._replace(
            f_rf=design.f_rf[:, None, None],
            f_bb=tf.gather(design.f_bb, groups, axis=2),
            f=tf.gather(design.f, groups, axis=2),
        )
        by_tx = [tf.reshape(x, [-1, len(served), *x.shape[1:]]) for x in design]
        return batch.restore(HybridDesign(*by_tx))

    def call(self, x: Any, h: Any, no: Any = None) -> Any:
        h = self._channel(h)
        x = checked_symbols(self.types.complex("x", x), h, self.stream_management)
        f = self.design(h, no).f
        x_tx = tf.transpose(
            (f @ tf.transpose(x, [0, 1, 3, 4, 2])[..., None])[..., 0], [0, 1, 4, 2, 3]
        )
        if not self.return_effective_channel:
            return x_tx
        h_eff = tf.transpose(h, [0, 1, 3, 5, 6, 2, 4]) @ f[:, None]
        return x_tx, tf.gather(tf.transpose(h_eff, [0, 1, 5, 2, 6, 3, 4]), self._effective, axis=6)

    def get_config(self) -> dict[str, Any]:
        return super().get_config() | {
            "resource_grid": grid_to_config(self.resource_grid),
            "stream_management": streams_to_config(self.stream_management),
        }

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> Any:
        objects = {
            "resource_grid": grid_from_config(config["resource_grid"]),
            "stream_management": StreamManagement(**config["stream_management"]),
        }
        return super().from_config(config | objects)

    def _channel(self, h: Any) -> tf.Tensor:
        h = self.types.complex("h", h)
        return checked_channel(h, self.resource_grid, self.stream_management)

    def _noise(self, batch: Batch, h: tf.Tensor, no: Any) -> tf.Tensor:
        if no is None and self.objective not in (RZF, "equal"):
            raise ValueError(
                f"`no` is missing, but `objective` {self.objective!r} shares the power by the "
                'SNR. Only "rzf" and "equal" can do without it.'
            )
        no = tf.stop_gradient(self.types.real("no", 0.0 if no is None else no))
        axes = "num_rx, num_rx_ant, num_ofdm_symbols, fft_size"
        return batch.noise(no, h.shape[1:3] + h.shape[5:], axes)
