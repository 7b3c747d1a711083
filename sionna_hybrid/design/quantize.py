"""The ascent's last stage, for phase shifters of a few bits.

Near a point, a rate moves like the energy of some target within the beams' span. Factorising that
target brings the phases onto the grid, and it then tells which single steps there should pay.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import tensorflow as tf

from sionna_hybrid.factorization import quantized
from sionna_hybrid.hardware.network import Hardware
from sionna_hybrid.hardware.shifters import analog_matrix
from sionna_hybrid.numerics.batching import iterate, select
from sionna_hybrid.numerics.linalg import abs2, to_complex, unit_norm

# As a share of the rate. Smaller gains are rounding, or not worth an evaluation.
_LEAST_GAIN = 2e-6
_FIRST_MOVES = 4
# Single steps in a row that were to gain and did not.
_PATIENCE = 4
_MAX_ITERATIONS = 300


class Surroundings(NamedTuple):
    """A rate near one analog matrix. Behind delay lines, the matrices have an axis K."""

    log_rate: tf.Tensor  # [batch], in double precision
    f_rf: tf.Tensor  # [batch, Nt, Nrf]
    target: tf.Tensor  # [batch, Nt, Nrf]; `log_rate` moves like ‖beamsᴴ target‖²
    beams: tf.Tensor  # [batch, Nt, Nrf], orthonormal
    whiten: tf.Tensor  # [batch, Nrf, Nrf]; the analog matrix times this is `beams`


# From an analog matrix and each item's constants.
Survey = Callable[[tf.Tensor, Any], Surroundings]


class _Point(NamedTuple):
    phases: tf.Tensor  # [batch, Nt, Nrf]
    log_rate: tf.Tensor
    steps: tf.Tensor  # each phase's better step, up or down the grid
    gains: tf.Tensor  # what that step alone should add to `log_rate`


class Walk(NamedTuple):
    """Where each item stands on the grid."""

    point: _Point
    num_moves: tf.Tensor
    failures: tf.Tensor
    iterations: tf.Tensor
    converged: tf.Tensor
    done: tf.Tensor


def rounded(survey: Survey, data: Any, f_rf: tf.Tensor, hardware: Hardware) -> tf.Tensor:
    """An analog matrix on the grid that keeps most of the rate of `f_rf`."""
    if hardware.num_delays:  # A factorisation would mix columns whose delays differ.
        return quantized.nearest(tf.math.angle(f_rf), hardware)
    target, _ = unit_norm(survey(f_rf, data).target)
    return quantized.search(target, tf.math.angle(f_rf), hardware).f_rf


def walk(survey: Survey, data: Any, f_rf: tf.Tensor, hardware: Hardware, width: int) -> Walk:
    """Takes the most promising steps together, more after a success and fewer after a failure."""

    def step(state: Walk, data: Any) -> Walk:
        here = state.point
        ranked = tf.sort(tf.reshape(here.gains, [-1, size]), direction="DESCENDING")
        least = tf.gather(ranked, state.num_moves - 1, batch_dims=1)[:, None, None]
        moves = (here.gains >= least) & (here.gains > _LEAST_GAIN)
        phases = tf.where(moves, here.phases + here.steps, here.phases)
        trial = _point(survey(analog_matrix(hardware, phases), data), phases, hardware)
        rose = (trial.log_rate > here.log_rate + _LEAST_GAIN / 2) & ~state.done

        is_refuted = ~rose & (state.num_moves == 1)
        gains = select(is_refuted, tf.where(moves, 0 * here.gains, here.gains), here.gains)
        point = select(rose, trial, here._replace(gains=gains))
        promising = tf.reduce_sum(tf.cast(point.gains > _LEAST_GAIN, tf.int32), [1, 2])
        num_moves = tf.where(rose, state.num_moves + 1, state.num_moves // 2)
        num_moves = tf.maximum(tf.minimum(num_moves, promising), 1)
        failures = tf.where(rose, 0, state.failures + tf.cast(is_refuted, tf.int32))
        converged = (promising == 0) | (failures >= _PATIENCE)
        count = state.iterations + 1
        done = converged | (count >= _MAX_ITERATIONS)
        return select(state.done, state, Walk(point, num_moves, failures, count, converged, done))

    phases, size = tf.math.angle(f_rf), f_rf.shape[1:].num_elements()
    # With no gain in sight and no rate, the first step only surveys the start.
    start = _Point(phases, tf.cast(phases[:, 0, 0], tf.float64) - math.inf, 0 * phases, 0 * phases)
    zero = tf.zeros(tf.shape(f_rf)[:1], tf.int32)
    first = Walk(start, zero + min(_FIRST_MOVES, size), zero, zero, zero > 0, zero > 0)
    return iterate(step, first, data, width)


def _point(near: Surroundings, phases: tf.Tensor, hardware: Hardware) -> _Point:
    """A column counts only by its direction u outside the others' span, which has ‖uᴴ target‖²."""
    assert hardware.phase_bits is not None
    beams, target, f_rf = near.beams, near.target, near.f_rf
    length = tf.math.rsqrt(tf.reduce_sum(abs2(near.whiten), -1))[..., None, :]
    u = tf.matmul(beams, near.whiten, adjoint_b=True) * to_complex(length)
    missed = target - beams @ tf.matmul(beams, target, adjoint_a=True)
    caught = tf.matmul(u, target, adjoint_a=True)
    load = tf.reduce_sum(abs2(caught), -1)[..., None, :]
    pull = tf.matmul(missed, caught, adjoint_b=True)
    outside = tf.nn.relu(1 - tf.reduce_sum(abs2(beams), -1, keepdims=True))
    curvature = tf.reduce_sum(abs2(missed), -1, keepdims=True) - load * outside
    curvature += 2 * tf.math.real(pull * tf.math.conj(u))

    def gain(angle: float) -> tf.Tensor:
        change = f_rf * complex(math.cos(angle) - 1, math.sin(angle))
        rise = 2 * length * tf.math.real(tf.math.conj(change) * pull) + abs2(change) * curvature
        norm = abs2(to_complex(length) + tf.math.conj(u) * change) + abs2(change) * outside
        gains = rise / (norm + 1e-6)
        return gains if gains.shape.rank == 3 else tf.reduce_sum(gains, 1)

    angle = 2 * math.pi / 2**hardware.phase_bits
    up, down = gain(angle), gain(-angle)
    steps = angle * (2 * tf.cast(up >= down, up.dtype) - 1)
    return _Point(phases, near.log_rate, steps, tf.maximum(up, down))
