"""Rates for `ascent`, in which the streams have no parameters of their own.

Each takes `a` `[batch, K, rows, Nrf]`: the channel behind orthonormal beams, over unit noise and
at full power.
"""

import tensorflow as tf

from sionna_hybrid.design.band import Rate, Slopes
from sionna_hybrid.design.baseband.duality import linear_rates
from sionna_hybrid.design.baseband.water_filling import water_filling
from sionna_hybrid.design.objectives.mi import Goal
from sionna_hybrid.numerics.bands import merged, split
from sionna_hybrid.numerics.linalg import abs2, eigh, real_embedding, to_complex
from sionna_hybrid.rates.alphabet import Alphabet
from sionna_hybrid.rates.curves import Curve, stack_curve, stream_curve
from sionna_hybrid.rates.groups import Grouping


def water_filled_rate(a: tf.Tensor, shares: tf.Tensor, _: tf.Tensor | None) -> Slopes:
    """The capacity with as many streams as there are `shares`, whose values do not matter."""
    return _mode_rate(a, shares.shape[-1], lambda gains: _gaussian(gains, water_filling(gains)))


def fixed_shares_rate(a: tf.Tensor, shares: tf.Tensor, _: tf.Tensor | None) -> Slopes:
    """The rate with `shares` of the power on the modes, strongest first."""
    return _mode_rate(a, shares.shape[-1], lambda gains: _gaussian(gains, shares))


def separate_streams_rate(a: tf.Tensor, weights: tf.Tensor, _: tf.Tensor | None) -> Slopes:
    """The weighted sum rate when each row is a stream of unit power, and the others disturb it.

    It is that of an uplink with an LMMSE receiver, whose filters are the beams of RZF.
    """
    rates, slope = linear_rates(a, stream_curve(None))
    return Slopes(tf.reduce_sum(weights * rates, [1, 2]), slope(weights))


def alphabet_rate(alphabet: Alphabet, goal: Goal) -> Rate:
    """The goal's own rate, for streams that are mixed on the modes by the `packed` P."""
    grouping, size = Grouping.within(goal.max_vectors, alphabet), goal.num_streams
    # An alphabet that is designed axis by axis gains little by stacking, and is dear to rate.
    if not goal.stacks or grouping.per_axis:
        each = stream_curve(alphabet, "bicm" if goal.objective == "bicm" else "mi")

        def of_gains(gains: tf.Tensor, p: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
            shares = tf.reduce_sum(abs2(p), -1)
            rates, slopes = each(shares * gains)
            return tf.reduce_sum(rates, -1), shares * slopes

    else:
        curves = [stack_curve(own, goal.objective) for own in grouping.alphabets(alphabet)]

        def of_gains(gains: tf.Tensor, p: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
            rates, slopes = [], []
            for curve, streams in zip(curves, grouping.slices, strict=True):
                own = p[..., streams]
                rate, slope = curve(
                    tf.matmul(own, to_complex(gains)[..., None] * own, adjoint_a=True)
                )
                rates.append(rate)
                slopes.append(tf.reduce_sum(tf.math.real((own @ slope) * tf.math.conj(own)), -1))
            return tf.add_n(rates), tf.add_n(slopes)

    def rate(a: tf.Tensor, given: tf.Tensor, _: tf.Tensor | None) -> Slopes:
        p = tf.reshape(tf.complex(*tf.split(given, 2, -1)), [-1, size, size])
        return _mode_rate(a, size, lambda gains: split(of_gains(merged(gains), p), a.shape[1]))

    return rate


def packed(p: tf.Tensor) -> tf.Tensor:
    """P `[batch, K, Ns, Ns]` as the real constants of a band."""
    flat = tf.reshape(p, [-1, p.shape[1], p.shape[2] * p.shape[3]])
    return tf.concat([tf.math.real(flat), tf.math.imag(flat)], -1)


def _gaussian(gains: tf.Tensor, shares: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    return tf.reduce_sum(tf.math.log1p(shares * gains), -1), shares / (1 + shares * gains)


def _mode_rate(a: tf.Tensor, num_streams: int, of_gains: Curve) -> Slopes:
    """For each subcarrier's rate, and its slopes, as a function of the modes' gains."""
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
    rates, slopes = of_gains(tf.pad(gains, [[0, 0], [0, 0], [0, num_streams - count]]))
    slopes = tf.repeat(tf.reverse(slopes[..., :count], [-1]), 2, -1)
    used = vectors[..., -2 * count :]
    weight = tf.matmul(used * slopes[..., None, :], used[..., :size, :], transpose_b=True)
    slope = tall @ tf.complex(weight[..., :size, :], weight[..., size:, :])
    return Slopes(tf.reduce_sum(rates, 1), tf.linalg.adjoint(slope) if is_wide else slope)
