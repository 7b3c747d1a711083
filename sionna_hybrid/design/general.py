"""Any differentiable objective, maximised over the network's parameters and the baseband together.

It assumes nothing of the objective, the constraint or the network: gradients come by autodiff.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from sionna_hybrid.design.analog import Analog
from sionna_hybrid.design.problem import Problem, Solution
from sionna_hybrid.design.solve import over_band
from sionna_hybrid.hardware.network import AnalogState
from sionna_hybrid.hardware.shifters import analog_matrix, rounded
from sionna_hybrid.numerics.bands import as_complex, as_real, flat, merged, split, times_each
from sionna_hybrid.numerics.batching import repeat, select
from sionna_hybrid.numerics.linalg import abs2, energy, epsilon, generic, unit_norm
from sionna_hybrid.numerics.minimize import Evaluation, Stop, minimize

# From F `[batch · arrays, T, K, Nt, streams]` and each item's data, to values and their gradient.
Function = Callable[[tf.Tensor, Any], tuple[tf.Tensor, tf.Tensor]]

# The cost is in units of ‖gradient‖ ‖F‖, so this is a share of what doubling F would change.
_STOP = Stop(relative=0.0, absolute=2e-4, max_iterations=300)
_MEMORY = 6
# A start that breaks a heavy penalty sets far too large a unit. The search begins again, at most
# so many times, while the unit still falls by this factor.
_ROUNDS, _FALL = 4, 4.0
# Rounding all phases at once would fill any null. So each round fixes those within this share of
# the largest rounding error, and lets the others make up for it. The first keeps the start's.
_FIXED_WITHIN = (math.inf, -1.0, -1.0, 0.2, 0.4, 0.55, 0.7, 0.8, 0.9, math.inf)
# A stream without power has no gradient.
_NUDGE = 0.02
# As shares of the mean load: an RF chain that carries nothing must not take huge steps.
_FLOOR = 0.1
# Entries of F worked on at a time.
_WIDTH = 2**19


class Outcome(NamedTuple):
    """A better design, and the objective before and after."""

    solution: Solution
    first: tf.Tensor  # [batch], NaN where the gradient at the start is not finite
    last: tf.Tensor


class _Held(NamedTuple):
    """What does not move, `[batch, arrays, ...]`, or `()` for what the network lacks."""

    whiten: Any = ()  # the start's, in whose beams the baseband is counted
    f_rf: Any = ()  # of a network that is not designed


class _Progress(NamedTuple):
    x: tf.Tensor
    unit: tf.Tensor
    best: tf.Tensor  # the best x that the hardware can make
    value: tf.Tensor  # of that
    iterations: tf.Tensor
    converged: tf.Tensor


def maximized(
    problem: Problem, start: Solution, function: Function, data: Any, arrays: int
) -> Outcome:
    """Never below `start`. Each item has so many `arrays` in a row, which are designed together."""
    space = _Space(problem, start, arrays)
    stop = _STOP.at(problem.solver.tolerance)
    bits = problem.hardware.phase_bits if space.size else None
    shares = tf.constant(_FIXED_WITHIN if bits else [-1.0] * _ROUNDS, space.first.dtype)

    def cost(x: tf.Tensor, own: tuple[Any, ...]) -> Evaluation:
        held, data, unit, scale = own
        with tf.GradientTape(watch_accessed_variables=False) as tape:
            tape.watch(x)
            f = space.design(x, held)[-1]
        value, slope = function(f, data)
        gradient = tape.gradient(f, x, slope) / -unit[:, None]
        is_sound = tf.math.is_finite(value + tf.reduce_sum(gradient, -1))
        zeros = tf.zeros_like(x)
        value, gradient = select(is_sound, (-value / unit, gradient), (math.inf * unit, zeros))
        return Evaluation(value, gradient, scale)

    def one_round(index: tf.Tensor, last: _Progress) -> tuple[tf.Tensor, _Progress]:
        x, scale = last.x, space.scale
        if bits:
            x, scale = space.partly_quantized(x, bits, shares[index])
        f = space.design(x, space.held)[-1]
        value, slope = function(f, data)
        unit = _norm(f, arrays) * _norm(slope, arrays) + 1e-37
        unit = tf.maximum(unit, tf.abs(value) * min(1.0, epsilon(f.dtype) / stop.absolute))
        settled = (_FALL * unit > last.unit) & (bits is None)
        width = max(1, _WIDTH // (arrays * f.shape[1:].num_elements()))
        own = space.held, data, unit, scale
        end = minimize(cost, x, own, stop, _MEMORY, width, has_cliffs=True, settled=settled)
        value = -end.value * unit
        is_best = (value > last.value) & ((shares[index] > 1) | (bits is None))
        best = select(is_best, (end.x, value), (last.best, last.value))
        iterations = last.iterations + tf.maximum(end.iterations, 0)
        converged = tf.where(settled, last.converged, end.converged)
        return index + 1, _Progress(
            end.x, tf.where(settled, 0 * unit, unit), *best, iterations, converged
        )

    first, slope = function(start.f, data)
    first += 0 * _norm(slope, arrays)
    never, zero = math.inf + tf.zeros_like(first), tf.zeros_like(first, tf.int32)
    progress = _Progress(space.first, never, space.first, -never, zero, zero == 0)
    shapes = tf.nest.map_structure(lambda x: tf.TensorShape([None, *x.shape[1:]]), progress)
    _, end = tf.while_loop(
        lambda index, _: index < shares.shape[0],
        one_round,
        (0, progress),
        (tf.TensorShape([]), shapes),
    )
    state, f_rf, f_bb, f = space.design(end.best, space.held, is_final=True)
    last, _ = function(f, data)
    found = {"state": state} if space.size else {}
    new = {"f_bb": f_bb, "f": f} | ({"f_rf": over_band(f_rf)} if space.size else {})
    old = {name: getattr(start, name) for name in new}, {name: start.found[name] for name in found}
    new, found = select(repeat(last > first, arrays), (new, found), old)
    iterations, converged = repeat((end.iterations, end.converged), arrays)
    solution = start._replace(
        **new,
        iterations=start.iterations + iterations,
        converged=converged,
        found=start.found | found,
    )
    return Outcome(solution, first, tf.maximum(first, last))


class _Space:
    """Designs near a start as real vectors `[batch, n]`: each array's network and baseband."""

    def __init__(self, problem: Problem, start: Solution, arrays: int) -> None:
        self._problem, self._arrays, network = problem, arrays, problem.network
        self._groups = np.arange(start.f.shape[2]) // problem.group_size
        mixes, held = start.f, _Held()
        if network is not None:
            analog = Analog.of(network, start.found["state"], start.found["whiten"])
            f_rf, whiten = analog.f_rf, analog.whiten
            mixes = times_each(tf.linalg.adjoint(analog.beams), mixes)
            held = _Held(whiten, () if network.is_designed else f_rf)
        mixes = tf.gather(mixes, np.unique(self._groups, return_index=True)[1], axis=2)
        self._shape, count = mixes.shape[1:], mixes.shape[1] * mixes.shape[2]
        size = tf.sqrt(tf.reduce_mean(energy(mixes), [1, 2])) + 1e-30
        mixes /= tf.cast(size, mixes.dtype)[:, None, None, None, None]
        mixes += (
            generic(mixes.shape[-2:], mixes.dtype) * _NUDGE / mixes.shape[-2:].num_elements() ** 0.5
        )
        # Each scale is one over the mean squared change of F for a unit step.
        parts, self.size = [(as_real(mixes), count + tf.zeros_like(as_real(mixes)))], 0
        if network and network.is_designed:
            x = network.parameters(start.found["state"])
            load = tf.reduce_mean(tf.reduce_sum(abs2(times_each(whiten, mixes)), -1), [1, 2])
            load += _FLOOR * tf.reduce_mean(load, -1, keepdims=True) + 1e-30
            scale = network.hardware.mask(network.num_ant).sum(0) / load[:, None]
            scale += tf.zeros(f_rf.shape[-2:], x.dtype)
            no_slope = tf.zeros_like(tf.math.real(f_rf))
            parts.insert(0, (x, network.slopes(x, network.frequencies(f_rf), no_slope, scale)[1]))
            self.size = x.shape[1]
        self.held = split(held, arrays)
        self.first, self.scale = (self._joined(tf.concat(x, -1)) for x in zip(*parts, strict=True))

    def design(self, x: tf.Tensor, held: _Held, is_final: bool = False) -> tuple[Any, ...]:
        """The network's state, F_RF, F_BB and F."""
        network, x, state = self._problem.network, self._parted(x), None
        whiten, f_rf = (merged(part) if tf.is_tensor(part) else None for part in held)
        if network and self.size:
            state = network.state(x[:, : self.size])
            if is_final:
                exact = analog_matrix(network.hardware, tf.math.angle(state.f_rf))
                state = AnalogState(exact, state.settings)
            f_rf = network.matrices(state, network.frequencies(state.f_rf))
        mixes = as_complex(x[:, self.size :], self._shape)
        if self._problem.group_size > 1:
            mixes = tf.gather(mixes, self._groups, axis=2)
        f_bb = self._problem.constraint.applied(f_rf, times_each(whiten, mixes))
        return state, f_rf, f_bb, times_each(f_rf, f_bb)

    def partly_quantized(
        self, x: tf.Tensor, bits: int, share: tf.Tensor
    ) -> tuple[tf.Tensor, tf.Tensor]:
        """`x` with the phases that are near enough quantised, and a scale that holds those."""
        network, x = self._problem.network, self._parted(x)
        assert network is not None
        phases = flat(tf.math.angle(network.state(x[:, : self.size]).f_rf))
        # The network's other parameters have no error, and so are fixed with the first phases.
        errors = tf.pad(rounded(phases, bits) - phases, [[0, 0], [0, x.shape[1] - phases.shape[1]]])
        is_fixed = (tf.abs(errors) <= share * math.pi / 2**bits) & (
            tf.range(x.shape[1]) < self.size
        )
        x, is_fixed = self._joined(tf.where(is_fixed, x + errors, x)), self._joined(is_fixed)
        return x, tf.where(is_fixed, tf.zeros_like(x), self.scale)

    def _joined(self, x: tf.Tensor) -> tf.Tensor:
        return tf.reshape(x, [-1, self._arrays * x.shape[1]])

    def _parted(self, x: tf.Tensor) -> tf.Tensor:
        return tf.reshape(x, [-1, x.shape[1] // self._arrays])


def _norm(f: tf.Tensor, arrays: int) -> tf.Tensor:
    return unit_norm(split(flat(f), arrays))[1]
