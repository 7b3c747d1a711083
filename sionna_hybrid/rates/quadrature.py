"""The rates of one stream over white noise, by quadrature, and tables of them."""

import functools
import math

import numpy as np
import tensorflow as tf

from sionna_hybrid.numerics.batching import map_in_pieces
from sionna_hybrid.numerics.linalg import abs2
from sionna_hybrid.rates.alphabet import Lattice, Symbols, bit_labels

# Below this range every rate is linear, and above it 1024-QAM is saturated. In these steps,
# straight lines between the logarithms of the odds are off by at most 0.0005 bit.
_SNR = 10 ** (np.arange(-35, 45.1, 0.5) / 10)
# Exponentials in memory at a time.
_PIECE = 2**21


def shortfall_table(symbols: Symbols, kind: str) -> tuple[tf.Tensor, tf.Tensor]:
    """Rising SNRs, and the nats by which the rate `kind` falls short of the bits sent at each."""
    if symbols.lattice is not None:
        return tf.constant(_SNR), tf.constant(_lattice_table(symbols.lattice, kind))
    points = tf.cast(symbols.points, tf.complex128)
    snr = _SNR / tf.reduce_mean(abs2(points))
    width = max(1, _PIECE // (symbols.size**2 * len(_noise_grid(False))))
    lost = map_in_pieces(lambda part: _shortfall(part, points, False, kind), snr, tf.float64, width)
    return snr, tf.ensure_shape(lost, _SNR.shape)


@functools.cache
def _lattice_table(lattice: Lattice, kind: str) -> np.ndarray:
    with tf.init_scope():
        symbols = Symbols(tf.constant(lattice.points, tf.complex128), lattice)
        axis = symbols.axis() if symbols.is_qam else symbols
        pieces = np.array_split(_SNR, math.ceil(len(_SNR) * axis.size**2 * 128 / _PIECE))
        lost = [_shortfall(tf.constant(snr), axis.points, True, kind) for snr in pieces]
        return np.concatenate(lost) * (2 if symbols.is_qam else 1)


def _noise_grid(is_real: bool) -> np.ndarray:
    """Evenly spaced values of unit noise. At high SNR only the far tails cause errors."""
    if is_real:
        return np.linspace(-6, 6, 128).astype(complex)
    axis = np.linspace(-5, 5, 32)
    grid = (axis[:, None] + 1j * axis).ravel()
    return grid[np.abs(grid) <= 5]


def _shortfall(snr: tf.Tensor, points: tf.Tensor, is_real: bool, kind: str) -> tf.Tensor:
    grid, size = _noise_grid(is_real), points.shape[0]
    density = np.exp(-(np.abs(grid) ** 2))
    differences = (points[:, None] - points)[..., None]
    drift = 2 * tf.math.real(differences * grid.conj())
    snr = snr[:, None, None, None]
    odds = tf.exp(-snr * abs2(differences) - tf.sqrt(snr) * drift) * (1 - np.eye(size))[..., None]
    if kind == "mi":
        lost = tf.math.log1p(tf.reduce_sum(odds, 2))
    else:
        labels = bit_labels(size.bit_length() - 1)
        differ = (labels[:, :, None] != labels.T).astype(float)
        lost = tf.reduce_sum(
            tf.math.log1p(tf.matmul(differ, odds) / (1 + tf.matmul(1 - differ, odds))), 2
        )
    return tf.reduce_sum(tf.reduce_mean(lost, 1) * (density / density.sum()), -1)
