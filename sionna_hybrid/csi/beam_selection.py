"""Choosing beams of a codebook from what a receiver heard of each."""

import tensorflow as tf

from sionna_hybrid.numerics.linalg import abs2, unit_norm

# The share of a beam that may lie in the span of those chosen. The strongest beams of an
# oversampled codebook are neighbours that all serve one path.
_MAX_OVERLAP = 0.25


def strongest_apart(heard: tf.Tensor, beams: tf.Tensor, count: int) -> tf.Tensor:
    """`count` of the unit `beams` `[Nt, size]`, by the shares `heard` `[batch, size]`."""
    overlap, chosen = tf.zeros_like(heard), []
    span = tf.zeros([tf.shape(heard)[0], beams.shape[0], 1], beams.dtype)
    for _ in range(count):
        # If all overlap too much, the one that does least.
        best = tf.argmax(tf.where(overlap <= _MAX_OVERLAP, heard, -overlap), -1)
        chosen.append(tf.gather(tf.transpose(beams), best)[..., None])
        new, _ = unit_norm(chosen[-1] - span @ tf.matmul(span, chosen[-1], adjoint_a=True))
        span = tf.concat([span, new], -1)
        overlap += abs2(tf.math.conj(new[..., 0]) @ beams)
    return tf.concat(chosen, -1)
