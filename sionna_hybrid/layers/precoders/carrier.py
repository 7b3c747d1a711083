"""Precoders that design for each channel they are called with."""

from typing import Any

import tensorflow as tf
from sionna.phy.mapping import Constellation

from sionna_hybrid.adapters.modulation import Orders
from sionna_hybrid.calls.batch import multiply
from sionna_hybrid.calls.inputs import check_size
from sionna_hybrid.design.problem import Solution
from sionna_hybrid.hardware.impairments import Impairments
from sionna_hybrid.layers.base import register
from sionna_hybrid.layers.csi.estimates import with_estimate
from sionna_hybrid.layers.designing.designer import (
    CarrierDesigner,
    Inputs,
    only_given,
)
from sionna_hybrid.layers.designing.network import adopt_hardware
from sionna_hybrid.layers.designing.records import DelayedDesign, DigitalDesign, HybridDesign
from sionna_hybrid.layers.precoders.base import Precoder
from sionna_hybrid.methods import Solver
from sionna_hybrid.rates.groups import DEFAULT_MAX_VECTORS


class CarrierPrecoder(Precoder, CarrierDesigner):
    """What the digital and the hybrid precoder share: applying a design."""

    return_effective_channel: bool

    def design(self, h: Any, no: Any, *, context: Any = None) -> Any:
        """The precoder for each channel."""
        raise NotImplementedError

    def call(self, x: Any, h: Any, no: Any, *, h_hat: Any = None, context: Any = None) -> Any:
        h = self.types.complex("h", h, "num_rx_ant, num_tx_ant")
        x = self.types.complex("x", x, "num_streams")
        check_size("x", x, -1, self.num_streams, "`num_streams`")
        h, estimate = with_estimate(h, h_hat, self.types)
        design = self.design(estimate, no, **only_given(context=context))
        if self._is_impaired:
            return self._sent(x, h, design)
        x_tx = multiply("x", x, "h", design.f)
        return (x_tx, h @ design.f) if self.return_effective_channel else x_tx

    def _solution(self, h: Any, no: Any, *options: Any) -> tuple[Solution, Inputs]:
        inputs = self._inputs("h", h, "num_rx_ant, num_tx_ant", no, *options)
        return self._solved(self._channel_of(inputs.h, inputs.no), inputs), inputs


@register
class DigitalPrecoder(CarrierPrecoder):
    """A fully digital precoder, with one RF chain per antenna: the benchmark for a hybrid one.

    It maximises the same objectives as `HybridPrecoder`, with no constraint on the matrix F other
    than its power, and sends x_tx = F x. Nt and Nr are the numbers of transmit and receive
    antennas.

    Args:
        num_streams: The number of data streams, Ns.
        num_bits_per_symbol: The alphabet to design for: 1 for BPSK, or 2, 4, 6, 8 or 10 for square
            QAM. A tuple gives each stream its own order. `None` means Gaussian inputs.
        objective: What the design maximises. See `HybridPrecoder` for the choices. `None` means
            "mi" with a finite alphabet, and "gaussian" (water-filling) without one.
        power: The total transmit power ‖F‖². The SNR is `power / no`.
        return_effective_channel: Whether a call also returns the effective channel `h @ f`.
        constellation: Any Sionna `Constellation`, as an alternative to `num_bits_per_symbol`.
        max_vectors: Limits the cost of large alphabets. Streams are designed in groups, each with
            at most this many combinations of symbols.
        refine: Whether "mi" and "bicm" end by maximising a Monte Carlo estimate of the rate, which
            is slow.
        differentiable: Whether gradients pass through the design to the channel and the noise.
        tolerance: The relative gain at which the optimisation stops. `None` gives the rate to about
            four digits.
        antenna_power: A per-antenna power limit, in the unit of `power`: a number or `[Nt]`. `None`
            sets no limit.
        baseband_codebook: Precoders `[count, Nt, Ns]`, as from `nr_codebook`. F is then the entry
            that a receiver would report. `None` leaves F free.
        impairments: An `Impairments` that describes the DACs and amplifiers. `None` is ideal
            hardware.
        precision: "single" or "double". `None` follows `sionna.phy.config.precision`.

    Call arguments:
        x: The symbols, `[..., Ns]`, or `[..., T, Ns]` for T uses of each channel.
        h: The channel, `[..., Nr, Nt]`.
        no: The noise variance per receive antenna: a number, or one value per channel.
        h_hat: An optional channel estimate with the shape of `h`. The precoder is designed for it.
        context: Optional data for your own objective, which gets it as a fourth argument.

    Call returns:
        The transmit signal `x_tx`, `[..., Nt]` or `[..., T, Nt]`. With `return_effective_channel`,
        the pair `(x_tx, h_eff)`, where `h_eff` is `[..., Nr, Ns]`.
    """

    def __init__(
        self,
        num_streams: int,
        num_bits_per_symbol: Orders | None = None,
        objective: Any = None,
        power: float = 1.0,
        return_effective_channel: bool = False,
        *,
        constellation: Constellation | None = None,
        max_vectors: int = DEFAULT_MAX_VECTORS,
        refine: bool = False,
        differentiable: bool = False,
        tolerance: float | None = None,
        antenna_power: Any = None,
        baseband_codebook: Any = None,
        impairments: Impairments | None = None,
        precision: str | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(precision, **kwargs)
        self._impair(impairments)
        self._use_alphabet(num_bits_per_symbol, constellation)
        self.return_effective_channel = return_effective_channel
        solver = Solver(tolerance=tolerance)
        problem = self._transmitting(
            num_streams, objective, power, solver, max_vectors, refine, antenna_power=antenna_power
        )
        self._pose(
            problem,
            None,
            False,
            objective=objective,
            differentiable=differentiable,
            baseband_codebook=baseband_codebook,
        )

    @tf.autograph.experimental.do_not_convert
    def design(
        self, h: Any, no: Any, *, context: Any = None, ergodic: bool | str = False
    ) -> DigitalDesign:
        """Computes the precoding matrix for each channel.

        Args:
            h: The channel, `[..., Nr, Nt]`.
            no: The noise variance per receive antenna: a number, or one value per channel.
            context: Optional data for your own objective, which gets it as a fourth argument.
            ergodic: Whether to find one precoder that maximises the mean rate over S channel
                samples. `h` is then `[..., S, Nr, Nt]`. See `HybridPrecoder.design`.

        Returns:
            A `DigitalDesign`, with the precoder `f` of shape `[..., Nt, Ns]`.
        """
        solution, inputs = self._solution(h, no, context, ergodic)
        f = self._by_sample(solution.f, inputs)
        return inputs.batch.restore(DigitalDesign(f, solution.converged))


@register
class HybridPrecoder(CarrierPrecoder):
    r"""A hybrid precoder of phase shifters and a baseband matrix: x_tx = F_RF F_BB x.

    For each channel H, with Nt transmit and Nr receive antennas, it seeks the analog precoder F_RF
    (Nt × Nrf) and the baseband precoder F_BB (Nrf × Ns) with the highest rate R:

    $$
    \max R(H F_{RF} F_{BB}) \quad \text{subject to} \quad \|F_{RF} F_{BB}\|_F^2 \le P
    $$

    P is `power`, and the connected entries in a column of F_RF all have the same modulus. The layer
    computes the optimal digital precoder, factorises it to find F_RF, and then designs F_BB for the
    effective channel H F_RF. With subarrays or quantised phases, it also optimises F_RF for the
    rate itself. The result is a local optimum.

    Call the layer to precode symbols, or use `design` to get the matrices. Gradients reach `x` and
    `h`, but treat the matrices as constants unless `differentiable` is set. docs/api.md lists the
    options that cannot be combined.

    Args:
        num_streams: The number of data streams, Ns.
        num_rf_chains: The number of RF chains, Nrf, from Ns to Nt. `None` is fully digital.
        num_bits_per_symbol: The alphabet to design for: 1 for BPSK, or 2, 4, 6, 8 or 10 for square
            QAM. A tuple gives each stream its own order, starting with the strongest eigenmode.
            `None` means Gaussian inputs.
        objective: What the design maximises (docs/objectives.md). `None` means "mi" with a finite
            alphabet, and "gaussian" without one.

            - "mi": the mutual information of the alphabet.
            - "bicm": the rate of a receiver that detects once and then decodes.
            - "mercury": mercury/water-filling, with one stream per eigenmode.
            - "gaussian": water-filling.
            - "equal": equal power on the strongest eigenmodes.
            - "rzf" or "wmmse": regularised zero-forcing, or weighted MMSE.
            - Your own differentiable `function(f, h, no)`, which returns one value per channel. Its
                optimisation starts from the default design (docs/your-own-algorithm.md).
        method: The algorithm that finds F_RF. Keep the default, unless you are comparing with a
            published method (docs/methods.md).
        power: The total transmit power ‖F_RF F_BB‖². The SNR is `power / no`.
        phase_bits: The resolution of the phase shifters, from 1 to 8 bits. `None` allows any phase.
        connectivity: Which antennas each RF chain drives. "full" means all of them. "partial" gives
            each RF chain its own subarray of Nt / Nrf adjacent antennas. A boolean mask `[Nt, Nrf]`
            gives any other pattern.
        wideband: Whether `h` is `[..., K, Nr, Nt]`, with K subcarriers that share one F_RF. Each
            subcarrier has its own F_BB and the power `power`, and may have its own `no`.
        return_effective_channel: Whether a call also returns the effective channel H F_RF F_BB.
        constellation: Any Sionna `Constellation`, as an alternative to `num_bits_per_symbol`.
        max_vectors: Limits the cost of large alphabets. Streams are designed in groups, each with
            at most this many combinations of symbols.
        num_starts: The number of starting points of the search for F_RF. The best result is kept.
        refit_baseband: Whether to design F_BB anew once F_RF is known. `False` keeps the method's
            own F_BB and only scales it to `power`, as the published methods do.
        allocation: How the subcarriers share the power. "equal" gives each the same. "sum-rate"
            maximises the total rate, and `power` is then the mean over the subcarriers. With this
            layer's single receiver, "max-min" is the same as "sum-rate".
        analog: A given analog precoder, so that only F_BB is designed. It is an array `[Nt, Nrf]`,
            or a layer such as `BeamSweep` that maps `h` and `no` to `[..., Nt, Nrf]`. Real entries
            are phases in radians, and complex entries count by their phases alone. `phase_bits` and
            `connectivity` still apply, and gradients reach the layer's weights.
        refine: Whether "mi" and "bicm" end by maximising a Monte Carlo estimate of the rate, in
            place of the bound that they otherwise use. This is slow, and gains up to about 1 % at
            low SNR.
        num_delays: The number of true time delays per RF chain, each of which feeds a group of
            adjacent antennas (docs/wide-bands.md). It needs `wideband` and `frequencies`. `None`
            means phase shifters only.
        frequencies: The subcarriers' offsets from the carrier in Hz, `[K]`.
        max_delay: The longest true time delay, in seconds. `None` sets no limit.
        dictionary: The candidate beams of `method="omp"`, `[Nt, count]`. `None` uses those of a
            linear array. For a planar array, use `dft_codebook`.
        subcarriers_per_group: The number of adjacent subcarriers that share one F_BB.
        differentiable: Whether gradients pass through the design to the channel and the noise
            variance that it was made for, as is needed to train a channel estimator
            (docs/learning.md).
        tolerance: The optimisation stops once its relative gain falls below this. `None` stops when
            the rate is accurate to about four digits, which is several times faster than 1e-8.
        antenna_power: A per-antenna power limit, in the unit of `power`: a number or `[Nt]`. With
            `wideband`, it limits the mean over the subcarriers. The total power may then stay below
            `power`. `None` sets no limit.
        baseband_codebook: Baseband precoders `[count, Nrf, Ns]`, as from `nr_codebook`. Each group
            of subcarriers then uses the entry that a receiver would report. `None` leaves F_BB
            free.
        impairments: An `Impairments` that describes the DACs, phase shifters and amplifiers. `x_tx`
            is then the amplifiers' output, and `h_eff` the linear part of the link, computed for
            this layer's alphabet (docs/impairments.md). `None` is ideal hardware.
        precision: "single" or "double". `None` follows `sionna.phy.config.precision`.

    Call arguments:
        x: The symbols, `[..., Ns]`, or `[..., T, Ns]` for T uses of each channel.
        h: The channel, `[..., Nr, Nt]`.
        no: The noise variance per receive antenna: a number, or one value per channel.
        h_hat: An optional channel estimate with the shape of `h`. The precoder is designed for it,
            and `h` is used only to compute `h_eff`.
        context: Optional data with the batch axes of `h`, which your own objective gets as its
            fourth argument.

    Call returns:
        The transmit signal `x_tx`, `[..., Nt]` or `[..., T, Nt]`. With `return_effective_channel`,
        the pair `(x_tx, h_eff)`, where `h_eff` is `[..., Nr, Ns]`.
    """

    def __init__(
        self,
        num_streams: int,
        num_rf_chains: int | None,
        num_bits_per_symbol: Orders | None = None,
        objective: Any = None,
        method: str = "lbfgs",
        power: float = 1.0,
        phase_bits: int | None = None,
        connectivity: Any = "full",
        wideband: bool = False,
        return_effective_channel: bool = False,
        *,
        constellation: Constellation | None = None,
        max_vectors: int = DEFAULT_MAX_VECTORS,
        num_starts: int = 1,
        refit_baseband: bool = True,
        allocation: str = "equal",
        analog: Any = None,
        refine: bool = False,
        num_delays: int | None = None,
        frequencies: Any = None,
        max_delay: float | None = None,
        dictionary: Any = None,
        subcarriers_per_group: int = 1,
        differentiable: bool = False,
        tolerance: float | None = None,
        antenna_power: Any = None,
        baseband_codebook: Any = None,
        impairments: Impairments | None = None,
        precision: str | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(precision, **kwargs)
        self._impair(impairments)
        self._use_alphabet(num_bits_per_symbol, constellation)
        self.return_effective_channel, self.wideband = return_effective_channel, wideband
        solver = Solver(method, num_starts, bool(refit_baseband), tolerance)
        problem = self._transmitting(
            num_streams,
            objective,
            power,
            solver,
            max_vectors,
            refine,
            allocation,
            subcarriers_per_group,
            antenna_power=antenna_power,
        )
        hardware = adopt_hardware(
            self, num_rf_chains, phase_bits, connectivity, num_delays, max_delay, frequencies
        )
        self._pose(
            problem,
            hardware,
            bool(wideband),
            objective=objective,
            analog=analog,
            dictionary=dictionary,
            differentiable=differentiable,
            baseband_codebook=baseband_codebook,
        )

    @tf.autograph.experimental.do_not_convert
    def design(
        self, h: Any, no: Any, *, context: Any = None, ergodic: bool | str = False, f_rf: Any = None
    ) -> HybridDesign:
        """Computes the analog and the baseband precoder for each channel.

        Args:
            h: The channel, `[..., Nr, Nt]`, or with `wideband` `[..., K, Nr, Nt]`.
            no: The noise variance per receive antenna: a number, or one value per channel.
            context: Optional data for your own objective, which gets it as a fourth argument.
            ergodic: Designs for the mean rate over S samples of a fading channel. `h` is then
                `[..., S, Nr, Nt]` or `[..., S, K, Nr, Nt]`, and `no` has no axis S. `True` gives
                one F_RF and one F_BB for all samples. "analog" gives one F_RF, and an F_BB for each
                sample, so that `f_bb` and `f` keep the axis S.
            f_rf: An analog precoder to keep, such as that of an earlier design, so that only F_BB
                is designed. Its batch axes are the first axes of `h`. Real entries are phases in
                radians.

        Returns:
            A `HybridDesign`, with `f_rf` `[..., Nt, Nrf]`, `f_bb` `[..., Nrf, Ns]` and their
            product `f`. With `wideband`, `f_bb` and `f` have an axis K, and `f_rf` is
            `[..., 1, Nt, Nrf]`. With `num_delays` it is a `DelayedDesign`.
        """
        solved = self._solution(h, no, context, ergodic, f_rf)
        return self._reported(*solved, HybridDesign, DelayedDesign)
