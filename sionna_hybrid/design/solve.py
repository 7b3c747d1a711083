"""One entry to the hybrid designs for one receiver, whatever the method works on."""

import tensorflow as tf

from sionna_hybrid.design.analog import HybridDesign, at_power, hybrid_design
from sionna_hybrid.design.baseband.eigenmodes import wideband_design
from sionna_hybrid.design.objectives.mi import Goal, normalized
from sionna_hybrid.hardware.network import Hardware
from sionna_hybrid.methods import DEFAULT_METHOD, Solver
from sionna_hybrid.numerics.linalg import scaled
from sionna_hybrid.numerics.parts import in_aligned_parts
from sionna_hybrid.rates.alphabet import Alphabet
from sionna_hybrid.rates.groups import check_enumerable


def check_design(
    alphabet: Alphabet | None, goal: Goal, hardware: Hardware, solver: Solver, wideband: bool
) -> None:
    """Refuses what the method's row does not support."""
    method = solver.method
    if method.objective not in (None, goal.objective):
        raise solver.refusal(
            f"designs for {method.objective!r} alone, but `objective` is {goal.objective!r}"
        )
    solver.check_streams(hardware, goal.num_streams)
    hardware.check_band(wideband)
    # Whether a band's target is too wide shows only in the call.
    if wideband and method.works_on == "channel" and not method.wideband:
        raise solver.refusal("is for one carrier, but `wideband` is True")
    if method.enumerates and alphabet is not None:
        way = f'Use method="{DEFAULT_METHOD}", which designs in groups.'
        check_enumerable(alphabet, goal.max_vectors, f"method={solver.name!r}", way)


def design(
    h: tf.Tensor,
    no: tf.Tensor,
    alphabet: Alphabet | None,
    goal: Goal,
    hardware: Hardware,
    solver: Solver,
    refit_baseband: bool,
    f_rf: tf.Tensor | None = None,
) -> HybridDesign:
    """The design for `h` `[batch, Nr, Nt]`, or for a band `[batch, K, Nr, Nt]`.

    With `f_rf` `[batch, Nt, Nrf]`, only the baseband is designed.
    """
    method, setting = solver.method, (alphabet, goal, hardware, solver)
    if method.works_on == "channel":
        # A method that designs for the objective itself has its best baseband already.
        if method.has_baseband and (method.objective or not refit_baseband):
            return _as_published(h, no, *setting)
        refit_baseband = True
    if h.shape.rank == 4:
        return wideband_design(h, no, *setting, refit_baseband, f_rf)
    is_fit_enough = method.works_on == "target" and not (
        refit_baseband and solver.climbs_on(hardware)
    )
    if is_fit_enough and f_rf is None:
        return hybrid_design(h, no, *setting, refit_baseband)
    band = wideband_design(h[:, None], no[:, None], *setting, refit_baseband, f_rf)
    return band._replace(f_rf=band.f_rf[:, 0], f_bb=band.f_bb[:, 0], f=band.f[:, 0])


@in_aligned_parts
def _as_published(
    h: tf.Tensor,
    no: tf.Tensor,
    alphabet: Alphabet | None,
    goal: Goal,
    hardware: Hardware,
    solver: Solver,
) -> HybridDesign:
    """A method's own precoder at the goal's power. It fits no target, so its `error` is 0."""
    unit, snr = normalized(h, no, goal.power)
    f_rf, f_bb, *ending = solver.method.solve(
        scaled(unit, tf.sqrt(snr))[:, None], alphabet, goal, hardware
    )
    f_bb = at_power(f_rf, f_bb, goal.power)
    return HybridDesign(f_rf, f_bb, f_rf @ f_bb, 0 * snr, *ending)
