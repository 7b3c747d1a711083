"""MO-AltMin of Yu, Shen, Zhang and Letaief (2016), with the constants of their code.

That code leaves the analog step to Manopt's conjugate gradients, whose defaults are used here.
As there, the analog entries have modulus 1 until the end.
"""

import math
from typing import NamedTuple

import tensorflow as tf

from sionna_hybrid.factorization.alternation import alternate, inner, unit_modulus
from sionna_hybrid.factorization.objective import Factorization, with_best_baseband
from sionna_hybrid.factorization.restarts import from_starts
from sionna_hybrid.numerics.batching import iterate, select
from sionna_hybrid.numerics.linalg import energy, least_squares, phasor

_LEAST_GAIN = 1e-3  # of one analog step
_LEAST_GRADIENT = 1e-6
_LEAST_STEP = 1e-10
_MAX_STEPS = 1000
_MAX_TRIALS = 10  # of one line search
_SUFFICIENT_DECREASE = 0.5


class _Descent(NamedTuple):
    """Conjugate gradients on the circles. A real `t` stands for the tangent vector j·t·x."""

    x: tf.Tensor
    slope: tf.Tensor  # conj(x) times the Euclidean gradient; its imaginary part is the Riemannian
    direction: tf.Tensor
    alpha: tf.Tensor
    gain: tf.Tensor
    trials: tf.Tensor
    steps: tf.Tensor
    done: tf.Tensor


class _Quadratic(NamedTuple):
    """‖F − x B‖² as a function of x."""

    gram: tf.Tensor  # B Bᴴ
    cross: tf.Tensor  # F Bᴴ

    def slope(self, x: tf.Tensor) -> tf.Tensor:
        return 2 * tf.math.conj(x) * (x @ self.gram - self.cross)


@from_starts
def solve(target: tf.Tensor, phases: tf.Tensor) -> Factorization:
    """Factorises `target` `[batch, Nt, columns]` from `phases` `[batch, Nt, Nrf]`."""
    scale = 1 / math.sqrt(phases.shape[-2])

    def update(x: tf.Tensor, target: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        f_bb = least_squares(x * scale, target) * scale
        adjoint = tf.linalg.adjoint(f_bb)
        end = _descend(x, _Quadratic(f_bb @ adjoint, target @ adjoint))
        return end.x, ~(end.gain > _LEAST_GAIN)

    end = alternate(update, phasor(phases), target)
    return with_best_baseband(end.x * scale, target, end.iterations, end.converged)


def _descend(x: tf.Tensor, cost: _Quadratic) -> _Descent:
    slope = cost.slope(x)
    gradient = tf.math.imag(slope)
    norm = tf.sqrt(energy(gradient))
    alpha = 1 / tf.maximum(norm, _LEAST_GRADIENT)
    zero = tf.zeros_like(norm, tf.int32)
    done = ~(norm >= _LEAST_GRADIENT)
    state = _Descent(x, slope, -gradient, alpha, tf.zeros_like(norm), zero, zero, done)
    return iterate(_try_step, state, cost, width=tf.int32.max)


def _try_step(state: _Descent, cost: _Quadratic) -> _Descent:
    """One trial of the backtracking search, so that no item waits for another's."""
    t = state.alpha[:, None, None] * state.direction
    cosine = tf.math.rsqrt(1 + t * t)
    # The retraction multiplies x by 1 + turn. In this form the decrease suffers no cancellation.
    turn = tf.complex(-tf.square(t * cosine) / (1 + cosine), t * cosine)
    move = state.x * turn
    decrease = -inner(state.slope, turn) - inner(move, move @ cost.gram)
    old_gradient = tf.math.imag(state.slope)
    trials = state.trials + 1
    is_enough = decrease >= -_SUFFICIENT_DECREASE * _dot(old_gradient, t)
    is_over = is_enough | (trials >= _MAX_TRIALS)

    x = unit_modulus(state.x + move, state.x)
    slope = cost.slope(x)
    gradient = tf.math.imag(slope)
    # Projecting a tangent vector onto the new tangent space multiplies it by the cosine.
    direction = _hestenes_stiefel(gradient, old_gradient * cosine, state.direction * cosine)
    steps = state.steps + 1
    goes_on = (energy(gradient) >= _LEAST_GRADIENT**2) & (energy(t) >= _LEAST_STEP**2)
    alpha = tf.where(trials == 2, state.alpha, 2 * state.alpha)
    done = ~goes_on | (steps >= _MAX_STEPS)
    moved = _Descent(x, slope, direction, alpha, state.gain + decrease, 0 * trials, steps, done)
    stayed = state._replace(alpha=state.alpha / 2, trials=trials, done=state.done | is_over)
    return select(is_over & (decrease >= 0) & ~state.done, moved, stayed)


def _hestenes_stiefel(gradient: tf.Tensor, old: tf.Tensor, direction: tf.Tensor) -> tf.Tensor:
    """The next conjugate direction, or steepest descent where that does not descend."""
    change = gradient - old
    beta = tf.nn.relu(tf.math.divide_no_nan(_dot(gradient, change), _dot(direction, change)))
    conjugate = beta[:, None, None] * direction - gradient
    return select(_dot(conjugate, gradient) < 0, conjugate, -gradient)


def _dot(a: tf.Tensor, b: tf.Tensor) -> tf.Tensor:
    return tf.reduce_sum(a * b, [-2, -1])
