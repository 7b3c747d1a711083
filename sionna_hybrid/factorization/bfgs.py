"""Algorithm 1 of Jin, Zheng, Chen and Xiao (arXiv 2003.11972), with the paper's constants."""

from collections.abc import Callable
from typing import NamedTuple

import tensorflow as tf

from sionna_hybrid.factorization.hessian import hessian
from sionna_hybrid.factorization.objective import Factorization, fit, in_pieces, with_best_baseband
from sionna_hybrid.factorization.restarts import from_starts
from sionna_hybrid.hardware.shifters import analog_precoder
from sionna_hybrid.numerics.batching import iterate, select
from sionna_hybrid.numerics.linalg import eigh

_ETA = 1e-6  # the least curvature for an update
_DELTA = 1e-6  # the least descent for the quasi-Newton direction
_DELTA_MIN = 1e-4  # the floor on the first Hessian's eigenvalues
_BETA = 0.5  # the share of the predicted decrease that a step must deliver
_EPSILON = 1e-4  # the stop

# The paper sets no limits. These rule out a hang.
_MAX_ITERATIONS = 2000
_MAX_TRIALS = 60


class _Point(NamedTuple):
    phi: tf.Tensor  # [batch, (Nt − 1)·Nrf], the phases below the first row
    value: tf.Tensor
    gradient: tf.Tensor


class _State(NamedTuple):
    point: _Point
    inverse: tf.Tensor  # B, the estimate of the inverse Hessian
    rho: tf.Tensor
    iterations: tf.Tensor
    converged: tf.Tensor
    done: tf.Tensor


class _Search(NamedTuple):
    best: _Point
    rho: tf.Tensor  # the step that led to `best`; 0 while there is none
    trial: tf.Tensor
    has_failed: tf.Tensor


@from_starts
def solve(target: tf.Tensor, phases: tf.Tensor) -> Factorization:
    """Factorises `target` `[batch, Nt, columns]` from `phases` `[batch, Nt, Nrf]`."""
    if phases.shape[-2] == 1:
        # The only row is the fixed one.
        zero = tf.zeros(tf.shape(target)[:1], tf.int32)
        return with_best_baseband(analog_precoder(0 * phases), target, zero, zero == 0)
    return in_pieces(_solve, (target, phases), phases.shape[1:].num_elements() ** 2)


def _solve(target: tf.Tensor, phases: tf.Tensor) -> Factorization:
    num_tx_ant, num_rf_chains = phases.shape[1:]
    size = (num_tx_ant - 1) * num_rf_chains

    def analog(phi: tf.Tensor) -> tf.Tensor:
        rows = tf.reshape(phi, [-1, num_tx_ant - 1, num_rf_chains])
        return analog_precoder(tf.pad(rows, [[0, 0], [1, 0], [0, 0]]))

    def evaluate(phi: tf.Tensor, target: tf.Tensor) -> _Point:
        at = fit(analog(phi), target)
        return _Point(phi, at.error, tf.reshape(at.gradient[:, 1:], [-1, size]))

    def step(state: _State, target: tf.Tensor) -> _State:
        old = state.point
        # Without a direction, a finished item stays where it is and leaves B as it is.
        direction = _direction(state.inverse, old.gradient)
        direction = select(state.done, tf.zeros_like(direction), direction)
        new, rho = _line_search(evaluate, old, direction, state.rho, target)
        new = select(state.done, old, new)
        is_flat = tf.abs(new.value - old.value) < _EPSILON * new.value
        settled = is_flat | (tf.norm(new.gradient, axis=-1) < _EPSILON)
        converged = tf.where(state.done, state.converged, settled)
        iterations = state.iterations + tf.cast(~state.done, tf.int32)
        done = state.done | converged | (iterations >= _MAX_ITERATIONS)
        inverse = _cautious_update(state.inverse, old, new)
        return _State(new, inverse, rho, iterations, converged, done)

    start = evaluate(tf.reshape(phases[:, 1:] - phases[:, :1], [-1, size]), target)
    inverse = _first_inverse(hessian(analog(start.phi), target)[:, num_rf_chains:, num_rf_chains:])
    zero = tf.zeros_like(start.value, tf.int32)
    state = _State(start, inverse, tf.ones_like(start.value), zero, zero > 0, zero > 0)
    end = iterate(step, state, target, width=tf.int32.max)
    return with_best_baseband(analog(end.point.phi), target, end.iterations, end.converged)


def _first_inverse(curvature: tf.Tensor) -> tf.Tensor:
    """B₀: the inverse of the Hessian with its eigenvalues made positive."""
    # In single precision, the eigensolver can fail on the rounding that a zero Hessian holds.
    values, vectors = eigh(tf.cast(curvature, tf.float64))
    weighted = vectors / tf.maximum(tf.abs(values), _DELTA_MIN)[:, None]
    return tf.cast(tf.matmul(weighted, vectors, transpose_b=True), curvature.dtype)


def _direction(inverse: tf.Tensor, gradient: tf.Tensor) -> tf.Tensor:
    """The quasi-Newton direction, or steepest descent where that does not descend enough."""
    newton = tf.linalg.matvec(inverse, gradient)
    return -select(_dot(gradient, newton) > _DELTA, newton, gradient)


def _line_search(
    evaluate: Callable[[tf.Tensor, tf.Tensor], _Point],
    origin: _Point,
    direction: tf.Tensor,
    rho: tf.Tensor,
    target: tf.Tensor,
) -> tuple[_Point, tf.Tensor]:
    """Doubles the last step `rho` while it descends enough, or else halves it until it does."""
    slope = _dot(origin.gradient, direction)

    def is_over(search: _Search) -> tf.Tensor:
        return (search.has_failed & (search.rho > 0)) | ~(slope < 0)

    def attempt(search: _Search) -> tuple[_Search]:
        point = evaluate(origin.phi + search.trial[:, None] * direction, target)
        is_enough = point.value <= origin.value + _BETA * search.trial * slope
        passed = _Search(point, search.trial, 2 * search.trial, search.has_failed)
        failed = search._replace(trial=search.trial / 2, has_failed=tf.ones_like(is_enough))
        return (select(is_over(search), search, select(is_enough, passed, failed)),)

    start = _Search(origin, tf.zeros_like(rho), rho, tf.zeros_like(rho, tf.bool))
    (end,) = tf.while_loop(
        lambda search: ~tf.reduce_all(is_over(search)),
        attempt,
        (start,),
        (tf.nest.map_structure(lambda x: tf.TensorShape([None, *x.shape[1:]]), start),),
        maximum_iterations=_MAX_TRIALS,
    )
    return end.best, end.rho


def _cautious_update(inverse: tf.Tensor, old: _Point, new: _Point) -> tf.Tensor:
    """The inverse BFGS formula where the step met enough curvature; elsewhere B as it is."""
    s, y = new.phi - old.phi, new.gradient - old.gradient
    curvature = _dot(s, y)
    is_curved = curvature > _ETA * _dot(s, s) * tf.norm(old.gradient, axis=-1)
    weight = tf.where(is_curved, 1 / curvature, tf.zeros_like(curvature))[:, None]
    by = tf.linalg.matvec(inverse, y)
    # Multiplied out, the formula adds s wᵀ + w sᵀ, which spares two products of full matrices.
    w = weight * ((1 + weight * _dot(y, by)[:, None]) / 2 * s - by)
    return inverse + tf.stack([s, w], -1) @ tf.stack([w, s], -2)


def _dot(a: tf.Tensor, b: tf.Tensor) -> tf.Tensor:
    return tf.reduce_sum(a * b, -1)
