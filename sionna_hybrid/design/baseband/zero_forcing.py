"""Basebands that keep receivers apart: regularised zero-forcing and block diagonalisation.

Channels `a` `[batch, users, T, groups, rows, n]` are over unit noise, at the full power of the
transmitter. Precoders `[batch, T, groups, n, users · Ns]` give each user the same power.
"""

import math

import numpy as np
import tensorflow as tf

from sionna_hybrid.design.analog import whitening
from sionna_hybrid.design.baseband.continuity import smoothing_phases, smoothing_rotations
from sionna_hybrid.design.baseband.interpolation import smooth_mixing
from sionna_hybrid.design.objectives.mi import Goal
from sionna_hybrid.numerics.batching import on_some
from sionna_hybrid.numerics.linalg import abs2, epsilon, generic, to_complex, unit_norm
from sionna_hybrid.numerics.modes import Modes, leading_modes
from sionna_hybrid.rates.alphabet import Alphabet

# Under a larger ridge, rounding takes less than a millionth of the power.
_SAFE_RIDGE = 1e-4


def zero_forcing(a: tf.Tensor, num_streams: int, num_rx_ant: int) -> tf.Tensor:
    """RZF for `num_streams` a user. A user with more rows is served in its strongest subspace."""
    if a.shape[-2] > num_streams:
        combiner = modes_of(tf.linalg.adjoint(a), num_streams).vectors
        a = tf.matmul(spread_over(combiner, num_rx_ant), a, adjoint_a=True)
    beams = regularized_inverse(users_stacked(a))
    return beams / math.sqrt(beams.shape[-1])


def spread_over(modes: tf.Tensor, num_rx_ant: int, is_moving: bool = False) -> tf.Tensor:
    """Mixes of a user's `modes` that are smooth, and equally strong as plain antennas are."""
    spread = tf.constant(np.fft.fft(np.eye(modes.shape[-1]), norm="ortho"), modes.dtype)
    return modes @ (smoothing_rotations(modes, num_rx_ant, is_moving) @ spread)


def block_diagonalization(
    a: tf.Tensor, alphabet: Alphabet | None, goal: Goal, num_rx_ant: int
) -> tuple[tf.Tensor, tf.Tensor]:
    """Each user's optimum for `goal` among the beams that spare the others' strongest modes.

    Also whether the searches converged, `[batch]`.
    """
    num_users = a.shape[1]
    modes = modes_of(a, goal.num_streams)
    if num_users > 1:
        # A user's columns of the inverse span all that it can receive of the others' null space.
        own = tf.stack(
            tf.split(regularized_inverse(users_stacked(as_rows(modes))), num_users, -1), 1
        )
        flat = tf.reshape(own, [-1, *own.shape[-2:]])
        basis = tf.reshape(flat @ whitening(flat), [-1, *own.shape[1:]])
        gains, vectors = modes_of(a @ basis, goal.num_streams)
        modes = Modes(gains / num_users, basis @ vectors)
    vectors = modes.vectors * smoothing_phases(unit_norm(a)[0] @ modes.vectors, num_rx_ant)
    by_user = tf.reshape(modes.gains, [-1, a.shape[2] * a.shape[3], goal.num_streams])
    p, converged = smooth_mixing(by_user, alphabet, goal)
    f, _ = unit_norm(vectors @ tf.reshape(p, [-1, *a.shape[1:4], *p.shape[2:]]))
    converged = tf.reduce_all(tf.reshape(converged, [-1, num_users]), -1)
    return tf.concat(tf.unstack(f, axis=1), -1) / math.sqrt(num_users), converged


def regularized_inverse(a: tf.Tensor) -> tf.Tensor:
    """The columns of aᴴ (a aᴴ + Ns I)⁻¹ at norm 1, for `a` `[..., Ns, n]`.

    A row without any gain gets a beam that the other rows do not receive.
    """
    num_streams = a.shape[-2]
    rows = tf.cast(tf.reshape(a, [-1, *a.shape[-2:]]), tf.complex128)
    gains = tf.reduce_sum(abs2(rows), -1)
    # With rows of norm 1, users 100 dB apart are no harder to separate than equal ones.
    rows *= to_complex(tf.math.rsqrt(gains + 1e-300))[..., None]
    least = 1e-14 * num_streams
    ridge = num_streams / tf.maximum(gains, 1e-60) + least

    def inverse(rows: tf.Tensor, ridge: tf.Tensor) -> tf.Tensor:
        gram = tf.matmul(rows, rows, adjoint_b=True) + tf.linalg.diag(to_complex(ridge))
        return tf.linalg.adjoint(tf.linalg.cholesky_solve(tf.linalg.cholesky(gram), rows))

    def mended(items: tuple[tf.Tensor, tf.Tensor, tf.Tensor]) -> tf.Tensor:
        rows, gains, beams = items
        # Where rows depend on each other, zero-forcing would spend its power on their rounding.
        # Two soft projections on the rows' span remove that, and leave modes above this gain.
        lift = inverse(rows, max(1e-2 * epsilon(a.dtype), 10 * least) + 0 * gains)
        beams = lift @ (rows @ (lift @ (rows @ beams)))
        anywhere = generic((a.shape[-1], num_streams), rows.dtype)
        return tf.where(gains[:, None] > 0, beams, anywhere - lift @ (rows @ anywhere))

    beams = inverse(rows, ridge)
    is_at_risk = tf.reduce_any((ridge < _SAFE_RIDGE) | (gains == 0), -1)
    beams = on_some(is_at_risk, mended, (rows, gains, beams), beams)
    beams *= to_complex(tf.math.rsqrt(tf.reduce_sum(abs2(beams), -2, keepdims=True) + 1e-300))
    return tf.reshape(tf.cast(beams, a.dtype), [-1, *a.shape[1:-2], *beams.shape[1:]])


def modes_of(a: tf.Tensor, count: int) -> Modes:
    """`leading_modes` for matrices of any norm, with further batch axes of known sizes."""
    unit, norm = unit_norm(tf.reshape(a, [-1, *a.shape[-2:]]))
    gains, vectors = leading_modes(unit, count)
    gains = tf.reshape(gains * tf.square(norm)[:, None], [-1, *a.shape[1:-2], count])
    return Modes(gains, tf.reshape(vectors, [-1, *a.shape[1:-2], a.shape[-1], count]))


def as_rows(modes: Modes) -> tf.Tensor:
    """The channel that a receiver matched to these modes has: Σ Vᴴ."""
    return to_complex(tf.sqrt(modes.gains))[..., None] * tf.linalg.adjoint(modes.vectors)


def users_stacked(a: tf.Tensor) -> tf.Tensor:
    """`[batch, users, ..., rows, n]` as `[batch, ..., users · rows, n]`."""
    return tf.concat(tf.unstack(a, axis=1), -2)
