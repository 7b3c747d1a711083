"""Sionna's linear and expectation-propagation detectors, in the form of `detection`'s own.

Both work in double precision, since they subtract nearly equal numbers at high SNR.
"""

import functools
from typing import Any

import tensorflow as tf
from sionna.phy import mimo
from sionna.phy.mapping import Constellation, Demapper

from sionna_hybrid.adapters.installed import sionna
from sionna_hybrid.numerics.batching import repeat
from sionna_hybrid.rates.alphabet import Alphabet


def lmmse_llr(z: tf.Tensor, r: tf.Tensor, alphabet: Alphabet) -> tf.Tensor:
    """LLRs `[batch, T, bits]` for `z` `[batch, T, Ns]` = `r` x + unit noise."""
    points = [tf.cast(symbols.points, tf.complex128) for symbols in alphabet.streams]
    detect = sionna.block_in_graph(_lmmse, [tf.float64] * len(points))
    return _like(z, tf.concat(detect(*_per_use(z, r), *points), -1), alphabet)


def ep_llr(z: tf.Tensor, r: tf.Tensor, alphabet: Alphabet) -> tf.Tensor:
    """Like `lmmse_llr`, for one square QAM on all streams."""
    detector = _ep_block(alphabet.bits[0])
    [llr] = sionna.block_in_graph(lambda *x: [detector(*x)], [tf.float64])(*_per_use(z, r))
    return _like(z, llr, alphabet)


SIONNAS_DETECTORS = {"lmmse": lmmse_llr, "ep": ep_llr}


def _lmmse(y: Any, h: Any, s: Any, *points: Any) -> list[Any]:
    x_hat, no_eff = mimo.lmmse_equalizer(y, h, s, precision="double")
    llr = []
    for stream, own in enumerate(points):
        # Built inside the graph, so that it follows points that train.
        symbols = Constellation("custom", own.shape[0].bit_length() - 1, own, precision="double")
        demapper = Demapper("app", constellation=symbols, precision="double")
        llr.append(demapper(x_hat[:, stream, None], no_eff[:, stream, None]))
    return llr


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
