"""Choosing beams of a codebook from the power that users received on each."""

import tensorflow as tf

from sionna_hybrid.numerics.linalg import abs2, unit_norm

# The share of a beam that may lie in the span of those chosen. The strongest beams of an
# oversampled codebook are neighbours that all serve one path.
_MAX_OVERLAP = 0.25


def strongest_apart(received: tf.Tensor, beams: tf.Tensor) -> tf.Tensor:
    """`count` of the unit `beams` `[Nt, size]`, each by its own row of `received`.

    That is `[batch, count, size]`, and holds shares of the power.
    """
    overlap, chosen = tf.zeros_like(received[:, 0]), []
    span = tf.zeros([tf.shape(received)[0], beams.shape[0], 1], beams.dtype)
    for shares in tf.unstack(received, axis=1):
        # If all overlap too much, the one that does least.
        best = tf.argmax(tf.where(overlap <= _MAX_OVERLAP, shares, -overlap), -1)
        chosen.append(tf.gather(tf.transpose(beams), best)[..., None])
        new, _ = unit_norm(chosen[-1] - span @ tf.matmul(span, chosen[-1], adjoint_a=True))
        span = tf.concat([span, new], -1)
        overlap += abs2(tf.math.conj(new[..., 0]) @ beams)
    return tf.concat(chosen, -1)
