"""Sionna's linear and expectation-propagation detectors, in the form of `detection`'s own.

Both work in double precision, since they subtract nearly equal numbers at high SNR.
"""

import functools
from collections.abc import Callable

import tensorflow as tf
from sionna.phy import mimo
from sionna.phy.mapping import Constellation

from sionna_hybrid.numerics.batching import repeat


def lmmse_llr(z: tf.Tensor, r: tf.Tensor, points: tf.Tensor) -> tf.Tensor:
    """LLRs `[batch, T, Ns, bits]` for `z` `[batch, T, Ns]` = `r` x + unit noise."""
    num_bits = points.shape[0].bit_length() - 1
    # Built inside the graph, so that it follows points that train.
    constellation = Constellation("custom", num_bits, points, precision="double")
    block = mimo.LinearDetector(
        "lmmse", "bit", "app", None, None, constellation, precision="double"
    )
    return _run(block, z, r, num_bits)


def ep_llr(z: tf.Tensor, r: tf.Tensor, points: tf.Tensor) -> tf.Tensor:
    """Like `lmmse_llr`, for the `points` of square QAM."""
    num_bits = points.shape[0].bit_length() - 1
    return _run(_ep_block(num_bits), z, r, num_bits)


SIONNAS_DETECTORS = {"lmmse": lmmse_llr, "ep": ep_llr}


@functools.cache
def _ep_block(num_bits: int) -> mimo.EPDetector:
    with tf.init_scope():
        return mimo.EPDetector("bit", num_bits, precision="double")


def _run(block: Callable[..., tf.Tensor], z: tf.Tensor, r: tf.Tensor, num_bits: int) -> tf.Tensor:
    length, num_streams = z.shape[1:]
    r = repeat(r, length)
    noise = tf.eye(num_streams, dtype=z.dtype) + tf.zeros_like(r)
    llr = block(tf.reshape(z, [-1, num_streams]), r, noise)
    return tf.reshape(tf.cast(llr, z.dtype.real_dtype), [-1, length, num_streams, num_bits])
