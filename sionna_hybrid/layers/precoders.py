"""Precoders that design for each channel they are called with."""

from typing import Any

import tensorflow as tf
from sionna.phy.mapping import Constellation

from sionna_hybrid.adapters.modulation import Modulation, Orders, per_stream
from sionna_hybrid.calls.batch import Batch, multiply
from sionna_hybrid.calls.gradients import held, with_gradient
from sionna_hybrid.calls.graphs import run_graph
from sionna_hybrid.calls.inputs import check_size
from sionna_hybrid.design import solve as dispatch
from sionna_hybrid.design.analog import HybridDesign
from sionna_hybrid.design.moving import designs as moving
from sionna_hybrid.design.objectives.mi import DigitalDesign, Goal, digital_design
from sionna_hybrid.layers.base import Layer, register
from sionna_hybrid.layers.given_analog import checked_analog, following, given_matrix
from sionna_hybrid.layers.knowledge import with_estimate
from sionna_hybrid.layers.network import adopt_hardware
from sionna_hybrid.methods import DEFAULT_METHOD, Solver
from sionna_hybrid.numerics.checks import check_at_most
from sionna_hybrid.rates.alphabet import Alphabet
from sionna_hybrid.rates.groups import DEFAULT_MAX_VECTORS


class Precoder(Layer):
    """What the digital and the hybrid precoder share: the goal, and applying a design."""

    def __init__(
        self,
        num_streams: int,
        num_bits_per_symbol: Orders | None,
        objective: str | None,
        power: float,
        return_effective_channel: bool,
        constellation: Constellation | None,
        max_vectors: int,
        precision: str | None,
        allocation: str,
        refine: bool = False,
        differentiable: bool = False,
        **kwargs: Any,
    ) -> None:
        super().__init__(precision, **kwargs)
        self._modulation = Modulation.optional(num_bits_per_symbol, constellation, self.types)
        if objective is None:
            objective = "gaussian" if self._modulation is None else "mi"
        self._goal = Goal(num_streams, objective, power, max_vectors, allocation, bool(refine))
        if self._goal.needs_alphabet and self._modulation is None:
            raise ValueError(
                f"`objective` is {objective!r}, which needs `num_bits_per_symbol` or "
                '`constellation`. Without them it must be "gaussian" or "equal".'
            )
        self.num_streams = int(num_streams)
        self.num_bits_per_symbol = None if self._modulation is None else self._modulation.num_bits
        per_stream(self.num_bits_per_symbol or 0, self.num_streams)
        self.objective = objective
        self.power = float(power)
        self.return_effective_channel = return_effective_channel
        self.constellation = constellation
        self.max_vectors = max_vectors
        self.refine = refine
        self.differentiable = differentiable
        self._refuse_without_gradient(refine=(refine, False), allocation=(allocation, "equal"))

    def design(self, h: Any, no: Any) -> Any:
        """The precoder for each channel."""
        raise NotImplementedError

    def call(self, x: Any, h: Any, no: Any, *, h_hat: Any = None) -> Any:
        h = self.types.complex("h", h, "num_rx_ant, num_tx_ant")
        x = self.types.complex("x", x, "num_streams")
        check_size("x", x, -1, self.num_streams, "`num_streams`")
        h, believed = with_estimate(h, h_hat, self.types)
        f = self.design(believed, no).f
        x_tx = multiply("x", x, "h", f)
        return (x_tx, h @ f) if self.return_effective_channel else x_tx

    def _checked(
        self, h: Any, no: Any, wideband: bool = False
    ) -> tuple[Batch, dict[str, tf.Tensor]]:
        """The flat inputs of a design."""
        axes = "num_subcarriers, " * wideband + "num_rx_ant, num_tx_ant"
        h, no = self._held(self.types.complex("h", h, axes)), self._held(self.types.real("no", no))
        check_at_most("num_streams", self.num_streams, "the transmit antennas of `h`", h.shape[-1])
        item_rank = 3 if wideband else 2
        batch = Batch("h", h, item_rank)
        flat = batch.finite("h", h, item_rank)
        return batch, {"h": flat, "no": batch.noise(no, flat.shape[1:-2], "subcarriers")}

    def _held(self, x: tf.Tensor) -> tf.Tensor:
        return x if self.differentiable else tf.stop_gradient(x)

    def _refuse_without_gradient(self, **settings: tuple[Any, Any]) -> None:
        """Each of `settings` is an argument's value, and the one that has a gradient."""
        for name, (value, usable) in settings.items():
            is_usable = value is None if usable is None else value == usable
            if self.differentiable and not is_usable:
                raise ValueError(
                    f"`differentiable` is True, but a design with `{name}` = {value!r:.40} has no "
                    f"gradient in its channel. Train with `{name}` = {usable!r}."
                )

    def _alphabet(self) -> Alphabet | None:
        if self._modulation is None or not self._goal.uses_alphabet:
            return None
        return self._modulation.alphabet(self.num_streams, is_held=True)


@register
class DigitalPrecoder(Precoder):
    """The best precoder with a chain for every antenna: the benchmark of a hybrid one.

    It takes the arguments of `HybridPrecoder` that do not concern the analog part, and is
    called alike.
    """

    def __init__(
        self,
        num_streams: int,
        num_bits_per_symbol: Orders | None = None,
        objective: str | None = None,
        power: float = 1.0,
        return_effective_channel: bool = False,
        *,
        constellation: Constellation | None = None,
        max_vectors: int = DEFAULT_MAX_VECTORS,
        refine: bool = False,
        differentiable: bool = False,
        precision: str | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(
            num_streams,
            num_bits_per_symbol,
            objective,
            power,
            return_effective_channel,
            constellation,
            max_vectors,
            precision,
            "equal",
            refine,
            differentiable,
            **kwargs,
        )

    @tf.autograph.experimental.do_not_convert
    def design(self, h: Any, no: Any) -> DigitalDesign:
        """`f` `[..., Nt, Ns]` and `converged` `[...]` for `h` `[..., Nr, Nt]`."""
        batch, inputs = self._checked(h, no)
        aim = {"alphabet": self._alphabet(), "goal": self._goal}
        design = run_graph(digital_design, held(inputs), **aim)
        if self.differentiable:
            design = with_gradient(design, inputs, moving.digital, **aim)
        return batch.restore(design)


@register
class HybridPrecoder(Precoder):
    """Precodes with phase shifters and a baseband matrix: x_tx = F_RF F_BB x.

    For each channel it finds the digital optimum, factorises it, and designs the baseband anew
    for the phases that came out. On limited hardware the phases climb the rate in between.
    Gradients flow through `x` and `h` with the design held fixed, unless it is `differentiable`.

    Args:
        num_streams, num_rf_chains: Ns ≤ Nrf ≤ Nt.
        num_bits_per_symbol: 1 for BPSK, 2 to 10 for square QAM, `None` for Gaussian inputs. A tuple
            gives each stream its own, for the strongest mode first.
        objective: "gaussian" (water-filling), "equal" (equal power), "mercury" (the best design
            with a stream a mode), "mi" (mutual information) or "bicm" (the rate of a receiver
            that detects once, then decodes). `None`: "mi" with an alphabet, else "gaussian".
        method: any method of `factorize`, or one that works on the channel (docs/methods.md).
        power: ‖F_RF F_BB‖².
        phase_bits, connectivity, num_starts: as in `factorize`.
        wideband: `h` is `[..., K, Nr, Nt]`, and the K subcarriers share F_RF, `[..., 1, Nt, Nrf]`.
            Each gets `power`, and `no` may have a value for each. `error` (their mean),
            `iterations` and `converged` are `[...]`.
        allocation: "sum-rate" makes `power` the mean over the subcarriers, and shares it out for
            the most rate. With one receiver, "max-min" is the same.
        num_delays: true time delays for each chain, each feeding a run of its antennas. They need
            `wideband` and `frequencies`. `f_rf` is then `[..., K, Nt, Nrf]`, and the design also
            has `phases [..., Nt, Nrf]` and `delays [..., num_delays, Nrf]`, in seconds.
        frequencies: `[K]`, the subcarriers' offsets from the carrier in Hz.
        max_delay: the longest that a line can be, in seconds.
        return_effective_channel: also return h_eff = h F_RF F_BB.
        constellation: any Sionna `Constellation`, in place of `num_bits_per_symbol`.
        max_vectors: streams are designed in groups of at most this many symbol vectors.
        refit_baseband: if false, the factorisation's own baseband is only scaled to the power,
            as the methods' authors do.
        analog: phases from elsewhere, behind which only the baseband is designed: an array
            `[Nt, Nrf]`, or a layer such as `BeamSweep` from `h` and `no` to `[..., Nt, Nrf]`. Real
            numbers are radians, and of complex ones only the phases count. `phase_bits` and
            `connectivity` still apply, and gradients reach the layer's weights.
        refine: "mi" and "bicm" end by climbing the sampled rate itself. At low SNR that gains up
            to about 1 %, and it is slow (docs/objectives.md).
        differentiable: the design has a gradient in the channel and the noise that it was made
            for. docs/training.md says what that leaves out, and which settings have none.
        precision: "single", "double", or `None` for that of `sionna.phy.config`.

    Call: `x [..., Ns]` or `[..., T, Ns]`, `h [..., Nr, Nt]`, `no`, `h_hat=None` -> `x_tx`, with Nt
    for Ns, or `(x_tx, h_eff [..., Nr, Ns])`. With `h_hat`, like `h`, the design is made for that
    estimate, and `h` only gives `h_eff`.
    """

    def __init__(
        self,
        num_streams: int,
        num_rf_chains: int,
        num_bits_per_symbol: Orders | None = None,
        objective: str | None = None,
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
        differentiable: bool = False,
        precision: str | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(
            num_streams,
            num_bits_per_symbol,
            objective,
            power,
            return_effective_channel,
            constellation,
            max_vectors,
            precision,
            allocation=allocation,
            refine=refine,
            differentiable=differentiable,
            **kwargs,
        )
        if self._goal.shares_power and not (wideband and refit_baseband):
            raise ValueError(
                f"`allocation` is {allocation!r}, which shares the power over subcarriers and so "
                "needs `wideband` and `refit_baseband` to be True."
            )
        self.allocation = allocation
        self.method = method
        self.wideband = wideband
        self.num_starts = num_starts
        self.refit_baseband = refit_baseband
        self._hardware = adopt_hardware(
            self, num_rf_chains, phase_bits, connectivity, num_delays, max_delay, frequencies
        )
        self._solver = Solver(method, num_starts)
        dispatch.check_design(self._alphabet(), self._goal, self._hardware, self._solver, wideband)
        if self.num_delays and (analog is not None or not refit_baseband):
            raise ValueError(
                f"`num_delays` is {num_delays}, so the ascent finds phases and delays together. "
                "`analog` and `refit_baseband` must keep their defaults."
            )
        self._refuse_without_gradient(
            method=(method, DEFAULT_METHOD),
            phase_bits=(phase_bits, None),
            num_delays=(self.num_delays, None),
            refit_baseband=(refit_baseband, True),
            analog=(analog, None),
        )
        self.analog = checked_analog(analog, self._hardware)
        if analog is not None and (self._solver != Solver() or not refit_baseband):
            raise ValueError(
                "`analog` gives the phases, so `method`, `num_starts` and `refit_baseband` must "
                "keep their defaults."
            )

    @tf.autograph.experimental.do_not_convert
    def design(self, h: Any, no: Any) -> HybridDesign:
        """`f_rf`, `f_bb`, `f`, `error`, `iterations` and `converged` for each channel."""
        batch, inputs = self._checked(h, no, bool(self.wideband))
        self._solver.check_antennas(self._hardware, inputs["h"].shape[-1])
        self._hardware.check_band(bool(self.wideband), inputs["h"].shape[1])
        if self.analog is not None:
            f_rf = given_matrix(self.analog, batch, inputs, self._hardware, self.types)
            inputs["f_rf"] = f_rf
        aim = {"alphabet": self._alphabet(), "goal": self._goal, "hardware": self._hardware}
        design = run_graph(
            dispatch.design,
            held(inputs),
            **aim,
            solver=self._solver,
            refit_baseband=self.refit_baseband,
        )
        if self.differentiable:
            design = with_gradient(design, inputs, moving.hybrid, **aim)
        if self.analog is not None:
            design = following(design, f_rf, self._goal)
        return batch.restore(design)
