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
    check_receive_antennas,
    checked_symbols,
    streams_per_link,
)
from sionna_hybrid.adapters.pilots import least_squares_error
from sionna_hybrid.calls.batch import Batch
from sionna_hybrid.design.problem import Channel
from sionna_hybrid.hardware.impairments import Impairments
from sionna_hybrid.layers.base import register
from sionna_hybrid.layers.designing.designer import Inputs, only_given
from sionna_hybrid.layers.designing.records import DelayedDesign, HybridDesign
from sionna_hybrid.layers.grid import (
    GridDesigner,
    across_grid,
    effective_channel,
    with_batch_first,
)
from sionna_hybrid.layers.precoders.base import Precoder
from sionna_hybrid.methods import Solver
from sionna_hybrid.numerics.bands import flat, merged, split
from sionna_hybrid.numerics.checks import check_positive
from sionna_hybrid.rates.groups import DEFAULT_MAX_VECTORS

_UNCHOSEN_OBJECTIVE = (
    'With an alphabet, `objective` defaults to "mi", which superposes streams, and a '
    'linear receiver such as LMMSEEqualizer then loses most blocks. Choose "rzf" or "mercury" for '
    'a linear receiver, "bicm" for a maximum-likelihood detector, or "mi" for iterative detection '
    "and for the achievable rate."
)


@register
class OFDMHybridPrecoder(Precoder, GridDesigner):
    r"""A hybrid precoder for an OFDM resource grid, which replaces Sionna's `RZFPrecoder`.

    A transmitter has one analog precoder for the whole slot, and a baseband precoder for each OFDM
    symbol t and subcarrier k:

    $$
    x_{tx}[t, k] = F_{RF} \, F_{BB}[t, k] \, x[t, k]
    $$

    Each transmitter serves its own receivers, which may have more antennas than streams
    (docs/ofdm.md). Gradients reach `x` and `h`, but treat the matrices as constants unless
    `differentiable` is set. `HybridPrecoder` says more about the arguments that the two share.

    Args:
        resource_grid: A Sionna `ResourceGrid`.
        stream_management: A Sionna `StreamManagement`, which says who sends streams to whom.
        num_rf_chains: The number of RF chains per transmitter, from its number of streams to its
            number of antennas. `None` is fully digital.
        return_effective_channel: Whether a call also returns the effective channel.
        num_bits_per_symbol: The alphabet to design for: 1 for BPSK, or 2, 4, 6, 8 or 10 for square
            QAM. A tuple gives each stream its own order. `None` means Gaussian inputs.
        objective: What the design maximises. `None` means "mi" with a finite alphabet, and "rzf"
            without one.

            - "rzf": regularised zero-forcing on the channel H F_RF, with equal power per stream.
            - "mi", "bicm", "mercury", "gaussian" or "equal": block diagonalisation, and then that
                design of `HybridPrecoder` for each receiver, with equal power per receiver. "mi"
                and "bicm" superpose streams, which a linear equaliser cannot separate.
            - "wmmse": weighted MMSE, the usual reference for the weighted sum rate of Gaussian
                inputs.
            - Your own `function(f, h, no)`, which returns `[batch]`. It gets `f` as `design`
                returns it, and `h` as the call takes it.
        method: The algorithm that finds the phases (docs/methods.md).
        power: Each transmitter's power per resource element. Unless `allocation` is "equal", it is
            the mean over the slot's effective subcarriers. `None` means 1 per stream, as in Sionna.
        phase_bits: The resolution of the phase shifters, from 1 to 8 bits. `None` allows any phase.
        connectivity: "full", "partial" for one subarray per RF chain, or a boolean mask
            `[antennas, RF chains]`.
        subcarriers_per_group: The number of adjacent effective subcarriers that share one F_BB.
        constellation: Any Sionna `Constellation`, as an alternative to `num_bits_per_symbol`.
        max_vectors: Limits the cost of large alphabets. Streams are designed in groups, each with
            at most this many combinations of symbols.
        num_starts: The number of starting points of the search for the phases.
        allocation: How receivers and resource elements share the power. "equal" gives each the
            same. "sum-rate" maximises the sum of the users' rates, "proportional-fair" the sum of
            their logarithms, and "max-min" the lowest of them. These three optimise phases,
            baseband and powers together, for the alphabet and the kind of receiver that `objective`
            assumes.
        user_weights: The weights of the users' rates, `[num_rx]`. "max-min" maximises the lowest
            ratio of rate to weight. `None` weighs all users equally.
        estimation_error: The noise that the receiver's channel estimate adds, as a multiple of
            `no`. The design assumes the sum of both. `None` means 0, except for "bicm" with several
            streams per receiver. There it is the error of least squares with linear interpolation
            on the grid's pilots, usually 2/3. Sionna's default nearest-neighbour interpolation has
            1.5 times that error.
        num_delays: The number of true time delays per RF chain. `None` means phase shifters only.
        frequencies: For true time delays, the subcarriers' offsets from the carrier in Hz,
            `[fft_size]`. `None` takes those of `resource_grid`.
        max_delay: The longest true time delay, in seconds. `None` sets no limit.
        differentiable: Whether gradients pass through the design to the channel and the noise.
        analog: A given analog precoder: phases `[num_tx_ant, num_rf_chains]`, a `BeamSweep`, or a
            function that maps the call's `h` and `no` to
            `[batch, num_tx, num_tx_ant, num_rf_chains]`.
        dictionary: The candidate beams of `method="omp"`. `None` uses those of a linear array.
        refine: Whether "mi" and "bicm" end by maximising a Monte Carlo estimate of the rate, which
            is slow.
        refit_baseband: Whether to design F_BB anew once F_RF is known. `False` keeps the method's
            own.
        tolerance: The relative gain at which the optimisation stops. `None` gives the rate to about
            four digits.
        coordination: How several cells handle inter-cell interference (docs/cells.md). `None`
            designs each transmitter as if it were alone. With "leakage", each also accounts for the
            power that it leaks to other cells' users, and needs only the channels from its own
            antennas. "joint" designs all transmitters together, for the `allocation` over all
            users. The cells never share user data.
        antenna_power: A per-antenna power limit, in the unit of `power`: a number or
            `[num_tx_ant]`. It limits the mean over the slot's effective subcarriers. `None` sets no
            limit.
        baseband_codebook: The matrices that F_BB is chosen from, as from `nr_codebook`. `None`
            leaves F_BB free.
        impairments: An `Impairments` that describes the DACs, phase shifters and amplifiers. `None`
            is ideal hardware.
        precision: "single" or "double". `None` follows `sionna.phy.config.precision`.

    Call arguments:
        x: The symbols, `[batch, num_tx, num_streams_per_tx, num_ofdm_symbols, fft_size]`.
        h: The channel,
            `[batch, num_rx, num_rx_ant, num_tx, num_tx_ant, num_ofdm_symbols, fft_size]`. If it has
            one OFDM symbol, that holds for the whole slot.
        no: The noise variance: a number, or an array with the first axes of
            `[batch, num_rx, num_rx_ant, num_ofdm_symbols, fft_size]`. "rzf" and "equal" also work
            without it, and are then zero-forcing.
        alpha: The regularisation of Sionna's `RZFPrecoder`, as an alternative to `no`. It equals
            `num_streams_per_tx * no / power`.
        h_hat: An optional channel estimate with the axes of `h`. The precoder is designed for it,
            and `h` is used only to compute `h_eff`. It may lack the nulled subcarriers, and may
            have one OFDM symbol.
        context: Optional data `[batch, ...]`, which your own objective gets as its fourth argument.

    Call returns:
        The transmit signal `x_tx`, `[batch, num_tx, num_tx_ant, num_ofdm_symbols, fft_size]`. With
        `return_effective_channel`, the pair `(x_tx, h_eff)`. `h_eff` has the axes of `h`, with
        `num_streams_per_tx` in place of `num_tx_ant` and without the nulled subcarriers.
    """

    def __init__(
        self,
        resource_grid: ResourceGrid,
        stream_management: StreamManagement,
        num_rf_chains: int | None,
        return_effective_channel: bool = False,
        *,
        num_bits_per_symbol: Orders | None = None,
        objective: Any = None,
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
        analog: Any = None,
        dictionary: Any = None,
        refine: bool = False,
        refit_baseband: bool = True,
        tolerance: float | None = None,
        coordination: str | None = None,
        antenna_power: Any = None,
        baseband_codebook: Any = None,
        impairments: Impairments | None = None,
        precision: str | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(precision, **kwargs)
        self._impair(impairments)
        self._use(resource_grid, stream_management)
        self._use_alphabet(num_bits_per_symbol, constellation)
        self.return_effective_channel = return_effective_channel
        total_streams = stream_management.num_streams_per_tx
        problem = self._transmitting(
            streams_per_link(stream_management),
            objective,
            total_streams if power is None else power,
            Solver(method, num_starts, bool(refit_baseband), tolerance),
            max_vectors,
            refine,
            allocation,
            subcarriers_per_group,
            gaussian_default="rzf",
            antenna_power=antenna_power,
        )
        hardware = self._hardware_on_grid(
            num_rf_chains, phase_bits, connectivity, num_delays, max_delay, frequencies
        )
        self._pose(
            problem._replace(is_smooth=True, coordination=coordination),
            hardware,
            True,
            ("num_streams_per_tx", total_streams),
            objective=objective,
            analog=analog,
            dictionary=dictionary,
            differentiable=differentiable,
            baseband_codebook=baseband_codebook,
        )
        self._coordinate(coordination)
        self.user_weights = self._checked_weights(user_weights)
        self.estimation_error = estimation_error
        if estimation_error is None:
            is_hurt = problem.superposes and problem.objective.kind == "bicm"
            estimation_error = least_squares_error(resource_grid) if is_hurt else 0.0
        self._estimation_error = check_positive("estimation_error", estimation_error, True)
        if problem.superposes and objective is None:
            warnings.warn(_UNCHOSEN_OBJECTIVE, stacklevel=2)

    @tf.autograph.experimental.do_not_convert
    def design(
        self,
        h: Any,
        no: Any = None,
        *,
        alpha: Any = None,
        context: Any = None,
        ergodic: bool | str = False,
        f_rf: Any = None,
    ) -> HybridDesign:
        """Computes the analog and baseband precoders of all transmitters.

        Args:
            h: The channel, as in a call.
            no: The noise variance, as in a call.
            alpha: The regularisation, as an alternative to `no`.
            context: Optional data for your own objective, which gets it as a fourth argument.
            ergodic: Designs for the mean rate over channel samples, as in `HybridPrecoder.design`.
                Any number of samples takes the place of the OFDM symbols in `h`. With `True`, that
                axis has length 1 in the result.
            f_rf: An analog precoder to keep, such as that of an earlier design, so that only the
                baseband is designed.

        Returns:
            A `HybridDesign`, or with `num_delays` a `DelayedDesign`. `f_rf` is
            `[batch, num_tx, 1, 1, num_tx_ant, num_rf_chains]`, and true time delays make its second
            1 `fft_size`. `f_bb` is
            `[batch, num_tx, num_ofdm_symbols, fft_size, num_rf_chains, streams]`, and `f` has
            `num_tx_ant` rows instead. A nulled subcarrier has the matrices of its nearest
            neighbour. The other fields start with `[batch, num_tx]`.
        """
        h = self._downlink(h, bool(ergodic))
        batch, streams = Batch("h", h, 6), self.stream_management
        h = batch.finite("h", h, 6)
        weights = np.take(self.user_weights or np.ones(streams.num_rx), streams.precoding_ind)
        largest = weights.max(None if self.coordination == "joint" else -1, keepdims=True)
        weights = tf.constant(weights / largest, self.types.rdtype)
        noise = self._noise(batch, h, no, alpha)
        if no is None:
            no = tf.reduce_mean(flat(split(noise, streams.num_tx)), -1)
        inputs = Inputs(
            batch, h, with_batch_first(batch, self.types.real("no", no)), context, streams.num_tx
        )
        inputs = inputs._replace(ergodic=ergodic, f_rf=f_rf)
        channel = Channel(self._served(h), noise, tf.tile(weights, [tf.shape(h)[0], 1]))
        if self.coordination:
            channel = channel._replace(cross=self._across_cells(h))
        return self._reported(self._solved(channel, inputs), inputs, HybridDesign, DelayedDesign)

    def call(
        self,
        x: Any,
        h: Any,
        no: Any = None,
        *,
        alpha: Any = None,
        h_hat: Any = None,
        context: Any = None,
    ) -> Any:
        h, estimate = self._with_estimate(self._downlink(h), h_hat)
        longer = h if h.shape[5] >= estimate.shape[5] else estimate
        x = checked_symbols(self.types.complex("x", x), longer, self.stream_management)
        design = self.design(estimate, no, alpha=alpha, **only_given(context=context))
        if self._is_impaired:
            return self._sent(x, h, design)
        f_rf = design.f_rf[:, :, 0] if self.num_rf_chains else None
        chains = (design.f_bb @ tf.transpose(x, [0, 1, 3, 4, 2])[..., None])[..., 0]
        x_tx = across_grid(f_rf, tf.transpose(chains, [0, 1, 4, 2, 3]))
        if not self.return_effective_channel:
            return x_tx
        return x_tx, self._without_nulled(effective_channel(h, f_rf, design.f_bb))

    def _downlink(self, h: Any, has_samples: bool = False) -> tf.Tensor:
        h = self._channel("h", h, has_samples=has_samples)
        check_receive_antennas(h, self.stream_management)
        return h

    def _noise(self, batch: Batch, h: tf.Tensor, no: Any, alpha: Any) -> tf.Tensor:
        """What the design takes for noise, `[batch · num_tx, users, T, K, Nr]`."""
        streams = self.stream_management
        if alpha is None:
            needs_noise = self._own or self.coordination or self._problem.objective.needs_noise
            if no is None and (needs_noise or self.allocation != "equal"):
                raise ValueError(
                    f"`no` is missing, but `objective` {self.objective!r} with `allocation` "
                    f'{self.allocation!r} depends on the SNR. Only "rzf" and "equal" at '
                    "equal power and without `coordination` can do without it."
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
        return self._without_nulled(merged(no), 3)

    def _checked_weights(self, user_weights: Any) -> list[float] | None:
        if user_weights is None:
            return None
        if self.allocation == "equal" and not self._problem.objective.allocates:
            raise ValueError(
                '`user_weights` needs another `allocation` than "equal". Choose "sum-rate", '
                '"proportional-fair" or "max-min".'
            )
        weights = [check_positive("user_weights", x, True) for x in np.ravel(user_weights).tolist()]
        served, count = self.stream_management.precoding_ind, self.stream_management.num_rx
        if len(weights) != count or not np.take(weights, served).any(-1).all():
            raise ValueError(
                f"`user_weights` is {weights}, but must have a weight for each of the {count} "
                "receivers, and one above 0 among those of each transmitter."
            )
        return weights
