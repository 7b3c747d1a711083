"""Riemannian conjugate gradients over entries of modulus 1, with the defaults of Manopt."""

from typing import NamedTuple, Protocol

import tensorflow as tf

from sionna_hybrid.factorization.alternation import unit_modulus
from sionna_hybrid.numerics.batching import iterate, select
from sionna_hybrid.numerics.linalg import energy

_LEAST_GRADIENT = 1e-6
_LEAST_STEP = 1e-10
_MAX_STEPS = 1000
_MAX_TRIALS = 10  # of one line search
_SUFFICIENT_DECREASE = 0.5


class Descent(NamedTuple):
    """Conjugate gradients on the circles. A real `t` stands for the tangent vector j·t·x."""

    x: tf.Tensor
    slope: tf.Tensor  # conj(x) times the Euclidean gradient; its imaginary part is the Riemannian
    direction: tf.Tensor
    alpha: tf.Tensor
    gain: tf.Tensor
    trials: tf.Tensor
    steps: tf.Tensor
    done: tf.Tensor


class Cost(Protocol):
    """A named record of each item's constants."""

    def slope(self, x: tf.Tensor) -> tf.Tensor:
        """conj(x) times the Euclidean gradient."""

    def decrease(self, x: tf.Tensor, slope: tf.Tensor, turn: tf.Tensor) -> tf.Tensor:
        """By how much the cost falls from `x`, which has `slope`, to x · (1 + turn)."""


def descend(x: tf.Tensor, cost: Cost) -> Descent:
    """Minimises `cost` from `x` `[batch, rows, columns]`."""
    slope = cost.slope(x)
    gradient = tf.math.imag(slope)
    norm = tf.sqrt(energy(gradient))
    alpha = 1 / tf.maximum(norm, _LEAST_GRADIENT)
    zero = tf.zeros_like(norm, tf.int32)
    done = ~(norm >= _LEAST_GRADIENT)
    state = Descent(x, slope, -gradient, alpha, tf.zeros_like(norm), zero, zero, done)
    return iterate(_try_step, state, cost, width=tf.int32.max)


def _try_step(state: Descent, cost: Cost) -> Descent:
    """One trial of the backtracking search, so that no item waits for another's."""
    t = state.alpha[:, None, None] * state.direction
    cosine = tf.math.rsqrt(1 + t * t)
    # The retraction multiplies x by 1 + turn.
    turn = tf.complex(-tf.square(t * cosine) / (1 + cosine), t * cosine)
    decrease = cost.decrease(state.x, state.slope, turn)
    old_gradient = tf.math.imag(state.slope)
    trials = state.trials + 1
    is_enough = decrease >= -_SUFFICIENT_DECREASE * _dot(old_gradient, t)
    is_over = is_enough | (trials >= _MAX_TRIALS)

    x = unit_modulus(state.x + state.x * turn, state.x)
    slope = cost.slope(x)
    gradient = tf.math.imag(slope)
    # Projecting a tangent vector onto the new tangent space multiplies it by the cosine.
    direction = _hestenes_stiefel(gradient, old_gradient * cosine, state.direction * cosine)
    steps = state.steps + 1
    goes_on = (energy(gradient) >= _LEAST_GRADIENT**2) & (energy(t) >= _LEAST_STEP**2)
    alpha = tf.where(trials == 2, state.alpha, 2 * state.alpha)
    done = ~goes_on | (steps >= _MAX_STEPS)
    moved = Descent(x, slope, direction, alpha, state.gain + decrease, 0 * trials, steps, done)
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
