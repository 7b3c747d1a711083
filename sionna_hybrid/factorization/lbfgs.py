"""The default method: limited-memory BFGS on the phases, from a prepared start."""

import functools

import tensorflow as tf

from sionna_hybrid.factorization import subarrays
from sionna_hybrid.factorization.objective import (
    Factorization,
    Request,
    fit,
    step_scale,
    with_best_baseband,
)
from sionna_hybrid.factorization.restarts import best_of_starts
from sionna_hybrid.factorization.starts import flattened, two_phases_each
from sionna_hybrid.hardware.description import Hardware
from sionna_hybrid.hardware.shifters import analog_matrix
from sionna_hybrid.numerics.batching import where_needed
from sionna_hybrid.numerics.linalg import abs2, epsilon
from sionna_hybrid.numerics.minimize import PATIENT_ITERATIONS, Evaluation, Stop, minimize
from sionna_hybrid.numerics.modes import Modes

# The share of the error that three steps must still remove. Other starts than `start`'s cross
# plateaus on their way, and need more patience to end as low.
PREPARED_TOLERANCE = 4e-3
PATIENT_TOLERANCE = 5e-5
_MAX_ITERATIONS = 500
# Of a target with ‖F‖² = Ns. The rate depends on the error itself, not on its last per cent.
_SMALL_ERROR = 0.05
# With the step scaled entry by entry, a longer memory saves no evaluations.
_MEMORY = 1
# Of `step_scale`.
_FLOORS = (0.1, 1e-4)
# Phases worked on at a time: enough for two cores, few enough for their caches.
_WIDTH = 2**17


def solve(target: tf.Tensor, request: Request) -> Factorization:
    """Factorises `target` `[batch, Nt, columns]`. On subarrays the problem splits."""
    hardware = request.hardware
    if hardware.has_subarrays and not hardware.is_fully_connected:
        return subarrays.solve(target, request)
    usual = PREPARED_TOLERANCE if request.init is None else PATIENT_TOLERANCE
    tolerance = usual if request.tolerance is None else request.tolerance
    free = functools.partial(search, hardware=hardware.with_free_phases(), tolerance=tolerance)
    return best_of_starts(free, target, request, start if hardware.is_fully_connected else None)


def start(modes: Modes, basis: tf.Tensor) -> tf.Tensor:
    """Starting phases from the span `basis`; exact ones where the target's `modes` allow."""
    num_rf_chains = basis.shape[-1]
    return where_needed(
        modes.gains[:, num_rf_chains // 2] == 0,
        lambda: two_phases_each(modes.vectors, num_rf_chains),
        tf.math.angle(flattened(basis)),
    )


def search(
    target: tf.Tensor, phases: tf.Tensor, hardware: Hardware, tolerance: float
) -> Factorization:
    """Factorises `target` `[batch, Nt, Ns]` from `phases` `[batch, Nt, Nrf]`."""
    shape = phases.shape[1:]
    size = shape.num_elements()

    def cost(x: tf.Tensor, target: tf.Tensor) -> Evaluation:
        return evaluate(analog_matrix(hardware, tf.reshape(x, [-1, *shape])), target, hardware)

    most = _MAX_ITERATIONS if tolerance >= PATIENT_TOLERANCE else PATIENT_ITERATIONS
    stop = Stop(tolerance, max(4 * epsilon(target.dtype), 1e-12), most, _SMALL_ERROR)
    flat = tf.reshape(phases, [-1, size])
    end = minimize(cost, flat, target, stop, _MEMORY, max(1, _WIDTH // size))
    f_rf = analog_matrix(hardware, tf.reshape(end.x, [-1, *shape]))
    return with_best_baseband(f_rf, target, end.iterations, end.converged)


def evaluate(f_rf: tf.Tensor, target: tf.Tensor, hardware: Hardware) -> Evaluation:
    """What `f_rf` leaves of `target`, as a function of its phases."""
    result, flat = fit(f_rf, target), [-1, f_rf.shape[1:].num_elements()]
    weight = tf.reduce_sum(abs2(result.f_bb), -1)[:, None] / hardware.mask(f_rf.shape[1]).sum(0)
    scale = step_scale(result.pull, weight, *_FLOORS)
    return Evaluation(result.error, tf.reshape(result.gradient, flat), tf.reshape(scale, flat))
