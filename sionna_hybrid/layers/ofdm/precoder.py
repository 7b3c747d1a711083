"""The hybrid precoder that takes the place of Sionna's `RZFPrecoder` in an OFDM link."""

import warnings
from typing import Any

import numpy as np
import tensorflow as tf
from sionna.phy.mapping import Constellation
from sionna.phy.mimo import StreamManagement
from sionna.phy.ofdm import ResourceGrid

from sionna_hybrid.adapters.modulation import Orders
from sionna_hybrid.adapters.ofdm_shapes import (
    check_grid,
    check_receive_antennas,
    checked_symbols,
    streams_per_link,
)
from sionna_hybrid.adapters.pilots import least_squares_error
from sionna_hybrid.calls.batch import Batch
from sionna_hybrid.calls.gradients import held, with_gradient
from sionna_hybrid.calls.graphs import run_graph
from sionna_hybrid.choices import OBJECTIVES, RZF, STACKING_OBJECTIVES, WMMSE
from sionna_hybrid.design.analog import HybridDesign
from sionna_hybrid.design.moving import designs as moving
from sionna_hybrid.design.slot import slot_design
from sionna_hybrid.layers.base import register
from sionna_hybrid.layers.ofdm.grid import GridLayer, across_grid, effective_channel
from sionna_hybrid.layers.precoders import Precoder
from sionna_hybrid.methods import DEFAULT_METHOD, Solver
from sionna_hybrid.numerics.bands import merged, split
from sionna_hybrid.numerics.checks import check_choice, check_count, check_positive
from sionna_hybrid.rates.groups import DEFAULT_MAX_VECTORS

_UNCHOSEN_OBJECTIVE = (
    'With an alphabet, `objective` defaults to "mi", which stacks streams on one another, and a '
    'linear receiver such as LMMSEEqualizer then loses most blocks. Choose "rzf" or "mercury" for '
    'a linear receiver, "bicm" for a maximum-likelihood detector, or "mi" for iterative detection '
    "and for the achievable rate."
)


@register
class OFDMHybridPrecoder(Precoder, GridLayer):
    """Precodes resource grids with phase shifters that stay fixed over the band and the slot.

    Each transmitter designs for its own receivers, which may have more antennas than streams.
    Gradients flow through `x` and `h` with the design held fixed, unless it is `differentiable`.

    Args:
        resource_grid, stream_management: Sionna's.
        num_rf_chains: of each transmitter, from its number of streams to that of its antennas.
        return_effective_channel: also return h_eff, without the nulled subcarriers.
        objective: "rzf" is regularised zero-forcing behind the analog part, with the same power
            for each stream. Any objective of `HybridPrecoder` gives each receiver the same
            power and that design, after block diagonalisation. "wmmse" is the usual reference
            for the weighted sum rate of Gaussian inputs. `None`: "mi" with an alphabet, else "rzf".
        allocation: "equal" gives every receiver and resource element the same power. "sum-rate"
            and "max-min" go on from there, and choose phases, baseband and powers together, for
            the rate of the alphabet under the receiver that `objective` stands for.
        user_weights: `[num_rx]`, of the rates in the sum. "max-min" raises the least rate / weight.
        power: of each transmitter on each resource element; unless `allocation` is "equal", its
            mean over the slot's effective subcarriers. `None`: one for each stream.
        estimation_error: the noise that a receiver's channel estimate adds, over `no`; the design
            counts both. `None`: with "bicm" on several streams a receiver, that of least squares
            on the grid's pilots; else 0.
        subcarriers_per_group: so many adjacent effective subcarriers share a baseband matrix.
        num_bits_per_symbol, constellation, max_vectors, method, phase_bits, connectivity,
            num_starts, num_delays, max_delay, precision: as in `HybridPrecoder`.
        differentiable: as in `HybridPrecoder`, for "rzf" at equal power.
        frequencies: `[fft_size]`, for the delays; by default those of `resource_grid`.

    Call:
        x: `[batch, num_tx, num_streams_per_tx, num_ofdm_symbols, fft_size]`.
        h: `[batch, num_rx, num_rx_ant, num_tx, num_tx_ant, num_ofdm_symbols, fft_size]`. With
            one symbol, it holds for the whole slot.
        no: the first axes of `[batch, num_rx, num_rx_ant, num_ofdm_symbols, fft_size]`. "rzf"
            and "equal" can do without it, and then force the interference to zero.
        alpha: in place of `no`, the regularisation of `RZFPrecoder`: streams · `no` / `power`.
        h_hat: an estimate for which the design is made; `h` then only gives `h_eff`. It is like
            `h`, and may lack the nulled subcarriers or have one symbol for the whole slot.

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
        num_bits_per_symbol: Orders | None = None,
        objective: str | None = None,
        method: str = "lbfgs",
        power: float | None = None,
        phase_bits: int | None = None,
        connectivity: Any = "full",
        subcarriers_per_group: int = 1,
        constellation: Constellation | None = None,
        max_vectors: int = DEFAULT_MAX_VECTORS,
        num_starts: int = 1,
        allocation: str = "equal",
        user_weights: Any = None,
        estimation_error: float | None = None,
        num_delays: int | None = None,
        frequencies: Any = None,
        max_delay: float | None = None,
        differentiable: bool = False,
        precision: str | None = None,
        **kwargs: Any,
    ) -> None:
        check_grid(resource_grid, stream_management)
        num_streams = streams_per_link(stream_management)
        total_streams = stream_management.num_streams_per_tx
        is_chosen = objective is not None
        if objective is None:
            objective = RZF if num_bits_per_symbol is None and constellation is None else "mi"
        check_choice("objective", objective, (RZF, WMMSE, *OBJECTIVES))
        super().__init__(
            num_streams,
            num_bits_per_symbol,
            "equal" if objective in (RZF, WMMSE) else objective,
            total_streams if power is None else power,
            return_effective_channel,
            constellation,
            max_vectors,
            precision,
            allocation=allocation,
            differentiable=differentiable,
            **kwargs,
        )
        self._use(resource_grid, stream_management)
        self.objective = objective
        self.method = method
        self.subcarriers_per_group = check_count("subcarriers_per_group", subcarriers_per_group)
        self.num_starts = num_starts
        self._hardware = self._hardware_on_grid(
            num_rf_chains, phase_bits, connectivity, num_delays, max_delay, frequencies
        )
        if self.num_delays and self.subcarriers_per_group > 1:
            raise ValueError(
                f"`subcarriers_per_group` is {subcarriers_per_group}, but must be 1 with "
                "`num_delays`: behind delay lines each subcarrier has beams of its own."
            )
        self._refuse_without_gradient(
            objective=(objective, RZF),
            method=(method, DEFAULT_METHOD),
            phase_bits=(phase_bits, None),
            num_delays=(self.num_delays, None),
            subcarriers_per_group=(subcarriers_per_group, 1),
        )
        self._solver = Solver.for_slots(method, num_starts)
        self._solver.check_hardware(self._hardware)
        self._hardware.check_streams(total_streams, "num_streams_per_tx")
        if objective == WMMSE and allocation == "max-min":
            raise ValueError(
                '`objective` "wmmse" is for a sum rate, but `allocation` is "max-min".'
            )
        self.allocation = allocation
        self.user_weights = self._checked_weights(user_weights)
        self.estimation_error = estimation_error
        can_stack = objective in STACKING_OBJECTIVES and num_streams > 1
        if estimation_error is None:
            is_hurt = can_stack and objective == "bicm"
            estimation_error = least_squares_error(resource_grid) if is_hurt else 0.0
        self._estimation_error = check_positive("estimation_error", estimation_error, True)
        if can_stack and not is_chosen:
            warnings.warn(_UNCHOSEN_OBJECTIVE, stacklevel=2)

    @tf.autograph.experimental.do_not_convert
    def design(self, h: Any, no: Any = None, *, alpha: Any = None) -> HybridDesign:
        """The precoders of all transmitters.

        `f_bb` and `f` are `[batch, num_tx, num_ofdm_symbols, fft_size, rows, streams]`, and
        `f_rf` is `[batch, num_tx, 1, 1, num_tx_ant, num_rf_chains]`, or behind delay lines has
        `fft_size` for the second 1. A nulled subcarrier has the matrices of its nearest neighbour.
        The other fields start with `[batch, num_tx]`.
        """
        h = self._held(self._downlink(h))
        self._solver.check_antennas(self._hardware, h.shape[4])
        batch = Batch("h", h, 6)
        streams = self.stream_management
        weights = np.take(self.user_weights or np.ones(streams.num_rx), streams.precoding_ind)
        weights = tf.constant(weights / weights.max(-1, keepdims=True), self.types.rdtype)
        inputs = {
            "h": self._served(batch.finite("h", h, 6)),
            "no": self._noise(batch, h, no, alpha),
            "weights": tf.tile(weights, [tf.shape(h)[0], 1]),
        }
        design = run_graph(
            slot_design,
            held(inputs),
            alphabet=None if self.objective == WMMSE else self._alphabet(),
            goal=self._goal,
            hardware=self._hardware,
            solver=self._solver,
            baseband=self.objective if self.objective in (RZF, WMMSE) else None,
            group_size=min(self.subcarriers_per_group, self._effective.size),
        )
        if self.differentiable:
            aim = {"goal": self._goal, "hardware": self._hardware}
            design = with_gradient(design, inputs, moving.zero_forcing, **aim)
        design = design._replace(
            f_rf=self._with_nulled(design.f_rf, 1)[:, None],
            f_bb=self._with_nulled(design.f_bb, 2),
            f=self._with_nulled(design.f, 2),
        )
        return batch.restore(split(design, streams.num_tx))

    def call(self, x: Any, h: Any, no: Any = None, *, alpha: Any = None, h_hat: Any = None) -> Any:
        h, believed = self._with_estimate(self._downlink(h), h_hat)
        longer = h if h.shape[5] >= believed.shape[5] else believed
        x = checked_symbols(self.types.complex("x", x), longer, self.stream_management)
        design = self.design(believed, no, alpha=alpha)
        f_rf = design.f_rf[:, :, 0]
        chains = (design.f_bb @ tf.transpose(x, [0, 1, 3, 4, 2])[..., None])[..., 0]
        x_tx = across_grid(f_rf, tf.transpose(chains, [0, 1, 4, 2, 3]))
        if not self.return_effective_channel:
            return x_tx
        return x_tx, self._without_nulled(effective_channel(h, f_rf, design.f_bb))

    def _downlink(self, h: Any) -> tf.Tensor:
        h = self._channel("h", h)
        check_receive_antennas(h, self.stream_management)
        return h

    def _noise(self, batch: Batch, h: tf.Tensor, no: Any, alpha: Any) -> tf.Tensor:
        """What the design takes for noise, `[batch · num_tx, users, T, K, Nr]`."""
        streams = self.stream_management
        if alpha is None:
            if no is None and (self.objective not in (RZF, "equal") or self._goal.shares_power):
                raise ValueError(
                    f"`no` is missing, but `objective` {self.objective!r} with `allocation` "
                    f'{self.allocation!r} shares the power by the SNR. Only "rzf" and "equal" at '
                    "equal power can do without it."
                )
            no = self.types.real("no", 0.0 if no is None else no)
            axes = "num_rx, num_rx_ant, num_ofdm_symbols, fft_size"
            no = batch.noise(no, h.shape[1:3] + h.shape[5:], axes)
            no = tf.gather(tf.transpose(no, [0, 1, 3, 4, 2]), streams.precoding_ind, axis=1)
        elif no is not None:
            raise ValueError("Give `no` or `alpha`, not both: `alpha` is streams · `no` / `power`.")
        else:
            # Unlike `no`, RZFPrecoder's `alpha` lines up with the last axes.
            alpha = self.types.real("alpha", alpha)
            alpha = alpha[(*[None] * (4 - alpha.shape.rank), ...)]
            axes = "num_tx, num_ofdm_symbols, fft_size"
            alpha = batch.noise(alpha, h.shape[3:4] + h.shape[5:], axes, "alpha")
            no = alpha[:, :, None, :, :, None] * (self.power / streams.num_streams_per_tx)
        no = self._without_nulled(merged(self._held(no)), 3)
        return no * (1 + self._estimation_error)

    def _checked_weights(self, user_weights: Any) -> list[float] | None:
        if user_weights is None:
            return None
        if not self._goal.shares_power and self.objective != WMMSE:
            raise ValueError('`user_weights` needs `allocation` "sum-rate" or "max-min".')
        weights = [check_positive("user_weights", x, True) for x in np.ravel(user_weights).tolist()]
        served, count = self.stream_management.precoding_ind, self.stream_management.num_rx
        if len(weights) != count or not np.take(weights, served).any(-1).all():
            raise ValueError(
                f"`user_weights` is {weights}, but must have a weight for each of the {count} "
                "receivers, and one above 0 among those of each transmitter."
            )
        return weights
