"""Wᴴ W = I, so that a combiner's outputs have the antennas' white noise."""

import tensorflow as tf

from sionna_hybrid.design.analog import orthonormal
from sionna_hybrid.design.constraints import Constraint, with_same_gram


class WhiteNoise(Constraint):
    """Orthonormal columns, or zero ones where the RF chains repeat each other."""

    def applied(self, f_rf: tf.Tensor | None, f_bb: tf.Tensor) -> tf.Tensor:
        return f_bb @ orthonormal(with_same_gram(f_rf, f_bb))[1]
