"""WMMSE of Christensen, Agarwal, de Carvalho and Cioffi (2008), for Gaussian inputs.

It repeats the receivers' MMSE filters, their weights, and the transmit Wiener filter, whose
regularisation has a closed form and needs no search for a multiplier.
"""

from typing import NamedTuple

import tensorflow as tf

from sionna_hybrid.design.baseband.duality import by_stream, by_user
from sionna_hybrid.design.elements import WhitenedChannel, listed
from sionna_hybrid.design.objective import Baseband
from sionna_hybrid.design.objectives.rzf import ZeroForcing
from sionna_hybrid.design.problem import Problem
from sionna_hybrid.numerics.bands import split
from sionna_hybrid.numerics.batching import iterate, repeat, select
from sionna_hybrid.numerics.linalg import abs2, energy, scaled, to_complex

# The share of the weighted sum rate that a round must add.
_LEAST_GAIN = 1e-6
_MAX_ROUNDS = 1000
# Channel coefficients worked on at a time.
_WIDTH = 2**18


class Wmmse(ZeroForcing):
    name = "wmmse"
    needs_noise = allocates = True
    takes_alphabet = has_gradient = False

    def baseband(
        self, problem: Problem, channel: WhitenedChannel, beams: tf.Tensor | None, *_: object
    ) -> Baseband:
        start, a = super().baseband(problem, channel, beams).mixes, listed(channel.effective(beams))
        weights = channel.known.weights
        if weights is None:
            weights = tf.ones([tf.shape(a)[0], channel.num_users])
        # The slot is one problem if it shares its power, and else each resource element is.
        count = a.shape[1] if problem.allocation == "equal" else 1
        f, converged = _wmmse(
            tf.reshape(a, [-1, a.shape[1] // count, *a.shape[2:]]),
            repeat(weights, count),
            tf.reshape(start, [-1, a.shape[1] // count, *start.shape[3:]]),
        )
        converged = tf.reduce_all(split(converged, count), -1)
        return Baseband(tf.reshape(f, [-1, *start.shape[1:]]), converged)


OBJECTIVE = Wmmse()


class _State(NamedTuple):
    f: tf.Tensor
    rate: tf.Tensor
    rounds: tf.Tensor
    done: tf.Tensor


def _wmmse(a: tf.Tensor, weights: tf.Tensor, start: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """Precoders `[batch, K, n, streams]` of mean power 1 from `start`, and whether they converged.

    `a` `[batch, K, users · Nr, n]` is over unit noise, and `weights` is `[batch, users]`.
    """
    num_users = weights.shape[-1]
    num_rx_ant, size = a.shape[-2] // num_users, start.shape[-1] // num_users

    def step(state: _State, data: tuple[tf.Tensor, tf.Tensor]) -> _State:
        a, weights = data
        filters, rates = _weighted_filters(by_user(a @ state.f, num_rx_ant), size)
        rate = tf.reduce_sum(weights * tf.reduce_mean(rates, 1), -1)
        rows = scaled(filters.whitened @ by_user(a, num_rx_ant), tf.sqrt(weights)[:, None])
        ridge = tf.reduce_mean(tf.reduce_sum(weights[:, None] * energy(filters.whitened), -1), 1)
        rows = by_stream(rows)
        gram = tf.matmul(rows, rows, adjoint_b=True)
        diagonal = (
            tf.linalg.diag_part(gram) * (1 + 1e-14) + to_complex(ridge + 1e-200)[:, None, None]
        )
        solved = tf.linalg.cholesky_solve(
            tf.linalg.cholesky(tf.linalg.set_diag(gram, diagonal)), rows
        )
        lifted = tf.matmul(filters.root, by_user(solved, size))
        f = tf.linalg.adjoint(by_stream(scaled(lifted, tf.sqrt(weights)[:, None])))
        f = scaled(f, tf.math.rsqrt(tf.reduce_mean(energy(f), 1, keepdims=True) + 1e-200))
        is_flat = rate - state.rate <= _LEAST_GAIN * rate
        moved = _State(f, rate, state.rounds + 1, is_flat | (state.rounds + 1 >= _MAX_ROUNDS))
        return select(state.done, state, moved)

    zero = tf.zeros(tf.shape(a)[:1], tf.int32)
    first = _State(tf.cast(start, tf.complex128), tf.cast(zero, tf.float64), zero, zero > 0)
    data = (tf.cast(a, tf.complex128), tf.cast(weights, tf.float64))
    end = iterate(step, first, data, max(1, _WIDTH // a.shape[1:].num_elements()))
    return tf.cast(end.f, start.dtype), end.rounds < _MAX_ROUNDS


class _Filters(NamedTuple):
    root: tf.Tensor  # L, where the weight W = L Lᴴ is the inverse of the error matrix
    whitened: tf.Tensor  # Lᴴ times the MMSE filter


def _weighted_filters(received: tf.Tensor, size: int) -> tuple[_Filters, tf.Tensor]:
    """For `received` `[batch, K, users, Nr, streams]`. Also the rates, `[batch, K, users]`."""
    own_first = [
        tf.roll(x, -user * size, -1) for user, x in enumerate(tf.unstack(received, axis=2))
    ]
    own, others = tf.split(tf.stack(own_first, 2), [size, received.shape[-1] - size], -1)
    noise = tf.matmul(others, others, adjoint_b=True) + tf.eye(
        received.shape[-2], dtype=received.dtype
    )
    matched = tf.linalg.adjoint(tf.linalg.cholesky_solve(tf.linalg.cholesky(noise), own))
    root = tf.linalg.cholesky(matched @ own + tf.eye(size, dtype=received.dtype))
    rates = tf.reduce_sum(tf.math.log(abs2(tf.linalg.diag_part(root))), -1)
    return _Filters(root, tf.linalg.triangular_solve(root, matched)), rates
