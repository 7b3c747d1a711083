"""Basebands that keep receivers apart: regularised zero-forcing and block diagonalisation.

Channels `a` `[batch, users, T, groups, rows, n]` are over unit noise, at the full power of the
transmitter.
"""

import numpy as np
import tensorflow as tf

from sionna_hybrid.design.analog import whitening
from sionna_hybrid.design.baseband.continuity import smoothing_rotations
from sionna_hybrid.design.elements import users_stacked
from sionna_hybrid.numerics.batching import on_some
from sionna_hybrid.numerics.derivatives import change, safe_root
from sionna_hybrid.numerics.internals import is_recorded
from sionna_hybrid.numerics.linalg import abs2, epsilon, generic, to_complex
from sionna_hybrid.numerics.modes import Modes, modes_of

# Under a larger ridge, rounding takes less than a millionth of the power.
_SAFE_RIDGE = 1e-4


def stream_rows(a: tf.Tensor, num_streams: int, num_rx_ant: int) -> tf.Tensor:
    """A row for each stream. A user with more rows is served in its strongest subspace.

    The rows are smooth mixes of its eigenmodes, equally strong as plain antennas are.
    """
    if a.shape[-2] == num_streams:
        return a
    modes = modes_of(tf.linalg.adjoint(a), num_streams).vectors
    spread = tf.constant(np.fft.fft(np.eye(num_streams), norm="ortho"), a.dtype)
    return tf.matmul(modes @ (smoothing_rotations(modes, num_rx_ant) @ spread), a, adjoint_a=True)


def block_diagonalized(a: tf.Tensor, num_streams: int) -> Modes:
    """Each user's eigenmodes, at its share of the power, among beams that spare the others'."""
    inverse = regularized_inverse(users_stacked(as_rows(modes_of(a, num_streams))))
    # A user's columns of the inverse span all that it can receive of the others' null space.
    own = tf.stack(tf.split(inverse, a.shape[1], -1), 1)
    basis = own @ whitening(own)
    gains, vectors = modes_of(a @ basis, num_streams)
    return Modes(gains / a.shape[1], basis @ vectors)


def regularized_inverse(a: tf.Tensor) -> tf.Tensor:
    """The columns of aᴴ (a aᴴ + Ns I)⁻¹ at norm 1, for `a` `[..., Ns, n]`.

    A row without any gain gets a beam that the other rows do not receive.
    """
    num_streams = a.shape[-2]
    rows = tf.cast(tf.reshape(a, [-1, *a.shape[-2:]]), tf.complex128)
    gains = tf.reduce_sum(abs2(rows), -1)
    # With rows of norm 1, users 100 dB apart are no harder to separate than equal ones.
    rows *= to_complex(_inverse_root(gains))[..., None]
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
    held = tf.nest.map_structure(tf.stop_gradient, (rows, gains, beams))
    safe = on_some(is_at_risk, mended, held, held[-1])
    beams = safe + change(beams) if is_recorded(a) else safe
    beams *= to_complex(_inverse_root(tf.reduce_sum(abs2(beams), -2, keepdims=True)))
    return tf.reshape(tf.cast(beams, a.dtype), [-1, *a.shape[1:-2], *beams.shape[1:]])


def as_rows(modes: Modes) -> tf.Tensor:
    """The channel that a receiver matched to these modes has: Σ Vᴴ."""
    return to_complex(safe_root(modes.gains))[..., None] * tf.linalg.adjoint(modes.vectors)


def _inverse_root(x: tf.Tensor) -> tf.Tensor:
    """Zero, and without a gradient, where `x` is."""
    is_zero = tf.cast(x < 1e-200, x.dtype)
    return (1 - is_zero) * tf.math.rsqrt(x + is_zero)
