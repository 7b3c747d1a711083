"""Each stream's beam has norm 1, since a scheduler sets its power."""

import tensorflow as tf

from sionna_hybrid.design.constraints import Constraint, with_same_gram
from sionna_hybrid.numerics.linalg import abs2, to_complex


class UnitBeams(Constraint):
    """A stream that is off stays off."""

    def applied(self, f_rf: tf.Tensor | None, f_bb: tf.Tensor) -> tf.Tensor:
        sent = tf.reduce_sum(abs2(with_same_gram(f_rf, f_bb)), -2, keepdims=True)
        return f_bb * to_complex(tf.math.rsqrt(sent + tf.cast(sent <= 1e-12, sent.dtype)))
