"""A noise-free stand-in for the rates, cheap enough to design by.

The mutual information falls short of the bits sent by about
mean_m log Σ_k exp(−‖a (x_m − x_k)‖² / 2), the mean over the noise taken inside the logarithm.
Its maximisers reach the same mutual information as those of a Monte Carlo estimate.
"""

import functools
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from sionna_hybrid.rates.alphabet import Alphabet, Lattice, bit_labels, index_vectors

# The logarithm of a term that is left out.
_ABSENT = -1e4


class _Half(NamedTuple):
    """The symbol vectors of some of the streams."""

    differences: np.ndarray  # [D, streams], the distinct x_m − x_k
    neighbours: np.ndarray  # [m, D], 1 where some x_k lies at that difference from x_m
    opponents: np.ndarray  # [bits · m, D], the same where x_k differs from x_m in that bit


def shortfall(gram: tf.Tensor, alphabet: Alphabet, kind: str) -> tf.Tensor:
    """The nats by which the rate falls short of the bits sent, for `gram` = aᴴa `[batch, n, n]`."""
    sums = _sums_by_halves if alphabet.is_lattice else _sums_by_pairs
    others, opposed = sums(gram, alphabet, kind)
    if opposed is None:
        return tf.reduce_mean(tf.math.log1p(others), -1)
    lost = -tf.math.log1p(-opposed / (1 + others[:, None]))
    return tf.reduce_sum(tf.reduce_mean(lost, -1), -1)


def work_per_item(alphabet: Alphabet) -> int:
    """The exponentials that `shortfall` takes for one item."""
    if not alphabet.is_lattice:
        return alphabet.num_vectors**2
    first, second = _halves(tuple(symbols.lattice for symbols in alphabet.streams))
    return len(first.differences) * len(second.differences)


def _sums_by_halves(
    gram: tf.Tensor, alphabet: Alphabet, kind: str
) -> tuple[tf.Tensor, tf.Tensor | None]:
    """Σ_k exp(−d²/2) over all other vectors `[batch, m]`, and per bit over those opposed in it.

    A lattice has few distinct differences. With those of the first streams as rows and those of
    the others as columns, every sum is a product with a table from each side.
    """
    first, second = _halves(tuple(symbols.lattice for symbols in alphabet.streams))
    weights, offsets, features = _exponents(first.differences, second.differences)

    def table(values: np.ndarray) -> tf.Tensor:
        return tf.constant(values[None], gram.dtype.real_dtype)

    packed = tf.reshape(tf.math.real(gram) + tf.math.imag(gram), [-1, 1, len(weights)])
    rows = tf.reshape(packed @ table(weights), [-1, *offsets.shape]) + table(offsets)
    closeness = tf.exp(rows @ table(features))
    count = len(first.neighbours) * len(second.neighbours)
    summed = table(first.neighbours) @ closeness
    others = tf.reshape(summed @ table(second.neighbours.T), [-1, count])
    if kind == "mi":
        return others, None
    opposed = [table(first.opponents) @ (closeness @ table(second.neighbours.T))]
    for_bits = second.opponents.reshape(-1, *second.neighbours.shape).transpose(0, 2, 1)
    if len(for_bits):
        opposed.append(summed[:, None] @ table(for_bits))
    opposed = [tf.reshape(x, [-1, x.shape[1:].num_elements() // count, count]) for x in opposed]
    return others, tf.concat(opposed, 1)


def _sums_by_pairs(
    gram: tf.Tensor, alphabet: Alphabet, kind: str
) -> tuple[tf.Tensor, tf.Tensor | None]:
    """Like `_sums_by_halves`, for any points."""
    x = alphabet.vectors()
    image = tf.matmul(x, gram, transpose_b=True)
    x, image = (tf.concat([tf.math.real(v), tf.math.imag(v)], -1) for v in (x, image))
    half_power = tf.reduce_sum(x * image, -1) / 2
    logits = tf.matmul(image, x, transpose_b=True) - half_power[:, None] - half_power[..., None]
    closeness = tf.linalg.set_diag(tf.exp(logits), tf.zeros_like(half_power))
    others = tf.reduce_sum(closeness, -1)
    if kind == "mi":
        return others, None
    labels = tf.constant(bit_labels(sum(alphabet.bits)), gram.dtype.real_dtype)
    opposed = tf.where(labels == 1, closeness @ (1 - labels), closeness @ labels)
    return others, tf.linalg.matrix_transpose(opposed)


def _exponents(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, ...]:
    """Tables for which (packed Gram · weights + offsets) · features is −d²/2 of each pair.

    A Hermitian matrix is packed as the sum of its real part, which is symmetric, and its
    imaginary part, which is antisymmetric.
    """
    split, size = first.shape[1], first.shape[1] + second.shape[1]
    units = np.eye(size**2).reshape(-1, size, size)
    grams = ((1 + 1j) * units + (1 - 1j) * units.transpose(0, 2, 1)) / 2
    own = np.einsum("ai,pij,aj->pa", first.conj(), grams[:, :split, :split], first).real
    cross = 2 * first.conj() @ grams[:, :split, split:]
    rest = units[:, None, split:, split:].reshape(size**2, 1, -1).repeat(len(first), 1)
    weights = np.dstack([own, cross.real, -cross.imag, rest, 0 * own]) / -2
    outer = (second.conj()[:, :, None] * second[:, None]).reshape(len(second), -1)
    columns = [np.ones(len(second)), second.real, second.imag, outer.real - outer.imag]
    # The last feature leaves out the vector itself, beside which the others would round off.
    features = np.column_stack([*columns, ~second.any(-1)]).T
    offsets = np.zeros(weights.shape[1:])
    offsets[~first.any(-1), -1] = _ABSENT
    return weights.reshape(size**2, -1), offsets, features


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
    opponents = np.zeros((*neighbours.shape, labels.shape[1]))
    opponents[places] = labels[kept, None] != labels
    return _Half(
        differences[first], neighbours, opponents.transpose(2, 0, 1).reshape(-1, len(first))
    )
