"""Mercury/water-filling: the best powers for streams of an alphabet that have a mode each.

At the optimum, gain times MMSE is the same on all modes that are on (Lozano, Tulino and Verdú,
2006). The MMSE is the slope of the rate, and comes from its table.
"""

import tensorflow as tf

from sionna_hybrid.numerics.derivatives import change
from sionna_hybrid.numerics.internals import is_recorded
from sionna_hybrid.numerics.interpolation import broken_lines
from sionna_hybrid.numerics.linalg import abs2
from sionna_hybrid.rates.alphabet import Alphabet, Symbols
from sionna_hybrid.rates.quadrature import shortfall_table

# The level is sought among its logarithms, up to this far below the highest possible.
_RANGE, _HALVINGS = 45.0, 30
# In nats. A smaller shortfall comes from noise beyond the quadrature's grid.
_RELIABLE = 1e-9


def mercury_filling(snr: tf.Tensor, alphabet: Alphabet) -> tf.Tensor:
    """Shares of the power, summing to 1, for modes of `snr` `[batch, Ns]`, strongest first."""
    shares, slopes = _filled(tf.stop_gradient(snr), alphabet)
    if not is_recorded(snr):
        return tf.cast(shares, snr.dtype)
    growth = change(snr) / tf.stop_gradient(tf.maximum(snr, 1e-100))
    moves = (slopes - shares) * growth
    # The level moves so that the shares still sum to 1.
    level = tf.reduce_sum(moves, -1, keepdims=True) / tf.reduce_sum(slopes, -1, keepdims=True)
    return shares + moves - slopes * level


def _filled(snr: tf.Tensor, alphabet: Alphabet) -> tuple[tf.Tensor, tf.Tensor]:
    """The shares, and their slopes in the level."""
    distinct = alphabet.streams[:1] if alphabet.is_uniform else alphabet.streams
    grid, depths = (tf.stack(x) for x in zip(*map(_depths, distinct), strict=True))
    gains = tf.maximum(tf.cast(snr, tf.float64), 1e-100)
    handicaps = tf.math.log(gains[:, :1] / gains)

    def shares_at(log_level: tf.Tensor) -> list[tf.Tensor]:
        line = broken_lines(tf.nn.relu(tf.exp(log_level) - handicaps), depths, grid)
        return [x / gains for x in line]

    def halve(step: tf.Tensor, high: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        is_over = tf.reduce_sum(shares_at(high - step)[0], -1, keepdims=True) > 1
        return step / 2, tf.where(is_over, high - step, high)

    # At this level the strongest mode alone takes all the power.
    highest = tf.math.log(broken_lines(gains[:, :1], grid[:1], depths[:1])[0])
    first = tf.constant(_RANGE / 2, tf.float64)
    _, level = tf.while_loop(lambda step, _: step > _RANGE / 2**_HALVINGS, halve, (first, highest))
    shares, slopes = shares_at(level)
    slopes = tf.where(shares > 0, slopes, tf.zeros_like(slopes))
    return shares / tf.reduce_sum(shares, -1, keepdims=True), slopes


def _depths(symbols: Symbols) -> tuple[tf.Tensor, tf.Tensor]:
    """Rising SNRs from 0, and by how much the logarithm of the MMSE has fallen at each."""
    snr, lost = shortfall_table(symbols, "mi")
    logs = tf.math.log(lost + 1e-300)
    decay = tf.maximum((logs[:-1] - logs[1:]) / (snr[1:] - snr[:-1]), 1e-300)
    depths = -(logs[:-1] + logs[1:]) / 2 - tf.math.log(decay)
    snr = (snr[:-1] + snr[1:] - snr[0] - snr[1]) / 2
    # Far out, only the nearest neighbours count, and the MMSE falls like exp(−snr · d² / 4).
    distances = tf.cast(abs2(symbols.points[:, None] - symbols.points), tf.float64)
    tail = snr * tf.reduce_min(tf.where(distances > 0, distances, tf.reduce_max(distances))) / 4
    is_reliable = (lost[1:] > _RELIABLE) & (decay * snr[1] > 1e-12)
    last = tf.reduce_sum(tf.math.cumprod(tf.cast(is_reliable, tf.int32))) - 1
    beyond = tail + tf.gather(depths - tail, last)
    return snr, tf.where(tf.range(snr.shape[0]) <= last, depths, beyond) - depths[0]
