"""From the design under a total power to one within a limit for each antenna.

Phases and baseband move together in `general.py`, on a few resource elements. Behind those phases,
`weighted_power.py` then gives all elements their baseband.
"""

import dataclasses
from typing import Any

import numpy as np
import tensorflow as tf

from sionna_hybrid.design.analog import Analog, over_band
from sionna_hybrid.design.constraints import Constraint
from sionna_hybrid.design.constraints.antenna_power import AntennaPower
from sionna_hybrid.design.downlink import DownlinkRate, Links, improved, with_shares
from sionna_hybrid.design.elements import WhitenedChannel, evenly_spread, picked
from sionna_hybrid.design.problem import Channel, Problem, Solution
from sionna_hybrid.design.weighted_power import by_multipliers, next_multipliers, normalized
from sionna_hybrid.numerics.bands import lined_up, stacked, times_each
from sionna_hybrid.numerics.batching import select, where_needed
from sionna_hybrid.numerics.linalg import least_squares, to_complex, unit_norm

# The phases move on at most so many resource elements of a slot.
_MAX_ELEMENTS = 16
# Whole designs are compared on so many times as many.
_RATED_PER_ELEMENT = 4
# With few antennas or streams no λ may meet the limits. Past this excess a search goes on, or on
# more elements than it can take, each antenna is scaled by itself.
_GAP = 0.01
# Each is followed by the total power of each element, which moves the antennas' powers again.
_ROW_SCALINGS = 3


def within_antenna_limits(known: Channel, problem: Problem, start: Solution) -> Solution:
    """Never below `start` scaled down, which is all that a published method gets."""
    constraint = problem.constraint
    assert isinstance(constraint, AntennaPower)
    scaled = start.with_baseband(constraint.applied(start.f_rf, start.f_bb))
    if not (problem.solver.maximizes and problem.objective.has_free_baseband):
        return scaled
    scaled = scaled._replace(found=start.found | {"multipliers": constraint.multipliers(start.f)})
    channel = WhitenedChannel.of(known, problem)
    most = channel.most if problem.ergodic else _MAX_ELEMENTS
    count = start.f.shape[1:3].num_elements()
    is_whole = count <= most and problem.group_size == 1
    elements = channel.samples[evenly_spread(channel.samples.size, most)]
    elements = np.arange(count) if is_whole else elements
    # A design that was fitted to those elements must also prove itself on others.
    rated = channel.samples[evenly_spread(channel.samples.size, _RATED_PER_ELEMENT * most)]
    rated = elements if is_whole else rated
    rate = DownlinkRate(problem, channel.num_rx_ant)
    shares = with_shares(problem, channel.num_users).constraint

    def links_on(places: np.ndarray) -> Links:
        return Links.of(picked(channel.whole(), places)[:, :, None], channel.user_weights())

    def value_of(f: tf.Tensor, links: Links) -> tf.Tensor:
        return rate(picked(f[:, None], rated), links)[0]

    def searched(first: Solution) -> tuple[Solution, tf.Tensor]:
        few = links_on(elements)
        moved, multipliers = _on_elements(problem, first, few, elements, channel.num_rx_ant)
        if is_whole:
            f_bb = tf.reshape(moved.f_bb, [-1, *start.f_bb.shape[1:]])
        else:
            f_bb = shares.applied(moved.f_rf, _moved_alike(first.f_bb, moved.f_bb, elements))
        return moved.with_baseband(f_bb), multipliers

    links = links_on(rated)
    if problem.network is None:
        ones = tf.ones_like(constraint.loads(start.f))
        multipliers, _ = next_multipliers(constraint, ones, start.f)
        moved, excess = by_multipliers(known, problem, scaled, multipliers, links, value_of)

        def without_multipliers() -> tuple[tf.Tensor, ...]:
            if is_whole:
                end = searched(moved)[0]
                return end.f, end.iterations, end.converged
            f = _with_rows_scaled(shares, start.f)
            f = select(value_of(f, links) > value_of(moved.f, links), f, moved.f)
            return f, moved.iterations, tf.zeros_like(moved.converged)

        last = moved.f, moved.iterations, moved.converged
        f, iterations, converged = where_needed(excess > _GAP, without_multipliers, last)
        return moved.with_baseband(f)._replace(iterations=iterations, converged=converged)
    moved, multipliers = searched(scaled)
    # That search is slow to find the nulls between users, which their baseband has by design.
    if is_whole and channel.num_users == 1:
        return moved
    moved, _ = by_multipliers(known, problem, moved, multipliers, links, value_of)
    is_better = value_of(moved.f, links) > value_of(scaled.f, links)
    return select(is_better, moved, scaled._replace(iterations=moved.iterations))


def _moved_alike(f_bb: tf.Tensor, moved: tf.Tensor, elements: np.ndarray) -> tf.Tensor:
    """M `f_bb`, for the one matrix M that best takes its `elements` to `moved`.

    On a flat band this is the search's own design, which no λ may give.
    """
    both = tf.concat([picked(f_bb[:, None], elements), moved], -2)[:, 0]
    old, new = tf.split(unit_norm(stacked(tf.linalg.adjoint(both)))[0], 2, -1)
    return f_bb + times_each(tf.linalg.adjoint(least_squares(old, new - old)), f_bb)


def _with_rows_scaled(constraint: Constraint, f: tf.Tensor) -> tf.Tensor:
    """Each antenna is scaled to its own limit, where `applied` scales all for the hottest."""
    assert isinstance(constraint, AntennaPower)
    for _ in range(_ROW_SCALINGS):
        f = constraint.total.applied(None, f)
        multipliers, _ = next_multipliers(constraint, tf.ones_like(constraint.loads(f)), f)
        f *= lined_up(to_complex(1 / multipliers)[..., None], f)
    return constraint.applied(None, f)


def _on_elements(
    problem: Problem, start: Solution, links: Links, elements: np.ndarray, num_rx_ant: int
) -> tuple[Solution, tf.Tensor]:
    """The joint maximum on these `elements`, with a baseband for them alone; and its λ."""
    network, constraint, found = problem.network, problem.constraint, start.found
    assert isinstance(constraint, AntennaPower)
    few: Any = network
    f_rf, subcarriers = start.f_rf, elements % start.f.shape[2]
    if f_rf is not None and f_rf.shape[1] > 1:  # To delay lines, the elements become a band.
        f_rf, whiten = (tf.gather(x, subcarriers, axis=1) for x in (f_rf, found["whiten"]))
        found = found | {"whiten": whiten} | ({} if few.is_designed else {"state": few.idle(f_rf)})
        hardware = few.hardware.at(np.take(few.hardware.frequencies, subcarriers))
        few = dataclasses.replace(few, hardware=hardware)
    f_bb = constraint.applied(f_rf, picked(start.f_bb[:, None], elements))
    small = start._replace(f_rf=f_rf, found=found).with_baseband(f_bb)
    end = improved(problem._replace(network=few, group_size=1), small, links, num_rx_ant)
    multipliers = end.solution.found["multipliers"]
    moved = end.solution._replace(f_rf=start.f_rf, found=start.found | {"multipliers": multipliers})
    if network and network.is_designed:
        analog = Analog.of(network, end.solution.found["state"])
        found = moved.found | {"state": analog.state, "whiten": analog.whiten}
        moved = moved._replace(f_rf=over_band(analog.f_rf), found=found)
    total, each = multipliers[:, :1], multipliers[:, 1:]
    multipliers = total / constraint.power + each / np.array(constraint.limits)
    return moved, normalized(multipliers, constraint.loads(moved.f) * constraint.limits)
