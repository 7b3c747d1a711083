"""One entry to the hybrid designs for one receiver, whatever the method works on."""

import tensorflow as tf

from sionna_hybrid.hardware.network import Hardware
from sionna_hybrid.methods import DEFAULT_METHOD, Solver
from sionna_hybrid.precoding.digital import Goal
from sionna_hybrid.precoding.hybrid import HybridDesign, hybrid_design
from sionna_hybrid.precoding.wideband import wideband_design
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
) -> HybridDesign:
    """The design for `h` `[batch, Nr, Nt]`, or for a band `[batch, K, Nr, Nt]`."""
    if solver.method.works_on == "channel":
        return solver.method.solve(h, no, alphabet, goal, hardware)
    from_target = wideband_design if h.shape.rank == 4 else hybrid_design
    return from_target(h, no, alphabet, goal, hardware, solver, refit_baseband)
