"""The gradient-ascent hybrid design for finite alphabets, after Rajashekar and Hanzo (2016).

A reconstruction: step the whole precoder up the rate's gradient, split it again into phases
and a baseband matrix, and keep the step if the rate rose.
"""

from typing import NamedTuple

import tensorflow as tf

from sionna_hybrid.design.constraints.total_power import TotalPower
from sionna_hybrid.design.problem import Problem
from sionna_hybrid.design.start import Proposal
from sionna_hybrid.factorization.starts import phases_of
from sionna_hybrid.hardware.shifters import analog_precoder
from sionna_hybrid.numerics.batching import iterate, select
from sionna_hybrid.numerics.linalg import energy, least_squares, scaled, unit_norm
from sionna_hybrid.numerics.modes import leading_modes
from sionna_hybrid.rates.bound import shortfall, work_per_item

_MAX_ITERATIONS = 500
# Steps are measured against a precoder of norm 1.
_FIRST_STEP, _SHORTEST_STEP = 0.25, 1e-3
# In nats: a step that succeeds and gains less ends the ascent.
_LEAST_GAIN = 1e-5
# Past this SNR every alphabet that can be enumerated is saturated, and distances round off.
_MAX_SNR = 1e5
_PIECE = 2**19


class _Point(NamedTuple):
    f_rf: tf.Tensor
    f_bb: tf.Tensor
    lost: tf.Tensor
    ascent: tf.Tensor  # norm 1, along the sphere of constant power


class _State(NamedTuple):
    point: _Point
    length: tf.Tensor
    iterations: tf.Tensor
    done: tf.Tensor


def solve(a: tf.Tensor, problem: Problem) -> Proposal:
    """The design for one carrier, with a chain for each stream."""
    hardware, alphabet = problem.hardware, problem.alphabet
    assert alphabet is not None
    unit, norm = unit_norm(a[:, 0])
    snr = tf.square(norm)

    def step(state: _State, a: tf.Tensor) -> _State:
        old = state.point
        f_rf, f_bb = _split(old, scaled(old.ascent, state.length))
        f = f_rf @ f_bb
        with tf.GradientTape(watch_accessed_variables=False) as tape:
            tape.watch(f)
            h_eff = a @ f
            lost = shortfall(tf.matmul(h_eff, h_eff, adjoint_a=True), alphabet, "mi")
        ascent = -tape.gradient(lost, f)
        ascent -= scaled(f, tf.reduce_sum(tf.math.real(tf.math.conj(f) * ascent), [-2, -1]))
        rose = (lost < old.lost) & ~state.done
        point = select(rose, _Point(f_rf, f_bb, lost, unit_norm(ascent)[0]), old)
        length = tf.where(rose, tf.minimum(1.5 * state.length, 1), state.length / 2)
        length = tf.where(rose & (old.lost - lost < _LEAST_GAIN), 0 * length, length)
        length = tf.where(state.done, state.length, length)
        iterations = state.iterations + tf.cast(~state.done, tf.int32)
        done = (length < _SHORTEST_STEP) | (iterations >= _MAX_ITERATIONS)
        return _State(point, length, iterations, done)

    f_rf = analog_precoder(phases_of(leading_modes(unit, hardware.num_rf_chains).vectors))
    f_bb = tf.eye(problem.num_streams, batch_shape=tf.shape(a)[:1], dtype=a.dtype)
    one = tf.ones_like(snr)
    # With no ascent and an infinite loss, the first step only evaluates the start.
    point = _Point(f_rf, TotalPower().applied(f_rf, f_bb), float("inf") * one, tf.zeros_like(f_rf))
    start = _State(point, _FIRST_STEP * one, tf.zeros_like(snr, tf.int32), one < 0)
    width = max(1, _PIECE // work_per_item(alphabet))
    end = iterate(step, start, scaled(unit, tf.sqrt(tf.minimum(snr, _MAX_SNR))), width)
    return Proposal(end.point.f_rf, end.point.f_bb, end.iterations, end.length < _SHORTEST_STEP)


def _split(old: _Point, move: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """Phases and baseband for the moved precoder. No move gives the old ones back."""
    # The analog matrix that would make the move behind the old baseband, reduced to its phases.
    shift = tf.matmul(move, old.f_bb, adjoint_b=True)
    shift = scaled(shift, old.f_bb.shape[-1] / energy(old.f_bb))
    f_rf = analog_precoder(tf.math.angle(old.f_rf + shift))
    return f_rf, TotalPower().applied(f_rf, least_squares(f_rf, old.f_rf @ old.f_bb + move))
