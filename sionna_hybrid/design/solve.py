"""The one solver: start, maximise, quantise, baseband, scale.

A stage with nothing to do is left out when the graph is built.
"""

from typing import Any

import tensorflow as tf

from sionna_hybrid.design.allocation import allocated
from sionna_hybrid.design.analog import Analog, orthonormal
from sionna_hybrid.design.elements import WhitenedChannel, picked
from sionna_hybrid.design.maximize import Ending
from sionna_hybrid.design.objective import Baseband, Plan
from sionna_hybrid.design.phases import Phases, analog_part
from sionna_hybrid.design.problem import Channel, Problem, Solution
from sionna_hybrid.numerics.bands import times_each
from sionna_hybrid.numerics.linalg import energy
from sionna_hybrid.numerics.parts import in_aligned_parts


def solve(channel: Channel, problem: Problem) -> Solution:
    """The design for each item of `channel`."""
    return in_aligned_parts(lambda *part: _stages(Channel(*part), problem, {}))(*channel)


def follow(channel: Channel, problem: Problem, found: dict[str, Any]) -> Solution:
    """The same stages for a backward pass, in which each search has its implicit gradient."""
    # A channel without any gain has no direction that a design could follow.
    has_gain = tf.reduce_any(channel.h != 0, [-2, -1], keepdims=True)
    h = tf.where(has_gain, channel.h, tf.zeros_like(channel.h))
    return _stages(channel._replace(h=h), problem, found)


def over_band(f_rf: tf.Tensor | None) -> tf.Tensor | None:
    """An analog matrix as `[batch, K or 1, Nt, Nrf]`."""
    return f_rf if f_rf is None or f_rf.shape.rank == 4 else f_rf[:, None]


def _stages(known: Channel, problem: Problem, found: dict[str, Any]) -> Solution:
    channel = WhitenedChannel(known, problem.constraint.power, problem.group_size)
    if problem.network is None:
        ending, searches = Ending.at_once(known.h), {}
        analog, error = None, tf.zeros_like(ending.iterations, known.no.dtype)
        baseband = problem.objective.baseband(problem, channel, None, None, found.get("mixing"))
    else:
        plan, digital = _planned(problem, channel, found)
        chosen = analog_part(problem, plan, known.f_rf, found)
        analog, ending = chosen.analog, chosen.ending
        searches = {"target": plan.mixing, "constants": chosen.constants}
        if problem.solver.keeps_baseband:
            baseband, error = _as_published(problem, channel, plan, chosen, digital)
        else:
            # One element can afford a fresh search, for gains that may be far below the target's.
            is_fit = channel.is_one_element and chosen.error is not None
            near = plan.mixing if is_fit or not channel.is_one_element else None
            baseband = problem.objective.baseband(
                problem, channel, analog.beams, near, found.get("mixing")
            )
            error = chosen.error if is_fit else _left_over(problem, plan, analog)
    if problem.allocation == "equal" or problem.objective.allocates:
        mixes = channel.by_subcarrier(baseband.mixes)
    else:
        analog, mixes, later = allocated(problem, channel, analog, baseband.mixes)
        ending = ending.then(later)

    f_rf, whiten = (analog.f_rf, analog.whiten) if analog else (None, None)
    f_bb = mixes if problem.solver.keeps_baseband else times_each(whiten, mixes)
    f_bb = problem.constraint.applied(f_rf, f_bb)
    searches |= {"mixing": baseband.mixing, "state": analog and analog.state, "whiten": whiten}
    return Solution(
        over_band(f_rf),
        f_bb,
        times_each(f_rf, f_bb),
        problem.constraint.power * error,
        ending.iterations,
        ending.converged & baseband.converged,
        {name: x for name, x in searches.items() if x is not None},
    )


def _planned(
    problem: Problem, channel: WhitenedChannel, found: dict[str, Any]
) -> tuple[Plan, Baseband | None]:
    """As published, a method factorises the finished digital precoder, which this gives too."""
    plan, solver = problem.objective.plan(problem, channel, found.get("target")), problem.solver
    if not solver.keeps_baseband:
        return plan, None
    if solver.method.works_on == "channel":
        return plan._replace(mixing=None), None
    digital = problem.objective.baseband(problem, channel, None, None, None)
    target = picked(channel.by_subcarrier(digital.mixes)[:, None], channel.samples)[:, 0]
    return plan._replace(target=target, mixing=None), digital


def _as_published(
    problem: Problem, channel: WhitenedChannel, plan: Plan, chosen: Phases, digital: Baseband | None
) -> tuple[Baseband, tf.Tensor]:
    """The method's own F_BB, or on a band the least-squares fit, and the error that it leaves."""
    analog = chosen.analog
    if digital is None:  # It fits no target.
        assert chosen.f_bb is not None
        return Baseband(chosen.f_bb[:, None, None]), 0 * energy(analog.f_rf)
    if channel.is_one_element and chosen.f_bb is not None:
        return digital._replace(mixes=chosen.f_bb[:, None, None]), chosen.error
    f_bb = times_each(tf.matmul(analog.whiten, analog.beams, adjoint_b=True), digital.mixes)
    return digital._replace(mixes=f_bb), _left_over(problem, plan, analog)


def _left_over(problem: Problem, plan: Plan, analog: Analog) -> tf.Tensor:
    """The mean energy of the target outside the analog part's span."""
    beams = analog.beams
    if problem.network and beams.shape.rank == 4:
        beams, _ = orthonormal(problem.network.matrices(analog.state, plan.band.frequencies))
    inside = times_each(beams, times_each(tf.linalg.adjoint(beams), plan.target))
    return tf.reduce_mean(energy(plan.target - inside), -1)
