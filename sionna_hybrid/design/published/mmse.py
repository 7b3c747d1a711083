"""The design for the least mean squared error, of Lin, Cong, Zhu, Zhang and Letaief (2019).

The transmitter and a linear receiver take turns. Here the receiver is fully digital.
"""

import math
from typing import NamedTuple

import tensorflow as tf

from sionna_hybrid.design.problem import Problem
from sionna_hybrid.design.start import Proposal
from sionna_hybrid.factorization.alternation import alternate
from sionna_hybrid.factorization.conjugate_gradients import descend
from sionna_hybrid.factorization.starts import phases_of
from sionna_hybrid.numerics.linalg import least_squares, phasor, to_complex, unit_norm
from sionna_hybrid.numerics.modes import leading_modes

# Of the summed errors, in one round of both ends.
_LEAST_GAIN = 1e-5
_MAX_ROUNDS = 10


class _Errors(NamedTuple):
    """The streams' summed errors behind the best baseband, as a function of the analog matrix."""

    wanted: tf.Tensor  # [batch, Nt, Ns], Hᴴ W for a receiver W of norm 1

    def parts(self, x: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        """x⁺ `wanted`, and the errors' covariance. Their product is the baseband."""
        scale = 1 / math.sqrt(x.shape[-2])
        fitted = least_squares(x * scale, self.wanted) * scale
        return fitted, _covariance(x @ fitted)

    def slope(self, x: tf.Tensor) -> tf.Tensor:
        fitted, errors = self.parts(x)
        missed = (self.wanted - x @ fitted) @ errors
        return -2 * tf.math.conj(x) * tf.matmul(missed, fitted @ errors, adjoint_b=True)

    def decrease(self, x: tf.Tensor, slope: tf.Tensor, turn: tf.Tensor) -> tf.Tensor:
        return _trace(self.parts(x)[1]) - _trace(self.parts(x + x * turn)[1])


class _Round(NamedTuple):
    x: tf.Tensor  # the analog matrix, with entries of modulus 1
    f_bb: tf.Tensor
    f: tf.Tensor  # at unit power
    error: tf.Tensor
    count: tf.Tensor
    converged: tf.Tensor


def solve(a: tf.Tensor, problem: Problem) -> Proposal:
    """The design for one carrier, from the modes' phases and the digital optimum's receiver."""
    hardware = problem.hardware

    def one_round(last: _Round, a: tf.Tensor) -> tuple[_Round, tf.Tensor]:
        received = a @ last.f
        receiver, _ = unit_norm(received @ _covariance(received))
        cost = _Errors(tf.matmul(a, receiver, adjoint_a=True))
        x = descend(last.x, cost).x
        f_bb, _ = unit_norm(tf.matmul(*cost.parts(x)))
        f, _ = unit_norm(x @ f_bb)
        error = _trace(_covariance(a @ f))
        new = _Round(x, f_bb, f, error, last.count + 1, last.error - error <= _LEAST_GAIN)
        return new, new.converged | (new.count >= _MAX_ROUNDS)

    exact = tf.cast(a[:, 0], tf.complex128)
    unit, norm = unit_norm(exact)
    modes, size = leading_modes(unit, hardware.num_rf_chains), problem.num_streams
    amplitudes = tf.sqrt(_least_error_shares(modes.gains[:, :size] * tf.square(norm)[:, None]))
    f = modes.vectors[..., :size] * to_complex(amplitudes)[:, None]
    zero, x = tf.zeros_like(norm, tf.int32), phasor(phases_of(modes.vectors))
    start = _Round(x, 0 * f[:, : x.shape[-1]], f, norm + math.inf, zero, zero > 0)
    end = alternate(one_round, start, exact).x
    f_rf, f_bb = (tf.cast(x, a.dtype) for x in (end.x / math.sqrt(a.shape[-1]), end.f_bb))
    return Proposal(f_rf, f_bb, end.count, end.converged)


def _least_error_shares(gains: tf.Tensor) -> tf.Tensor:
    """The digital optimum's shares of the power: (level − 1/√gain) / √gain, or none."""
    depths = tf.math.rsqrt(gains + 1e-100)
    levels = (1 + tf.cumsum(tf.square(depths), -1)) / tf.cumsum(depths, -1)
    return tf.nn.relu(tf.reduce_min(levels, -1, keepdims=True) - depths) * depths


def _covariance(received: tf.Tensor) -> tf.Tensor:
    """Of a Wiener receiver's errors, for streams that arrive as `received` over unit noise."""
    identity = tf.eye(received.shape[-1], batch_shape=tf.shape(received)[:1], dtype=received.dtype)
    root = tf.linalg.cholesky(identity + tf.matmul(received, received, adjoint_a=True))
    return tf.linalg.cholesky_solve(root, identity)


def _trace(covariance: tf.Tensor) -> tf.Tensor:
    return tf.linalg.trace(tf.math.real(covariance))
