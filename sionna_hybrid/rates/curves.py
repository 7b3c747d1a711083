"""An alphabet's rates as cheap, smooth functions, for loops that weigh one link against another."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import tensorflow as tf

from sionna_hybrid.numerics.batching import map_in_pieces, sizes
from sionna_hybrid.numerics.interpolation import broken_lines
from sionna_hybrid.numerics.linalg import to_complex
from sionna_hybrid.rates.alphabet import Alphabet
from sionna_hybrid.rates.bound import shortfall, work_per_item
from sionna_hybrid.rates.quadrature import shortfall_table

# From an SNR or a Gram matrix to nats, and to their derivative in it.
Curve = Callable[[tf.Tensor], tuple[tf.Tensor, tf.Tensor]]

# Exponentials in memory at a time.
_PIECE = 2**21


def stream_curve(alphabet: Alphabet | None, kind: str = "mi") -> Curve:
    """Each stream's rate at its SNR `[..., streams]`, in double precision.

    The last axis may hold the alphabet's streams several times in a row.
    """
    if alphabet is None:
        return lambda snr: (tf.math.log1p(snr), 1 / (1 + snr))
    distinct = alphabet.streams[:1] if alphabet.is_uniform else alphabet.streams
    tables = [shortfall_table(symbols, kind) for symbols in distinct]
    totals = np.array([symbols.num_bits * math.log(2) for symbols in distinct])
    grid = tables[0][0]
    exact = _log_odds(totals[:, None], tf.stack([lost for _, lost in tables]), grid)

    def curve(snr: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        flat = tf.maximum(tf.reshape(snr, [-1, len(totals)]), 1e-100)
        odds, steepness = broken_lines(tf.math.log(flat), tf.math.log(grid)[None], exact)
        rate = totals * tf.sigmoid(odds)
        slope = rate * tf.sigmoid(-odds) * steepness / flat
        return tf.reshape(rate, sizes(snr)), tf.reshape(slope, sizes(snr))

    return curve


def stack_curve(alphabet: Alphabet, kind: str) -> Curve:
    """The rate `kind` of streams with the Gram matrices `[batch, n, n]`, in double precision.

    The noise-free bound ranks the mixes on one link well, but saturates up to 3 dB early. So it is
    bent to be exact for equal, parallel streams.
    """
    total, dtype = sum(alphabet.bits) * math.log(2), alphabet.streams[0].points.dtype
    width = max(1, _PIECE // work_per_item(alphabet))
    exact, bound = _parallel_odds(alphabet)

    def lost_and_slope(gram: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        with tf.GradientTape(watch_accessed_variables=False) as tape:
            tape.watch(gram)
            lost = shortfall(gram, alphabet, kind)
        return lost, tape.gradient(lost, gram)

    def curve(gram: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        found = map_in_pieces(
            lost_and_slope, tf.cast(gram, dtype), (dtype.real_dtype, dtype), width
        )
        lost, slope = tf.cast(found[0], tf.float64) + 1e-30, tf.cast(found[1], tf.complex128)
        kept = tf.maximum(total - lost, 1e-9)
        line = broken_lines(tf.math.log(kept / lost)[:, None], bound[None], exact[None])
        odds, steepness = (x[:, 0] for x in line)
        rate = total * tf.sigmoid(odds)
        factor = rate * tf.sigmoid(-odds) * steepness * total / (kept * lost)
        return rate, (slope + tf.linalg.adjoint(slope)) * to_complex(-factor / 2)[:, None, None]

    return curve


def _parallel_odds(alphabet: Alphabet) -> tuple[tf.Tensor, tf.Tensor]:
    """Of parallel streams of one rising SNR: the exact `_log_odds`, and those by the bound."""
    distinct = alphabet.streams[:1] if alphabet.is_uniform else alphabet.streams
    exact, bound = [], []
    for symbols in distinct:
        snr, lost = shortfall_table(symbols, "mi")
        alone = Alphabet((symbols._replace(points=tf.cast(symbols.points, tf.complex128)),))
        exact.append(lost)
        bound.append(shortfall(to_complex(snr)[:, None, None], alone, "mi"))
    total = sum(symbols.num_bits for symbols in distinct) * math.log(2)
    return _log_odds(total, tf.add_n(exact), snr), _log_odds(total, tf.add_n(bound), snr)


def _log_odds(total: Any, lost: tf.Tensor, snr: tf.Tensor) -> tf.Tensor:
    """Of nats kept to nats lost. The floor keeps them rising where `lost` underflows."""
    return tf.math.log((total - lost) / (lost + 1e-16 * snr[0] / snr))
