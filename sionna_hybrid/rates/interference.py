"""Rates of streams that do not meet, and of a receiver that takes others for Gaussian noise."""

import math

import tensorflow as tf

from sionna_hybrid.numerics.linalg import abs2, energy, to_complex
from sionna_hybrid.rates.alphabet import Alphabet
from sionna_hybrid.rates.curves import stream_curve
from sionna_hybrid.rates.estimator import Estimate, Estimator, estimate_rate
from sionna_hybrid.rates.gaussian import gaussian_rate, noise_scale, over_unit_noise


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
    seed: tf.Tensor,
) -> Estimate:
    """The rate of the first `num_streams` of `h_eff` `[batch, Nr, n]`, for `no` `[batch, Nr]`."""
    dtype = no.dtype
    scale = tf.cast(noise_scale(h_eff[:, None], no), tf.float64)
    if alphabet is None:  # Nothing saturates, so no SNR is too high to count.
        exact = tf.cast(tf.where(no > 0, no, tf.ones_like(no)), tf.float64)
        scale = tf.where(no > 0, tf.math.rsqrt(exact), scale)
    a = tf.cast(h_eff, tf.complex128) * to_complex(scale)[..., None]
    own = whitened(a[..., :num_streams], a[..., num_streams:])
    one = tf.ones_like(scale[:, 0])
    if alphabet is None:
        is_clean = tf.reduce_all(no == 0, -1) & (energy(a[..., num_streams:]) == 0)
        rate = gaussian_rate(own, tf.where(is_clean, 0 * one, one))
    elif num_streams == 1:
        rate = stream_curve(alphabet, estimator.kind)(energy(own))[0] / math.log(2)
    else:
        return estimate_rate(own, one, alphabet, estimator, seed)
    return Estimate.exact(tf.cast(rate, dtype))
