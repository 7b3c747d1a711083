"""The baseband within a limit for each antenna, behind fixed phases or none.

The Lagrangian is the same problem under a total power in which antenna n counts λₙ times (Yu and
Lan, 2007). So the objective's own baseband serves, and only the multipliers λ have to be found.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from sionna_hybrid.design.analog import Analog, whitening
from sionna_hybrid.design.constraints.antenna_power import AntennaPower
from sionna_hybrid.design.downlink import Links, with_shares
from sionna_hybrid.design.problem import Channel, Problem, Solution
from sionna_hybrid.design.stages import baseband_behind
from sionna_hybrid.numerics.bands import lined_up, times_each
from sionna_hybrid.numerics.batching import iterate, select
from sionna_hybrid.numerics.linalg import to_complex

# λ is updated until the hottest antenna is within this share of its limit. Without phases each
# update gains about a digit. Behind them it gains little, and λ starts close.
_EXCESS, _DIGITAL_UPDATES, _HYBRID_UPDATES = 1e-3, 20, 4
# Of the largest: a smaller λ would make the weighted problem lose digits.
_LEAST_MULTIPLIER = 1e-3
# Of a step of log λ. Full steps can swing for ever where two eigenmodes compete.
_SHORTEST, _LONGEST = 0.05, 1.5
# Channel coefficients worked on at a time.
_WIDTH = 2**21


class _Search(NamedTuple):
    multipliers: tf.Tensor  # [batch, Nt]
    direction: tf.Tensor  # of the last step of their logarithm
    length: tf.Tensor  # [batch, 1]
    f_bb: tf.Tensor  # the best so far, within the limits
    value: tf.Tensor
    excess: tf.Tensor  # of the hottest antenna, before the latest design was scaled
    updates: tf.Tensor
    done: tf.Tensor


def by_multipliers(
    known: Channel,
    problem: Problem,
    start: Solution,
    multipliers: tf.Tensor,
    links: Links,
    value_of: Callable[[tf.Tensor, Links], tf.Tensor],
) -> tuple[Solution, tf.Tensor]:
    """`start`, with the baseband of the best λ if that is better. Also the excess that was left."""
    constraint = with_shares(problem, known.h.shape[1]).constraint
    analog = Analog.found_in(start.found, problem.network)
    assert isinstance(constraint, AntennaPower)
    tolerance = min(_EXCESS, problem.solver.tolerance or 1)
    most = _HYBRID_UPDATES if analog else _DIGITAL_UPDATES

    def update(last: _Search, data: tuple[Any, ...]) -> _Search:
        given, links, analog = data
        f_rf = analog.f_rf if analog else None
        f_bb = _weighted_baseband(analog or None, Channel(**given), problem, last.multipliers)
        f = times_each(f_rf, constraint.total.applied(f_rf, f_bb))
        excess = tf.reduce_max(constraint.loads(f), -1) - 1
        f_bb = constraint.applied(f_rf, f_bb)
        value = value_of(times_each(f_rf, f_bb), links)
        best = select(value > last.value, (f_bb, value), (last.f_bb, last.value))
        done = (tf.abs(excess) < tolerance) | (tf.abs(excess - last.excess) < tolerance / 10)
        done |= last.updates + 1 >= most
        moved = _Search(*_stepped(constraint, last, f), *best, excess, last.updates + 1, done)
        return select(last.done, last, moved)

    zero, value = tf.zeros_like(start.iterations), value_of(start.f, links)
    steps = multipliers, 0 * multipliers, tf.ones_like(multipliers[:, :1])
    first = _Search(*steps, start.f_bb, value, np.inf + 0 * value, zero, zero > 0)
    given = {name: x for name, x in known._asdict().items() if x is not None}
    width = max(1, _WIDTH // known.h.shape[1:].num_elements())
    end = iterate(update, first, (given, links, analog or ()), width)
    moved = start.with_baseband(end.f_bb)._replace(iterations=start.iterations + end.updates)
    if not analog:  # Behind phases the few updates only polish the λ of a search before them.
        has_settled = (end.updates < most) | (tf.abs(end.excess) < tolerance)
        moved = moved._replace(converged=start.converged & has_settled)
    return moved, end.excess


def next_multipliers(
    constraint: AntennaPower, multipliers: tf.Tensor, f: tf.Tensor
) -> tuple[tf.Tensor, tf.Tensor]:
    """An antenna's power falls about as 1 / λ², so this λ gives each its limit; and those powers.

    Where the total binds, those that stay below their limits share its multiplier.
    """
    limits = tf.constant(constraint.limits, multipliers.dtype)
    needed = multipliers * tf.sqrt(constraint.loads(f))
    least = tf.zeros_like(needed)
    if constraint.power < sum(constraint.limits) * (1 - 1e-6):
        # The sum of the powers, limit · min(1, (needed / least)²), must be `power`.
        order = tf.argsort(-needed, stable=True)
        ranked = tf.gather(limits, order)
        rest = tf.cumsum(ranked * tf.gather(needed, order, batch_dims=1) ** 2, -1, reverse=True)
        left = constraint.power - tf.cumsum(ranked, -1, exclusive=True)
        squares = tf.where(left > 0, rest / left, np.inf + tf.zeros_like(left))
        least = tf.sqrt(tf.reduce_min(squares, -1, keepdims=True))
    found = tf.maximum(needed, least) + 1e-30
    powers = limits * (needed / found) ** 2
    return normalized(found, powers), powers


def normalized(multipliers: tf.Tensor, powers: tf.Tensor) -> tf.Tensor:
    """So that antennas with these `powers` have the same sum when they are weighted."""
    largest, powers = tf.reduce_max(multipliers, -1, keepdims=True), powers + 1e-30
    multipliers = tf.maximum(multipliers / (largest + 1e-30), _LEAST_MULTIPLIER)
    shares = powers / tf.reduce_sum(powers, -1, keepdims=True)
    return multipliers / tf.reduce_sum(multipliers * shares, -1, keepdims=True)


def _weighted_baseband(
    analog: Analog | None, known: Channel, problem: Problem, multipliers: tf.Tensor
) -> tf.Tensor:
    root = to_complex(tf.sqrt(multipliers))[..., None]
    if analog:
        f_rf = analog.f_rf * lined_up(root, analog.f_rf)
        whiten = whitening(f_rf, is_smooth=f_rf.shape.rank == 4)
        return baseband_behind(analog._replace(whiten=whiten), known, problem)
    h = known.h * lined_up(tf.linalg.matrix_transpose(1 / root), known.h)
    f = baseband_behind(None, known._replace(h=h), problem)
    return f * lined_up(1 / root, f)


def _stepped(
    constraint: AntennaPower, last: _Search, f: tf.Tensor
) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor]:
    """The next λ, by a step of Barzilai and Borwein's length; and its direction and length."""
    target, powers = next_multipliers(constraint, last.multipliers, f)
    direction = tf.math.log(target / last.multipliers)
    size, turn = (
        tf.reduce_sum(last.direction * x, -1, keepdims=True)
        for x in (last.direction, last.direction - direction)
    )
    length = tf.where(turn > 0, last.length * size / turn, last.length)
    length = tf.clip_by_value(length, _SHORTEST, _LONGEST)
    return normalized(last.multipliers * tf.exp(length * direction), powers), direction, length
