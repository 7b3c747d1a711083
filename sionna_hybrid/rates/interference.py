"""Rates of streams that do not meet, and of a receiver that takes others for Gaussian noise."""

import math

import tensorflow as tf

from sionna_hybrid.numerics.batching import where_needed
from sionna_hybrid.numerics.linalg import abs2, energy, epsilon, to_complex, unit_norm
from sionna_hybrid.rates.alphabet import Alphabet
from sionna_hybrid.rates.curves import stream_curve
from sionna_hybrid.rates.estimator import Estimate, Estimator, Seed, estimate_rate
from sionna_hybrid.rates.gaussian import gaussian_rate, noise_scale, over_unit_noise

# Of two amplitudes at one receiver, so that their squares stay within double precision.
_LEAST_RATIO = 1e-100


def whitened(own: tf.Tensor, others: tf.Tensor) -> tf.Tensor:
    """The channel `own` `[batch, Nr, Ns]` once unit noise and `others` are made white."""
    if not others.shape[-1]:
        return own
    identity = tf.eye(own.shape[-2], batch_shape=tf.shape(own)[:1], dtype=own.dtype)
    # Unlike the covariance, the stack keeps the noise however strong the others are.
    root = tf.linalg.qr(tf.concat([tf.linalg.adjoint(others), identity], -2)).r
    return tf.linalg.triangular_solve(root, own, lower=False, adjoint=True)


def parallel_rate(h_eff: tf.Tensor, no: tf.Tensor, alphabet: Alphabet, kind: str) -> tf.Tensor:
    """The rate `kind` of streams whose columns of `h_eff` `[batch, Nr, Ns]` are orthogonal."""
    snr = tf.reduce_sum(abs2(over_unit_noise(h_eff, no)), -2)
    return tf.cast(tf.reduce_sum(stream_curve(alphabet, kind)(snr)[0], -1) / math.log(2), no.dtype)


def rate_among_others(
    h_eff: tf.Tensor,
    no: tf.Tensor,
    num_streams: int,
    alphabet: Alphabet | None,
    estimator: Estimator,
    seed: Seed,
) -> Estimate:
    """The rate of the first `num_streams` of `h_eff` `[batch, Nr, n]`, for `no` `[batch, Nr]`."""
    if alphabet is None:
        return Estimate.exact(_gaussian_rate_among_others(h_eff, no, num_streams))
    scale = tf.cast(noise_scale(h_eff[:, None], no), tf.float64)
    a = tf.cast(h_eff, tf.complex128) * to_complex(scale)[..., None]
    own = whitened(a[..., :num_streams], a[..., num_streams:])
    if num_streams > 1:
        return estimate_rate(own, tf.ones_like(scale[:, 0]), alphabet, estimator, seed)
    rate = stream_curve(alphabet, estimator.kind)(energy(own))[0] / math.log(2)
    return Estimate.exact(tf.cast(rate, no.dtype))


def _gaussian_rate_among_others(h_eff: tf.Tensor, no: tf.Tensor, num_streams: int) -> tf.Tensor:
    """Nothing saturates, so no SNR is too high to count. At `no` = 0 it is the limit."""
    h, variance = tf.cast(h_eff, tf.complex128), tf.cast(no, tf.float64)
    is_noisy = variance > 0
    deviation = tf.sqrt(tf.where(is_noisy, variance, tf.ones_like(variance)))
    # Below this share of a column, a part of it may be rounding.
    resolution = max(24 * epsilon(h_eff.dtype), 1e-12)

    def rate(h: tf.Tensor, deviation: tf.Tensor) -> tf.Tensor:
        a = h * to_complex(1 / deviation)[..., None]
        own = whitened(a[..., :num_streams], a[..., num_streams:])
        return gaussian_rate(own, tf.ones_like(deviation[:, 0]))

    # What the antennas without noise receive, as columns of norm 1.
    clean = tf.where(is_noisy[..., None], tf.zeros_like(h), tf.stop_gradient(h))
    columns, norms = unit_norm(tf.linalg.matrix_transpose(clean)[..., None])
    columns = tf.linalg.matrix_transpose(columns[..., 0])

    def grows() -> tf.Tensor:
        """A dimension that no interferer reaches gains two bits from half the deviation."""
        level = tf.ones_like(deviation) * resolution
        return rate(columns, level / 2) - rate(columns, level) > 1

    never = tf.zeros_like(is_noisy[:, 0])
    is_unbounded = where_needed(~tf.reduce_all(is_noisy, -1), grows, never)
    # Where the limit is finite, noise far below all else that is received gives it.
    levels = tf.concat([norms, tf.sqrt(tf.stop_gradient(variance))], -1)
    strongest = tf.reduce_max(levels, -1, keepdims=True)
    weakest = tf.reduce_min(tf.where(levels > 0, levels, strongest), -1, keepdims=True)
    faint = resolution * tf.maximum(weakest, _LEAST_RATIO * strongest)
    finite = rate(h, tf.where(is_noisy | (faint == 0), deviation, faint))
    return tf.cast(tf.where(is_unbounded, tf.constant(math.inf, tf.float64), finite), no.dtype)
