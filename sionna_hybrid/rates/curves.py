"""An alphabet's rates as cheap, smooth functions, for loops that weigh one link against another."""

import functools
import math
from collections.abc import Callable

import numpy as np
import tensorflow as tf

from sionna_hybrid.numerics.batching import map_in_pieces
from sionna_hybrid.numerics.linalg import abs2, to_complex
from sionna_hybrid.rates.alphabet import Alphabet, Lattice
from sionna_hybrid.rates.bound import shortfall, work_per_item

# From an SNR or a Gram matrix to nats, and to their derivative in it.
Curve = Callable[[tf.Tensor], tuple[tf.Tensor, tf.Tensor]]

# Below this range every rate is linear, and above it 1024-QAM is saturated. In these steps,
# straight lines between the logarithms of the odds are off by at most 0.0005 bit.
_LOG_SNR = np.arange(-35, 45.1, 0.5) * math.log(10) / 10
# Exponentials in memory at a time.
_PIECE = 2**21


def stream_curve(alphabet: Alphabet | None) -> Curve:
    """The mutual information of one stream at any SNR `[...]`, in double precision."""
    if alphabet is None:
        return lambda snr: (tf.math.log1p(snr), 1 / (1 + snr))
    total, (log_snr, exact, _) = alphabet.num_bits * math.log(2), _tables(alphabet)

    def curve(snr: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        snr = tf.maximum(snr, 1e-100)
        odds, steepness = _interpolated(tf.math.log(snr), log_snr, exact)
        rate = total * tf.sigmoid(odds)
        return rate, rate * tf.sigmoid(-odds) * steepness / snr

    return curve


def stack_curve(alphabet: Alphabet, kind: str) -> Curve:
    """The rate `kind` of streams with the Gram matrices `[batch, n, n]`, in double precision.

    The noise-free bound ranks the mixes on one link well, but saturates up to 3 dB early. So it is
    bent to be exact for equal, parallel streams.
    """
    _, exact, bound = _tables(alphabet)

    def lost_and_slope(gram: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        with tf.GradientTape(watch_accessed_variables=False) as tape:
            tape.watch(gram)
            lost = shortfall(gram, alphabet, kind)
        return lost, tape.gradient(lost, gram)

    def curve(gram: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        size, dtype = gram.shape[-1], alphabet.points.dtype
        total = size * alphabet.num_bits * math.log(2)
        width = max(1, _PIECE // work_per_item(alphabet, size, kind))
        found = map_in_pieces(
            lost_and_slope, tf.cast(gram, dtype), (dtype.real_dtype, dtype), width
        )
        lost, slope = tf.cast(found[0], tf.float64) + 1e-30, tf.cast(found[1], tf.complex128)
        kept = tf.maximum(total - lost, 1e-9)
        odds, steepness = _interpolated(tf.math.log(kept / lost), bound, exact)
        rate = total * tf.sigmoid(odds)
        factor = rate * tf.sigmoid(-odds) * steepness * total / (kept * lost)
        return rate, (slope + tf.linalg.adjoint(slope)) * to_complex(-factor / 2)[:, None, None]

    return curve


def _tables(alphabet: Alphabet) -> tuple[tf.Tensor, ...]:
    """log SNR, and the log odds of bits kept to bits lost: exact, and by the bound."""
    if alphabet.lattice is None:
        return _tabulated(alphabet._replace(points=tf.cast(alphabet.points, tf.complex128)))
    return tuple(tf.constant(table) for table in _lattice_tables(alphabet.lattice))


@functools.cache
def _lattice_tables(lattice: Lattice) -> list[np.ndarray]:
    with tf.init_scope():
        alphabet = Alphabet(tf.constant(lattice.points, tf.complex128), lattice)
        return [table.numpy() for table in _tabulated(alphabet)]


def _tabulated(alphabet: Alphabet) -> tuple[tf.Tensor, ...]:
    log_snr = _LOG_SNR - tf.math.log(tf.reduce_mean(abs2(alphabet.points)))
    gram = to_complex(tf.exp(log_snr))[:, None, None]
    # The two axes of QAM have the same odds as the whole.
    carried = alphabet.axis() if alphabet.is_qam else alphabet

    def odds(kind: str) -> tf.Tensor:
        width = max(1, _PIECE // work_per_item(carried, 1, kind))
        lost = map_in_pieces(lambda part: shortfall(part, carried, kind), gram, tf.float64, width)
        lost = tf.ensure_shape(lost, _LOG_SNR.shape)
        # A floor that keeps falling, so that the table rises strictly where `lost` underflows.
        return tf.math.log(
            (carried.num_bits * math.log(2) - lost) / (lost + 1e-20 / np.exp(_LOG_SNR))
        )

    return log_snr, odds("mercury"), odds("mi")


def _interpolated(x: tf.Tensor, xs: tf.Tensor, ys: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """The broken line through rising `xs` and `ys`, continued at both ends, and its slope."""
    index = tf.reshape(tf.searchsorted(xs[1:-1], tf.reshape(x, [-1])), tf.shape(x))
    slope = tf.gather((ys[1:] - ys[:-1]) / (xs[1:] - xs[:-1]), index)
    return tf.gather(ys, index) + slope * (x - tf.gather(xs, index)), slope
