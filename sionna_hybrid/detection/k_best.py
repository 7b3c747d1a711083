"""K-best detection, with the order, list and LLRs of Sionna's `KBestDetector`.

That block copies its points when it is built, and so cannot follow a constellation that trains.
"""

import math

import numpy as np
import tensorflow as tf

from sionna_hybrid.numerics.linalg import abs2
from sionna_hybrid.rates.alphabet import Alphabet, bit_labels, is_point

# The LLR of a bit on which the whole list agrees.
_LLR_LIMIT = 20.0


def k_best_llr(z: tf.Tensor, r: tf.Tensor, alphabet: Alphabet, k: int) -> tf.Tensor:
    """Max-log LLRs `[batch, T, bits]` for `z` `[batch, T, Ns]` = `r` x + unit noise."""
    (length, num_streams), size = z.shape[1:], 2 ** max(alphabet.bits)
    order = tf.argsort(tf.reduce_sum(abs2(r), -2), direction="DESCENDING")
    q, r = tf.linalg.qr(tf.gather(r, order, axis=-1, batch_dims=1))
    filling = np.where(is_point([symbols.size for symbols in alphabet.streams]), 0, math.inf)
    all_points = tf.gather(alphabet.padded(), order)
    penalties = tf.gather(tf.constant(filling, z.dtype.real_dtype), order)
    # For each path of the list: what it leaves of z, its squared distance, and its symbols.
    left = (z @ tf.math.conj(q))[:, :, None]
    distances = tf.zeros_like(left[..., 0], z.dtype.real_dtype)
    paths = tf.zeros_like(left[..., :0], tf.int32)
    for stream in reversed(range(num_streams)):
        column, points = r[:, None, None, :, stream], all_points[:, stream]
        steps = abs2(left[..., stream, None] - column[..., stream, None] * points[:, None, None])
        steps += penalties[:, None, None, stream]
        count = distances.shape[-1] * size
        extended = tf.reshape(distances[..., None] + steps, [-1, length, count])
        nearness, chosen = tf.math.top_k(-extended, min(k, count))
        distances, symbols = -nearness, (chosen % size)[..., None]
        left, paths = (tf.gather(x, chosen // size, batch_dims=2) for x in (left, paths))
        left -= column * tf.gather(points, symbols, batch_dims=1)
        paths = tf.concat([symbols, paths], -1)

    is_one = tf.gather(bit_labels(size.bit_length() - 1) == 1, paths)
    distances, absent = distances[..., None, None], tf.constant(math.inf, distances.dtype)
    to_zero = tf.reduce_min(tf.where(is_one, absent, distances), 2)
    to_one = tf.reduce_min(tf.where(is_one, distances, absent), 2)
    llr = tf.clip_by_value(to_zero - to_one, -_LLR_LIMIT, _LLR_LIMIT)
    llr = tf.gather(llr, tf.argsort(order), axis=2, batch_dims=1)
    return tf.concat([llr[:, :, stream, -bits:] for stream, bits in enumerate(alphabet.bits)], -1)
