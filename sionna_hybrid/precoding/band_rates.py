"""Gaussian rates for `ascent`, in which the streams have no parameters of their own.

Each takes `a` `[batch, K, rows, Nrf]`: the channel behind orthonormal beams, over unit noise and
at full power.
"""

from collections.abc import Callable

import tensorflow as tf

from sionna_hybrid.numerics.linalg import eigh, real_embedding
from sionna_hybrid.precoding.ascent import Slopes
from sionna_hybrid.precoding.duality import linear_rates
from sionna_hybrid.precoding.water_filling import water_filling
from sionna_hybrid.rates.curves import stream_curve


def water_filled_rate(a: tf.Tensor, shares: tf.Tensor, _: tf.Tensor | None) -> Slopes:
    """The capacity with as many streams as there are `shares`, whose values do not matter."""
    return _mode_rate(a, shares.shape[-1], water_filling)


def fixed_shares_rate(a: tf.Tensor, shares: tf.Tensor, _: tf.Tensor | None) -> Slopes:
    """The rate with `shares` of the power on the modes, strongest first."""
    return _mode_rate(a, shares.shape[-1], lambda gains: shares[..., : gains.shape[-1]])


def separate_streams_rate(a: tf.Tensor, weights: tf.Tensor, _: tf.Tensor | None) -> Slopes:
    """The weighted sum rate when each row is a stream of unit power, and the others disturb it.

    It is that of an uplink with an LMMSE receiver, whose filters are the beams of RZF.
    """
    rates, slope = linear_rates(a, stream_curve(None))
    return Slopes(tf.reduce_sum(weights * rates, [1, 2]), slope(weights))


def _mode_rate(
    a: tf.Tensor, num_streams: int, allocate: Callable[[tf.Tensor], tf.Tensor]
) -> Slopes:
    is_wide = a.shape[-2] < a.shape[-1]
    tall = tf.linalg.adjoint(a) if is_wide else a
    size = tall.shape[-1]
    count = min(num_streams, size)
    gram = real_embedding(tf.matmul(tall, tall, adjoint_a=True))
    # XLA's eigh has an absolute tolerance.
    total = tf.linalg.trace(gram)[..., None] + 1e-100
    values, vectors = eigh(gram / total[..., None])
    # The embedding lists each value twice. A function of the matrix needs no complex vectors.
    gains = tf.nn.relu(tf.reverse(values, [-1])[..., : 2 * count : 2]) * total
    shares = allocate(gains)
    slopes = tf.repeat(tf.reverse(shares / (1 + shares * gains), [-1]), 2, -1)
    used = vectors[..., -2 * count :]
    weight = tf.matmul(used * slopes[..., None, :], used[..., :size, :], transpose_b=True)
    slope = tall @ tf.complex(weight[..., :size, :], weight[..., size:, :])
    rate = tf.reduce_sum(tf.math.log1p(shares * gains), [1, 2])
    return Slopes(rate, tf.linalg.adjoint(slope) if is_wide else slope)
