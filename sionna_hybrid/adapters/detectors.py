"""Sionna's linear and expectation-propagation detectors, in the form of `detection`'s own.

Both work in double precision, since they subtract nearly equal numbers at high SNR.
"""

import functools

import tensorflow as tf
from sionna.phy import mimo
from sionna.phy.mapping import Constellation, Demapper

from sionna_hybrid.numerics.batching import repeat
from sionna_hybrid.rates.alphabet import Alphabet


def lmmse_llr(z: tf.Tensor, r: tf.Tensor, alphabet: Alphabet) -> tf.Tensor:
    """LLRs `[batch, T, bits]` for `z` `[batch, T, Ns]` = `r` x + unit noise."""
    x_hat, no_eff = mimo.lmmse_equalizer(*_per_use(z, r), precision="double")
    llr = []
    for stream, symbols in enumerate(alphabet.streams):
        # Built inside the graph, so that it follows points that train.
        points = Constellation("custom", symbols.num_bits, symbols.points, precision="double")
        demapper = Demapper("app", constellation=points, precision="double")
        llr.append(demapper(x_hat[:, stream, None], no_eff[:, stream, None]))
    return _like(z, tf.concat(llr, -1), alphabet)


def ep_llr(z: tf.Tensor, r: tf.Tensor, alphabet: Alphabet) -> tf.Tensor:
    """Like `lmmse_llr`, for one square QAM on all streams."""
    return _like(z, _ep_block(alphabet.bits[0])(*_per_use(z, r)), alphabet)


SIONNAS_DETECTORS = {"lmmse": lmmse_llr, "ep": ep_llr}


@functools.cache
def _ep_block(num_bits: int) -> mimo.EPDetector:
    with tf.init_scope():
        return mimo.EPDetector("bit", num_bits, precision="double")


def _per_use(z: tf.Tensor, r: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor]:
    """Sionna's y, h and s."""
    length, num_streams = z.shape[1:]
    z, r = tf.cast(z, tf.complex128), repeat(tf.cast(r, tf.complex128), length)
    return tf.reshape(z, [-1, num_streams]), r, tf.eye(num_streams, dtype=z.dtype) + 0 * r


def _like(z: tf.Tensor, llr: tf.Tensor, alphabet: Alphabet) -> tf.Tensor:
    return tf.reshape(tf.cast(llr, z.dtype.real_dtype), [-1, z.shape[1], sum(alphabet.bits)])
