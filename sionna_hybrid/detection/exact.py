"""The posterior of each bit, by summing over all symbol vectors."""

import tensorflow as tf

from sionna_hybrid.numerics.batching import sizes
from sionna_hybrid.numerics.linalg import abs2
from sionna_hybrid.rates.alphabet import Alphabet, bit_labels


def exact_llr(z: tf.Tensor, r: tf.Tensor, alphabet: Alphabet, prior: tf.Tensor | None) -> tf.Tensor:
    """LLRs `[batch, T, bits]` for `z` `[batch, T, Ns]` = `r` x + unit noise.

    `prior` has their shape, and is included in them.
    """
    dtype = z.dtype.real_dtype
    # ‖z‖² − ‖z − r x‖² as one product. Its terms cancel, so it is formed in double precision.
    z, r, x = (tf.cast(v, tf.complex128) for v in (z, r, alphabet.vectors()))
    s = tf.matmul(x, r, transpose_b=True)
    left = [2 * tf.math.real(s), 2 * tf.math.imag(s), -tf.reduce_sum(abs2(s), -1, keepdims=True)]
    right = [tf.math.real(z), tf.math.imag(z), tf.ones_like(z[..., :1], tf.float64)]
    if prior is not None:
        left.append(bit_labels(sum(alphabet.bits)) + tf.zeros_like(left[-1]))
        right.append(tf.cast(prior, tf.float64))
    logits = tf.matmul(tf.concat(left, -1), tf.concat(right, -1), transpose_b=True)
    logits = tf.cast(logits - _peak(logits, 1), dtype)
    return tf.stack(bit_llrs(logits), -1)


def bit_llrs(logits: tf.Tensor) -> list[tf.Tensor]:
    """An LLR `[batch, T]` for each bit of the index of `logits` `[batch, 2 ** bits, T]`.

    Summing out each half of the bits in turn takes two exponentials a vector, however many
    bits there are. Each sum has its own scale, so none underflows at any SNR.
    """
    count, length = sizes(logits)[1:]
    if count == 2:
        return [logits[:, 1] - logits[:, 0]]
    high = 2 ** ((count.bit_length() - 1) // 2)
    grid = tf.reshape(logits, [-1, high, count // high, length])
    return bit_llrs(_log_sum(grid, 2)) + bit_llrs(_log_sum(grid, 1))


def _log_sum(logits: tf.Tensor, axis: int) -> tf.Tensor:
    peak = _peak(logits, axis)
    return tf.math.log(tf.reduce_sum(tf.exp(logits - peak), axis)) + tf.squeeze(peak, axis)


def _peak(logits: tf.Tensor, axis: int) -> tf.Tensor:
    return tf.stop_gradient(tf.reduce_max(logits, axis, keepdims=True))
