"""The resource elements of a slot: as a list, as a few samples, and in groups of subcarriers."""

import math

import numpy as np
import tensorflow as tf

from sionna_hybrid.design.band import evenly_spread
from sionna_hybrid.design.baseband.zero_forcing import users_stacked
from sionna_hybrid.numerics.linalg import to_complex, unit_norm
from sionna_hybrid.rates.gaussian import noise_scale

# The analog part sees each subcarrier in one symbol, or in more if that gives fewer than this.
_MIN_SAMPLES = 32
# Steps of this share of the slot spread the samples evenly in time, however many there are.
_GOLDEN_RATIO = (math.sqrt(5) - 1) / 2


def over_noise(h: tf.Tensor, no: tf.Tensor) -> tf.Tensor:
    """`h` `[batch, users, T, K, Nr, Nt]` over √`no`."""
    return h * noise_factors(h, no)


def noise_factors(h: tf.Tensor, no: tf.Tensor) -> tf.Tensor:
    """1 / √`no` to multiply `h` with, limited for each user by its typical channel."""
    few = picked(h, samples(*h.shape[2:4]))
    _, num_users, count, num_rx_ant, num_tx_ant = few.shape
    _, norm = unit_norm(tf.reshape(few, [-1, num_users, 1, 1, 1, count * num_rx_ant, num_tx_ant]))
    scale = noise_scale(to_complex(norm / math.sqrt(count))[..., None, None], no)
    return to_complex(scale)[..., None]


def samples(num_symbols: int, num_subcarriers: int, thinned: bool = False) -> np.ndarray:
    """Resource elements from all over the slot; if `thinned`, as few as an ascent looks at."""
    turns = min(num_symbols, math.ceil(_MIN_SAMPLES / num_subcarriers))
    subcarriers = np.repeat(np.arange(num_subcarriers), turns)
    symbols = ((0.5 + np.arange(subcarriers.size) * _GOLDEN_RATIO) % 1 * num_symbols).astype(int)
    if turns == num_symbols:
        symbols = np.tile(np.arange(turns), num_subcarriers)
    elements = symbols * num_subcarriers + subcarriers
    return elements[evenly_spread(elements.size)] if thinned else elements


def picked(a: tf.Tensor, elements: np.ndarray | None) -> tf.Tensor:
    """`[batch, users, T, K, ...]` as `[batch, users, elements, ...]`; by default all of them."""
    flat = tf.reshape(a, [-1, a.shape[1], a.shape[2] * a.shape[3], *a.shape[4:]])
    return flat if elements is None else tf.gather(flat, elements, axis=2)


def listed(a: tf.Tensor, elements: np.ndarray | None = None) -> tf.Tensor:
    """The same with all users' rows in one matrix, `[batch, elements, users · rows, n]`."""
    return users_stacked(picked(a, elements))


def group_of(num_subcarriers: int, size: int) -> np.ndarray:
    """Each subcarrier's group."""
    return np.arange(num_subcarriers) // size


def group_centres(num_subcarriers: int, size: int) -> np.ndarray:
    """Each group's middle subcarrier."""
    firsts = np.arange(0, num_subcarriers, size)
    return (firsts + np.minimum(firsts + size, num_subcarriers)) // 2


def grouped(a: tf.Tensor, size: int) -> tf.Tensor:
    """Each run of `size` subcarriers as one channel with all their rows and their mean gain."""
    if size == 1:
        return a
    count, num_rx_ant, num_beams = a.shape[3:]
    group = group_of(count, size)
    weights = tf.constant(np.bincount(group)[group, None, None] ** -0.5, a.dtype)
    padded = tf.pad(a * weights, [[0, 0]] * 3 + [[0, -count % size], [0, 0], [0, 0]])
    return tf.reshape(padded, [-1, *a.shape[1:3], group[-1] + 1, size * num_rx_ant, num_beams])
