"""Constellations as the mathematics sees them."""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from sionna_hybrid.numerics.linalg import real_embedding, to_complex


@dataclasses.dataclass(frozen=True)
class Lattice:
    """The points of Gray-labelled square QAM or PAM, known while tracing."""

    points: tuple[complex, ...]

    @property
    def is_real(self) -> bool:
        return all(point.imag == 0 for point in self.points)


class Symbols(NamedTuple):
    """One stream's equally likely points. A point's index, in binary, is its bit label."""

    points: tf.Tensor  # [2 ** num_bits]
    lattice: Lattice | None  # None for points of any shape, which may be trainable

    @property
    def size(self) -> int:
        return self.points.shape[0]

    @property
    def num_bits(self) -> int:
        return self.size.bit_length() - 1

    @property
    def is_qam(self) -> bool:
        return self.lattice is not None and not self.lattice.is_real

    @property
    def is_pam(self) -> bool:
        return self.lattice is not None and self.lattice.is_real

    def axis(self) -> "Symbols":
        """The real part of QAM. It carries the even bits, the other part the odd."""
        assert self.lattice is not None
        half = self.num_bits // 2
        even = bit_labels(half) @ 2 ** np.arange(self.num_bits - 1, 0, -2)
        lattice = Lattice(tuple(complex(self.lattice.points[i].real) for i in even))
        return Symbols(to_complex(tf.math.real(tf.gather(self.points, even))), lattice)


class Alphabet(NamedTuple):
    """The symbols of each stream. Either all are lattices, or all streams have the same."""

    streams: tuple[Symbols, ...]

    @property
    def bits(self) -> tuple[int, ...]:
        return tuple(symbols.num_bits for symbols in self.streams)

    @property
    def num_vectors(self) -> int:
        return 2 ** sum(self.bits)

    @property
    def is_lattice(self) -> bool:
        return self.streams[0].lattice is not None

    @property
    def is_uniform(self) -> bool:
        return len(set(self.bits)) == 1

    @property
    def is_qam(self) -> bool:
        return all(symbols.is_qam for symbols in self.streams)

    @property
    def is_pam(self) -> bool:
        return all(symbols.is_pam for symbols in self.streams)

    def of(self, streams: slice) -> "Alphabet":
        return Alphabet(self.streams[streams])

    def axis(self) -> "Alphabet":
        return Alphabet(tuple(symbols.axis() for symbols in self.streams))

    def vectors(self) -> tf.Tensor:
        """All symbol vectors, `[num_vectors, Ns]`. A vector's index, in binary, is its label."""
        indices = index_vectors([symbols.size for symbols in self.streams]).T
        columns = [tf.gather(s.points, i) for s, i in zip(self.streams, indices, strict=True)]
        return tf.stack(columns, -1)

    def padded(self) -> tf.Tensor:
        """Each stream's points, filled up with zeros, `[Ns, largest size]`."""
        size = 2 ** max(self.bits)
        return tf.stack([tf.pad(s.points, [[0, size - s.size]]) for s in self.streams])


def bit_labels(num_bits: int) -> np.ndarray:
    """The bits of 0 to 2 ** num_bits − 1, highest first: `[2 ** num_bits, num_bits]`."""
    return index_vectors([2] * num_bits)


def index_vectors(sizes: Sequence[int]) -> np.ndarray:
    """All vectors of indices below `sizes`, counting up: `[their product, len(sizes)]`."""
    return np.indices(sizes).reshape(len(sizes), math.prod(sizes)).T


def is_point(sizes: Sequence[int]) -> np.ndarray:
    """Which entries of padded points, `[len(sizes), max(sizes)]`, are no filling."""
    return np.arange(max(sizes)) < np.array(sizes)[:, None]


def real_form(a: tf.Tensor, alphabet: Alphabet) -> tuple[tf.Tensor, tf.Tensor, list[int]]:
    """The same link in real numbers: a channel `[batch, 2 Nr, n · d]`, levels and their counts.

    It has n independent streams of d adjacent columns each, whose padded levels are `[n, M, d]`.
    A QAM stream counts as two.
    """
    num_streams = a.shape[-1]
    channel = real_embedding(a)
    if alphabet.is_pam:
        channel = channel[..., :num_streams]
    else:
        channel = tf.gather(channel, np.arange(2 * num_streams).reshape(2, -1).T.ravel(), axis=-1)
    if alphabet.is_qam:
        alphabet = Alphabet(tuple(axis for axis in alphabet.axis().streams for _ in range(2)))
    points = alphabet.padded()
    parts = [tf.math.real(points)] + [tf.math.imag(points)] * (not alphabet.is_pam)
    return channel, tf.stack(parts, -1), [symbols.size for symbols in alphabet.streams]
