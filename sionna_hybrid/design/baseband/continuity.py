"""Bases that change smoothly over an OFDM slot, so that a receiver can interpolate pilots.

A decomposition picks each subcarrier's vectors up to a phase, or a subspace up to a rotation.
Here each is turned to lie closest to its neighbour: along the first symbol, and then in time.

`seen` `[..., T, groups, rows, n]` is what the receiver's `num_rx_ant` antennas see of n vectors,
with the subcarriers of a group stacked in its rows.
"""

import tensorflow as tf

from sionna_hybrid.numerics.derivatives import change
from sionna_hybrid.numerics.internals import is_recorded
from sionna_hybrid.numerics.linalg import angles, phasor, to_complex, unit_norm
from sionna_hybrid.numerics.modes import modes_of


def smoothing_phases(seen: tf.Tensor, num_rx_ant: int) -> tf.Tensor:
    """Factors `[..., T, groups, 1, n]` of modulus 1 that make each column of `seen` smooth."""
    steps = (angles(tf.linalg.diag_part(x)) for x in _overlaps(seen, num_rx_ant))
    in_frequency, in_time = steps
    phases = tf.concat([tf.cumsum(in_frequency, -2), in_time], -3)
    return phasor(-tf.cumsum(phases, -3))[..., None, :]


def smoothing_rotations(seen: tf.Tensor, num_rx_ant: int) -> tf.Tensor:
    """Unitary matrices `[..., T, groups, n, n]` whose product with `seen` is smooth."""
    if seen.shape[-1] == 1:
        return smoothing_phases(seen, num_rx_ant)
    steps = tf.linalg.adjoint(_nearest_unitary(tf.concat(_overlaps(seen, num_rx_ant), -4)))
    first = _running_product(steps[..., :1, :, :, :], -3)
    return _running_product(tf.concat([first, steps[..., 1:, :, :, :]], -4), -4)


def _overlaps(seen: tf.Tensor, num_rx_ant: int) -> tuple[tf.Tensor, tf.Tensor]:
    """With the group before, in the first symbol; and with the symbol before, in the others."""
    first = seen[..., :1, :, :, :]
    # Groups meet at the last subcarrier of one and the first of the next.
    ends, beginnings = first[..., :-1, -num_rx_ant:, :], first[..., 1:, :num_rx_ant, :]
    in_frequency = tf.matmul(ends, beginnings, adjoint_a=True)
    origin = tf.eye(seen.shape[-1], dtype=seen.dtype) + tf.zeros_like(first[..., :1, :1, :])
    in_time = tf.matmul(seen[..., :-1, :, :, :], seen[..., 1:, :, :, :], adjoint_a=True)
    return tf.concat([origin, in_frequency], -3), in_time


def _nearest_unitary(a: tf.Tensor) -> tf.Tensor:
    """U Vᴴ of a = U Σ Vᴴ, which is unitary for a singular matrix too."""
    held = tf.stop_gradient(a)
    gains, right = modes_of(held, a.shape[-1])
    left, scales = tf.linalg.qr(unit_norm(held)[0] @ right)
    left *= phasor(tf.math.angle(tf.linalg.diag_part(scales)))[..., None, :]
    nearest = tf.matmul(left, right, adjoint_b=True)
    if not is_recorded(a):
        return nearest
    # The skew part of a change in `a` turns it.
    moved = tf.matmul(nearest @ right, change(a) @ right, adjoint_a=True)
    values = tf.sqrt(gains)
    turn = (moved - tf.linalg.adjoint(moved)) / to_complex(
        values[..., None] + values[..., None, :] + 1e-6
    )
    return nearest + tf.matmul(nearest @ right @ turn, right, adjoint_b=True)


def _running_product(steps: tf.Tensor, axis: int) -> tf.Tensor:
    """steps[i] @ ... @ steps[0] for each i along `axis`, by doubling."""
    count, shift = steps.shape[axis], 1
    while shift < count:
        done, later = tf.split(steps, [shift, count - shift], axis)
        earlier, _ = tf.split(steps, [count - shift, shift], axis)
        steps, shift = tf.concat([done, later @ earlier], axis), 2 * shift
    return steps
