"""A noise-free stand-in for the rates, cheap enough to design by.

The mutual information falls short of the bits sent by about
mean_m log Σ_k exp(−‖a (x_m − x_k)‖² / 2), the mean over the noise taken inside the logarithm.
Its maximisers reach the same mutual information as those of a Monte Carlo estimate.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from sionna_hybrid.numerics.bands import flat
from sionna_hybrid.rates.alphabet import Alphabet, Lattice, bit_labels, index_vectors

# The logarithm of a term that is left out.
_ABSENT = -1e4


class _Half(NamedTuple):
    """The symbol vectors of some of the streams."""

    differences: np.ndarray  # [D, streams], the distinct x_m − x_k
    neighbours: np.ndarray  # [m, D], 1 where some x_k lies at that difference from x_m
    agreeing: np.ndarray  # the distinct such rows for those x_k that agree with x_m in one bit
    repeats: np.ndarray  # for how many pairs of m and a bit each of those rows stands


def shortfall(gram: tf.Tensor, alphabet: Alphabet, kind: str) -> tf.Tensor:
    """The nats by which the rate falls short of the bits sent, for `gram` = aᴴa `[batch, n, n]`."""
    return (_by_halves if alphabet.is_lattice else _by_pairs)(gram, alphabet, kind)


def work_per_item(alphabet: Alphabet) -> int:
    """The exponentials that `shortfall` takes for one item."""
    if not alphabet.is_lattice:
        return alphabet.num_vectors**2
    first, second = _halves(tuple(symbols.lattice for symbols in alphabet.streams))
    return len(first.differences) * len(second.differences)


def _by_halves(gram: tf.Tensor, alphabet: Alphabet, kind: str) -> tf.Tensor:
    """The mean of log(1 + S), or for BICM of Σ_bits log(1 + S) − log(1 + S_bit).

    S is Σ_k exp(−d²/2) over all other vectors, and S_bit over those that agree in that bit.

    A lattice has few distinct differences. With those of the first streams as rows and those of
    the others as columns, every sum is a product with a table from each side.
    """
    first, second = _halves(tuple(symbols.lattice for symbols in alphabet.streams))
    left, weights, offsets, right = _exponents(first.differences, second.differences)
    height, width = len(first.neighbours), len(second.neighbours)
    # The sums over the rows, and for each table of the columns how much each logarithm counts.
    rows, sides = first.neighbours, [(second.neighbours, np.ones((height, width)))]
    if kind == "bicm":
        rows = np.concatenate([rows, first.agreeing])
        counts = np.r_[np.full(height, sum(alphabet.bits)), -first.repeats]
        sides = [(second.neighbours, np.outer(counts, np.ones(width)))]
        if len(second.agreeing):
            sides.append((second.agreeing, np.outer(-np.ones(height), second.repeats)))
    sides = [(columns, counts / (height * width)) for columns, counts in sides]
    back = np.concatenate([rows[: len(counts)] for _, counts in sides]).T

    def table(values: np.ndarray) -> tf.Tensor:
        # With this axis each item gets its own product. One product for the whole batch would be
        # faster, but it rounds an item differently in each place.
        return tf.constant(values[None], gram.dtype.real_dtype)

    @tf.custom_gradient  # Autodiff would take more products.
    def of_packed(packed: tf.Tensor) -> tuple[tf.Tensor, Callable[[tf.Tensor], tf.Tensor]]:
        form = tf.reshape(packed[:, None] @ table(weights), [-1, *offsets.shape]) + table(offsets)
        closeness = tf.exp(table(left) @ form @ table(right))
        summed = table(rows) @ closeness
        sums = [
            (summed[:, : len(counts)] @ table(columns.T), table(columns), table(counts))
            for columns, counts in sides
        ]

        def gradient(upstream: tf.Tensor) -> tf.Tensor:
            slope = tf.concat([counts / (1 + x) @ columns for x, columns, counts in sums], 1)
            slope = table(left.T) @ ((table(back) @ slope * closeness) @ table(right.T))
            slope = tf.reshape(slope, [-1, 1, offsets.size]) @ table(weights.T)
            return slope[:, 0] * upstream[:, None]

        logs = [tf.reduce_sum(flat(tf.math.log1p(x) * counts), -1) for x, _, counts in sums]
        return tf.add_n(logs), gradient

    return of_packed(flat(tf.math.real(gram) + tf.math.imag(gram)))


def _by_pairs(gram: tf.Tensor, alphabet: Alphabet, kind: str) -> tf.Tensor:
    """Like `_by_halves`, for any points."""
    x = alphabet.vectors()
    image = tf.matmul(x, gram, transpose_b=True)
    x, image = (tf.concat([tf.math.real(v), tf.math.imag(v)], -1) for v in (x, image))
    half_power = tf.reduce_sum(x * image, -1) / 2
    logits = tf.matmul(image, x, transpose_b=True) - half_power[:, None] - half_power[..., None]
    closeness = tf.linalg.set_diag(tf.exp(logits), tf.zeros_like(half_power))
    others = tf.reduce_sum(closeness, -1)
    if kind == "mi":
        return tf.reduce_mean(tf.math.log1p(others), -1)
    labels = tf.constant(bit_labels(sum(alphabet.bits)), gram.dtype.real_dtype)
    opposed = tf.where(labels == 1, closeness @ (1 - labels), closeness @ labels)
    lost = -tf.math.log1p(opposed / (-1 - others[..., None]))
    return tf.reduce_mean(tf.reduce_sum(lost, -1), -1)


def _exponents(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, ...]:
    """Tables for which left · (packed Gram · weights + offsets) · right is −d²/2 of each pair.

    A Hermitian matrix is packed as the sum of its real part, which is symmetric, and its
    imaginary part, which is antisymmetric.
    """
    split, size = first.shape[1], first.shape[1] + second.shape[1]
    left, right = _features(first), _features(second)
    units = np.eye(size**2).reshape(-1, size, size)
    cross = ((1 + 1j) * units + (1 - 1j) * units.transpose(0, 2, 1))[:, :split, split:]
    rows, columns = 1 + 2 * split, 1 + 2 * (size - split)
    weights = np.zeros((size**2, left.shape[1], right.shape[1]))
    weights[:, rows:-1, 0] = units[:, :split, :split].reshape(size**2, -1)
    weights[:, 0, columns:-1] = units[:, split:, split:].reshape(size**2, -1)
    weights[:, 1:rows, 1:columns] = np.block([[cross.real, -cross.imag], [cross.imag, cross.real]])
    # This leaves out the vector itself, beside which the others would round off.
    offsets = np.zeros(weights.shape[1:])
    offsets[-1, -1] = _ABSENT
    return left, weights.reshape(size**2, -1) / -2, offsets, right.T


def _features(d: np.ndarray) -> np.ndarray:
    """Of each difference: 1, its entries, their packed products, and whether it is zero."""
    outer = (d.conj()[:, :, None] * d[:, None]).reshape(len(d), -1)
    return np.column_stack([np.ones(len(d)), d.real, d.imag, outer.real - outer.imag, ~d.any(-1)])


@functools.lru_cache(maxsize=64)
def _halves(lattices: tuple[Lattice, ...]) -> tuple[_Half, _Half]:
    points = [np.array(lattice.points) for lattice in lattices]
    bits = np.cumsum([np.log2(len(x)) for x in points])
    split = 1 + int(np.argmin(np.abs(2 * bits - bits[-1])))
    # Turning every symbol by a right angle (PAM: by a straight one) changes no distance, and
    # only swaps and flips bits. So one quadrant of the first symbol stands for all.
    is_kept = points[0].real > 0
    if not any(lattice.is_real for lattice in lattices):
        is_kept &= points[0].imag > 0
    return _half(points[:split], is_kept), _half(points[split:], np.ones(1, bool))


def _half(points: list[np.ndarray], is_kept: np.ndarray) -> _Half:
    """`is_kept` says from which of the first stream's points distances are measured."""
    indices = index_vectors([len(x) for x in points])
    x = np.zeros(indices.shape, complex)
    for stream, own in enumerate(points):
        x[:, stream] = own[indices[:, stream]]
    labels = bit_labels(len(x).bit_length() - 1)
    kept = np.flatnonzero(np.repeat(is_kept, len(x) // len(is_kept)))
    differences = (x[kept, None] - x).reshape(len(kept) * len(x), -1)
    units = np.array([np.abs(own.real).min() for own in points])
    steps = np.round(differences / units)
    keys = np.column_stack([np.zeros(len(steps)), steps.real, steps.imag]).astype(int)
    _, first, which = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    places = np.arange(len(kept))[:, None], which.reshape(len(kept), len(x))
    neighbours = np.zeros((len(kept), len(first)))
    neighbours[places] = 1
    agreeing = np.zeros((*neighbours.shape, labels.shape[1]))
    agreeing[places] = labels[kept, None] == labels
    rows = agreeing.transpose(2, 0, 1).reshape(-1, len(first))
    return _Half(differences[first], neighbours, *np.unique(rows, axis=0, return_counts=True))
