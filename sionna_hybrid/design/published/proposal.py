"""What a method that works on the channel gives.

Its `solve` takes `a` `[batch, K, Nr, Nt]`, the channel over unit noise at unit power. K is 1
unless the method is for bands.
"""

from typing import NamedTuple

import tensorflow as tf


class Proposal(NamedTuple):
    """A method's own precoder, and how it ended."""

    f_rf: tf.Tensor  # [batch, Nt, Nrf]
    f_bb: tf.Tensor | None  # [batch, Nrf, Ns] at any scale; None if `has_baseband` is false
    iterations: tf.Tensor  # [batch]
    converged: tf.Tensor  # [batch]
