"""Any differentiable objective, maximised over the network's parameters and the baseband together.

It takes any constraint and any network, where `maximize.py` needs one total power.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import tensorflow as tf

from sionna_hybrid.design.analog import Analog, over_band
from sionna_hybrid.design.problem import Problem, Solution
from sionna_hybrid.design.search_space import Point, SearchSpace
from sionna_hybrid.numerics.bands import (
    flat,
    merged,
    split,
    times_each,
)
from sionna_hybrid.numerics.batching import best_of, in_turn, repeat, select
from sionna_hybrid.numerics.linalg import epsilon, unit_norm
from sionna_hybrid.numerics.minimize import Evaluation, Stop, minimize

# From F `[batch · arrays, T, K, Nt, streams]` and each item's data, to values and their gradient.
Function = Callable[[tf.Tensor, Any], tuple[tf.Tensor, tf.Tensor]]
# From the data and a ceiling, to data with no SNR above it, and which items that has changed.
Capping = Callable[[Any, tf.Tensor], tuple[Any, tf.Tensor]]

# A null between users is as narrow as the SNR is high, and a search that falls into one can no
# longer move along it. So each round goes on from the maximum under the ceiling before.
SNR_CEILINGS = tuple(10 ** (db / 10) for db in (30, 40, 50, 60, 75, 90, math.inf))
# The cost's unit is the value, which may have any offset. So it is held between this share of
# ‖gradient‖ ‖F‖ and all of that.
_LEAST_UNIT = 1e-3
_STOP = Stop(relative=0.0, absolute=2e-4, max_iterations=300)
# Between cells the search crawls along narrow nulls. At a high SNR that stop would leave a tenth
# of the rate.
_CELLS_STOP = _STOP._replace(absolute=2e-5)
_MEMORY = 4
# A start that breaks a heavy penalty sets far too large a unit. The search begins again, at most
# so many times, while the unit still falls by this factor or its iterations have run out.
_ROUNDS, _FALL = 4, 4.0
# Rounding all phases at once would fill any null. So each round fixes those within this share of
# the largest rounding error, and lets the others make up for it. The first keeps the start's.
_FIXED_WITHIN = (math.inf, -1.0, -1.0, 0.2, 0.4, 0.55, 0.7, 0.8, 0.9, math.inf)
# Those rounds have the second ceiling, but for the one that first frees the phases. Under a higher
# one the others could not make up for the rounding.
_QUANTIZING_CEILINGS = (
    *(SNR_CEILINGS[index != 1] for index in range(len(_FIXED_WITHIN))),
    *SNR_CEILINGS[2:],
)
# Where a constraint has multipliers, the rounds go on until it is exceeded by less than this share.
_EXCESS, _MULTIPLIER_ROUNDS = 3e-3, 8
# Entries of F worked on at a time.
_WIDTH = 2**19


class Outcome(NamedTuple):
    """A better design, and the objective before and after."""

    solution: Solution
    first: tf.Tensor  # [batch]
    last: tf.Tensor
    steepness: tf.Tensor  # ‖gradient‖ ‖F‖ at the start
    slope: tf.Tensor  # [batch, n], the gradient at the end


class _Progress(NamedTuple):
    """Each item after a round."""

    x: tf.Tensor
    unit: tf.Tensor  # of the cost, or 0 once the item has settled
    best: tf.Tensor  # the best x that the hardware can make
    value: tf.Tensor  # of that
    iterations: tf.Tensor
    rounds: tf.Tensor  # at the true SNR
    converged: tf.Tensor
    is_capped: tf.Tensor
    is_exceeded: tf.Tensor
    multipliers: Any  # [batch, arrays, n], or () if the constraint has none


def maximized(
    problem: Problem,
    start: Solution,
    function: Function,
    data: Any,
    arrays: int,
    may_back_off: bool = False,
    capping: Capping | None = None,
    guess: tf.Tensor | None = None,
) -> Outcome:
    """Never below `start`. Each item has so many `arrays` in a row, which are designed together.

    An array spends all that its constraint allows, unless it `may_back_off`. With a `capping`, the
    SNR rises through `SNR_CEILINGS`. A digital `guess` of F replaces `start` where it is better.
    """
    constraint = problem.constraint
    if guess is None:
        first, slope = function(start.f, data)
    else:
        guess = constraint.applied(None, guess)
        f, first, slope = best_design(function, data, arrays, start.f, guess)
        start = start.with_baseband(f)
    space = SearchSpace(problem, start, arrays, may_back_off)
    end = _Rounds(problem, start, space, function, capping).run(data)

    point = space.point(end.best, space.held, is_final=True)
    state, f_rf = point.state, point.f_rf
    f_bb = point.backed_off(constraint.applied(f_rf, point.f_bb))
    f = times_each(f_rf, f_bb)
    last, last_slope = function(f, data)

    def chosen(new: Any, old: Any) -> Any:
        return old if new is None else select(repeat(last > first, arrays), new, old)

    found = dict(start.found)
    if state and problem.network:
        moved = {"state": state, "whiten": Analog.of(problem.network, state).whiten}
        found |= {name: chosen(x, found[name]) for name, x in moved.items()}
    if tf.is_tensor(end.multipliers):
        found["multipliers"] = merged(end.multipliers)
    iterations, converged = repeat((end.iterations, end.converged), arrays)
    solution = Solution(
        chosen(over_band(f_rf), start.f_rf),
        chosen(f_bb, start.f_bb),
        chosen(f, start.f),
        start.error,
        start.iterations + iterations,
        converged,
        found,
    )
    last_slope = flat(split(chosen(last_slope, slope), arrays))
    steepness = _steepness(start.f, slope, arrays)
    return Outcome(solution, first, tf.maximum(first, last), steepness, last_slope)


def best_design(
    function: Function, data: Any, arrays: int, *designs: tf.Tensor
) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor]:
    """Each item's best F, with its value and gradient. One call rates all, to trace it once."""
    f = in_turn(*(split(x, arrays) for x in designs))
    value, slope = function(merged(f), repeat(data, len(designs)))
    f, value, slope = best_of((f, value, split(slope, arrays)), -value, len(designs))
    return merged(f), value, merged(slope)


class _Rounds:
    """Searches one after another. Between them the phases are quantised, the SNR is raised, and
    the cost's unit and the constraint's multipliers are set anew.
    """

    def __init__(
        self,
        problem: Problem,
        start: Solution,
        space: SearchSpace,
        function: Function,
        capping: Capping | None,
    ) -> None:
        self._space, self._function, self._capping = space, function, capping
        self._constraint, tolerance = problem.constraint, problem.solver.tolerance
        self._stop = (_CELLS_STOP if problem.coordination else _STOP).at(tolerance)
        self._least_excess = min(_EXCESS, tolerance or 1)
        self._width = max(1, _WIDTH // (space.arrays * start.f.shape[1:].num_elements()))
        self._bits = problem.hardware.phase_bits if space.size else None
        self._ceilings = _QUANTIZING_CEILINGS if self._bits else SNR_CEILINGS
        self._num_quantizing = len(_FIXED_WITHIN) if self._bits else 0
        self._most, self._multipliers = self._num_quantizing or _ROUNDS, ()
        if (multipliers := self._constraint.multipliers(start.f)) is not None:
            self._most += _MULTIPLIER_ROUNDS - _ROUNDS
            self._multipliers = split(multipliers, space.arrays)

    def run(self, data: Any) -> _Progress:
        x = self._space.first
        never, zero = math.inf + tf.zeros_like(x[:, 0]), tf.zeros_like(x[:, 0], tf.int32)
        yes, no = zero == 0, zero > 0
        first = _Progress(x, never, x, -never, zero, zero, yes, no, no, self._multipliers)
        shapes = tf.nest.map_structure(lambda x: tf.TensorShape([None, *x.shape[1:]]), first)
        return tf.while_loop(
            lambda _, last: tf.reduce_any((last.unit > 0) & (last.rounds < self._most)),
            lambda index, last: (index + 1, self._round(index, last, data)),
            (0, first),
            (tf.TensorShape([]), shapes),
        )[1]

    def _round(self, index: tf.Tensor, last: _Progress, data: Any) -> _Progress:
        is_quantized, is_capped = index >= self._num_quantizing, last.is_capped
        if self._capping:
            data, is_capped = self._capping(data, entry(self._ceilings, index, last.x.dtype))
            # Values under different ceilings do not compare.
            anew = last.best, tf.zeros_like(last.value) - math.inf
            x, value = select(last.is_capped & is_quantized, anew, (last.x, last.value))
            last = last._replace(x=x, value=value)
        x, scale, is_feasible = self._start(index, last.x)
        unit, steepness = self._unit(x, data, last.multipliers)
        is_final = is_quantized & last.converged & ~last.is_capped & ~last.is_exceeded
        settled = (is_final & (_FALL * unit > last.unit)) | (last.rounds >= self._most)

        scale *= tf.minimum(unit / steepness, 1)[:, None]
        own = self._space.held, data, unit, scale, last.multipliers
        end = minimize(self._cost, x, own, self._stop, _MEMORY, self._width, settled=settled)
        value, multipliers, is_exceeded = -end.value * unit, last.multipliers, last.is_exceeded
        if tf.is_tensor(multipliers):
            value, multipliers, is_exceeded = self._within_limits(end.x, data, multipliers)
        is_best = (value > last.value) & is_feasible
        moved = _Progress(
            end.x,
            unit,
            *select(is_best, (end.x, value), (last.best, last.value)),
            last.iterations + end.iterations,
            last.rounds + tf.cast(~is_capped, tf.int32),
            end.converged,
            is_capped,
            is_exceeded,
            multipliers,
        )
        return select(settled, last._replace(unit=tf.zeros_like(unit)), moved)

    def _start(self, index: tf.Tensor, x: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor, Any]:
        """A round's first point and step scale, and whether the hardware can make its result."""
        if not self._bits:
            return x, self._space.scale, True
        # Behind the start's phases a stream may have lost all its power, and so its gradient.
        x = tf.where(index == 1, self._space.first, x)
        share = entry(_FIXED_WITHIN, index, x.dtype)
        return *self._space.partly_quantized(x, self._bits, share), share > 1

    def _unit(self, x: tf.Tensor, data: Any, multipliers: Any) -> tuple[tf.Tensor, tf.Tensor]:
        """The cost's unit for a search from `x`, and the steepness there."""
        point = self._space.point(x, self._space.held)
        f = self._smoothed(point, times_each(point.f_rf, point.f_bb), multipliers)
        value, slope = self._function(f, data)
        size, steepness = tf.abs(value), _steepness(f, slope, self._space.arrays) + 1e-30
        unit = tf.clip_by_value(size, _LEAST_UNIT * steepness, steepness)
        # The search cannot see gains below the value's own rounding.
        return tf.maximum(unit, size * min(1.0, epsilon(f.dtype) / self._stop.absolute)), steepness

    def _cost(self, x: tf.Tensor, own: tuple[Any, ...]) -> Evaluation:
        held, data, unit, scale, multipliers = own
        point = self._space.point(x, held)
        product = times_each(point.f_rf, point.f_bb)
        sources = [product, *point.back_off]
        with tf.GradientTape(watch_accessed_variables=False) as tape:
            tape.watch(sources)
            f = self._smoothed(point, product, multipliers)
        value, slope = self._function(f, data)
        gradient = self._space.gradient(point, *tape.gradient(f, sources, slope)) / -unit[:, None]
        is_sound = tf.math.is_finite(value + tf.reduce_sum(gradient, -1))
        found = select(is_sound, (-value / unit, gradient), (math.inf * unit, tf.zeros_like(x)))
        return Evaluation(*found, scale)

    def _smoothed(self, point: Point, product: tf.Tensor, multipliers: Any) -> tf.Tensor:
        multipliers = merged(multipliers) if tf.is_tensor(multipliers) else None
        return point.backed_off(self._constraint.smoothed(None, product, multipliers))

    def _within_limits(
        self, x: tf.Tensor, data: Any, multipliers: tf.Tensor
    ) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor]:
        """The value within the constraint, the next multipliers, and whether it is exceeded."""
        point, constraint = self._space.point(x, self._space.held), self._constraint
        product = times_each(point.f_rf, point.f_bb)
        value, _ = self._function(point.backed_off(constraint.applied(None, product)), data)
        updated = constraint.updated(product, merged(multipliers))
        multipliers, excess = split(updated, self._space.arrays)
        return value, multipliers, tf.reduce_any(excess > self._least_excess, -1)


def entry(table: tuple[float, ...], index: tf.Tensor, dtype: tf.DType) -> tf.Tensor:
    """`table[index]`, or past its end the last."""
    return tf.gather(tf.constant(table, dtype), tf.minimum(index, len(table) - 1))


def _steepness(f: tf.Tensor, slope: tf.Tensor, arrays: int) -> tf.Tensor:
    return unit_norm(split(flat(f), arrays))[1] * unit_norm(split(flat(slope), arrays))[1]
