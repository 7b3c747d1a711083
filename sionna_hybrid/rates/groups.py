"""Groups of streams small enough to enumerate, and whether a channel keeps them apart."""

import dataclasses
import itertools

import numpy as np
import tensorflow as tf

from sionna_hybrid.numerics.checks import check_limit
from sionna_hybrid.numerics.linalg import abs2, energy, to_complex
from sionna_hybrid.rates.alphabet import Alphabet

DEFAULT_MAX_VECTORS = 256
# Up to here a sum over all symbol vectors is about as fast as the approximations.
CHEAP_VECTORS = 4096
MAX_EXACT_VECTORS = 65536
# Of all streams in one channel use. A graph with so many groups takes a minute to trace.
MAX_GROUPED_BITS = 384
# Ignoring cross-talk of this energy, relative to signal plus noise, moves a rate by 0.001 bit.
MAX_LEAKAGE = 1e-3


@dataclasses.dataclass(frozen=True)
class Grouping:
    """Runs of adjacent streams that are designed, rated and detected on their own."""

    sizes: tuple[int, ...]
    per_axis: bool  # the real and imaginary parts of QAM are kept apart too

    @classmethod
    def within(cls, max_vectors: int, alphabet: Alphabet) -> "Grouping":
        """The fewest groups, of nearly equal sizes, with at most `max_vectors` vectors each."""
        bits = alphabet.bits
        check_limit(
            f"The sum of `num_bits_per_symbol` over {len(bits)} streams",
            sum(bits),
            MAX_GROUPED_BITS,
            'Beyond it, use objective="mercury", detector="lmmse" and the Gaussian rate.',
        )
        per_axis = alphabet.is_qam and 2 ** sum(sorted(bits)[-2:]) > max_vectors
        limit = (max_vectors.bit_length() - 1) * (2 if per_axis else 1)
        for count in range(1, len(bits) + 1):
            groups = np.array_split(bits, count)
            if all(len(group) == 1 or group.sum() <= limit for group in groups):
                break
        return cls(tuple(map(len, groups)), per_axis)

    @property
    def is_whole(self) -> bool:
        return len(self.sizes) == 1 and not self.per_axis

    @property
    def slices(self) -> list[slice]:
        ends = itertools.accumulate(self.sizes)
        return [slice(end - size, end) for end, size in zip(ends, self.sizes, strict=True)]

    def alphabets(self, alphabet: Alphabet) -> list[Alphabet]:
        """What each group carries."""
        carried = alphabet.axis() if self.per_axis else alphabet
        return [carried.of(streams) for streams in self.slices]

    def holds_for(self, a: tf.Tensor) -> tf.Tensor:
        """Whether `a` `[batch, Nr, Ns]`, over unit noise, keeps the groups apart."""
        gram = tf.matmul(a, a, adjoint_a=True)
        group = tf.repeat(tf.range(len(self.sizes)), self.sizes)
        kept = to_complex(tf.math.real(gram)) if self.per_axis else gram
        kept = tf.where(group[:, None] == group, kept, tf.zeros_like(kept))
        # Cross-talk matters most in the directions in which a group is weak, so whiten it.
        level = tf.maximum(tf.reduce_sum(abs2(a), -2) * 1e-13, 1)
        root = tf.linalg.cholesky(kept + tf.linalg.diag(to_complex(level)))
        half = tf.linalg.triangular_solve(root, gram - kept)
        leakage = energy(tf.linalg.triangular_solve(root, tf.linalg.adjoint(half)))
        signal = tf.minimum(energy(a), 1)
        return leakage <= MAX_LEAKAGE * signal


def check_enumerable(alphabet: Alphabet, limit: int, what: str, way: str) -> None:
    """Refuses to enumerate more than `limit` symbol vectors, naming the `way` that works."""
    count, bits = alphabet.num_vectors, alphabet.bits
    if count > limit:
        raise ValueError(
            f"{what} would enumerate {count:,} symbol vectors (`num_bits_per_symbol`="
            f"{bits[0] if alphabet.is_uniform else bits}, `num_streams`={len(bits)}), "
            f"and the limit is {limit:,}. {way}"
        )
