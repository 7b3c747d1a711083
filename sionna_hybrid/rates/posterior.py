"""What a received vector leaves unknown of the sent one, by summing over all symbol vectors."""

import math
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from sionna_hybrid.rates.alphabet import bit_labels, index_vectors

# Keeps the logarithm of a probability, and its gradient, finite in single precision.
_TINY = 1e-30


class Draws(NamedTuple):
    """Uses of real links y = r x + noise, with noise of variance ½ in each dimension."""

    r: tf.Tensor  # [batch, n · d, n · d]
    levels: tf.Tensor  # [batch, n, M, d], what each of the n streams may carry, and filling
    sent: tf.Tensor  # [batch, samples, n], indices of levels
    noise: tf.Tensor  # [batch, samples, n · d]
    y: tf.Tensor  # [batch, samples, n · d]
    sizes: list[int]  # how many levels each stream has


def chosen_levels(levels: tf.Tensor, indices: Any) -> tf.Tensor:
    """Each stream's level, `[batch, ..., n, d]`, for `indices` `[batch, ..., n]` or `[..., n]`."""
    _, count, size, d = levels.shape
    flat = tf.reshape(levels, [-1, count * size, d])
    places = indices + np.arange(count) * size
    return tf.gather(flat, places, axis=1, batch_dims=int(tf.is_tensor(indices)))


def exact_entropy(draws: Draws, kind: str, dtype: tf.DType) -> tf.Tensor:
    """The posterior's entropy in nats, `[batch, samples]`: joint, or summed over the bits."""
    count = math.prod(draws.sizes)
    vectors = chosen_levels(draws.levels, index_vectors(draws.sizes))
    vectors = tf.reshape(vectors, [-1, count, draws.r.shape[-1]])
    s = tf.matmul(vectors, draws.r, transpose_b=True)
    # ‖noise‖² − ‖y − s‖² as one product. Its terms cancel, so it is formed in double precision;
    # it is 0 for the sent vector and never above ‖noise‖², so the exponential is safe.
    offset = tf.reduce_sum(tf.square(draws.noise) - tf.square(draws.y), -1, keepdims=True)
    power = tf.reduce_sum(tf.square(s), -1, keepdims=True)
    left = tf.concat([2 * draws.y, -tf.ones_like(offset), offset], -1)
    right = tf.concat([s, power, tf.ones_like(power)], -1)
    logits = tf.cast(tf.matmul(left, right, transpose_b=True), dtype)
    weights = tf.exp(logits)
    if kind == "bicm":
        return bit_entropy(weights, bit_labels(count.bit_length() - 1))
    total = tf.cast(tf.reduce_sum(weights, -1), tf.float64)
    return tf.math.log(total) - tf.cast(tf.reduce_sum(weights * logits, -1), tf.float64) / total


def bit_entropy(weights: tf.Tensor, labels: np.ndarray) -> tf.Tensor:
    """The summed entropies of the bits `labels` `[K, bits]` under `weights` `[..., K]`."""
    sums = weights @ tf.constant(np.concatenate([labels, 1 - labels], -1), weights.dtype)
    sums = tf.cast(sums, tf.float64) + _TINY
    # Each bit's two sums add up to the same total. With their mean, rounding cancels.
    total = tf.reduce_sum(sums, -1) / labels.shape[-1]
    return (
        labels.shape[-1] * tf.math.log(total) - tf.reduce_sum(sums * tf.math.log(sums), -1) / total
    )
