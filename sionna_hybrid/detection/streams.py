"""A detector on the smallest problem that holds all that `y` says."""

import dataclasses
import functools
from collections.abc import Callable

import tensorflow as tf

from sionna_hybrid.detection.exact import exact_llr
from sionna_hybrid.detection.k_best import k_best_llr
from sionna_hybrid.numerics.batching import map_in_pieces, repeat, sizes, where_needed
from sionna_hybrid.numerics.linalg import scaled, to_complex
from sionna_hybrid.rates.alphabet import Alphabet, Symbols
from sionna_hybrid.rates.gaussian import noise_scale
from sionna_hybrid.rates.groups import CHEAP_VECTORS, Grouping

# Candidates in memory at a time, and channel uses that share a piece.
_PIECE = 2**20
_BLOCK = 64


@dataclasses.dataclass(frozen=True)
class Receiver:
    """Which detector to run."""

    detector: str
    k: int
    max_vectors: int
    # For a detector that is not ours: (z, r, alphabet) -> LLRs, like `exact_llr` without a prior.
    foreign: Callable[[tf.Tensor, tf.Tensor, Alphabet], tf.Tensor] | None = None

    def using(self, detector: str) -> "Receiver":
        """The same, with `detector` in the place of "auto"."""
        return dataclasses.replace(self, detector=detector) if self.detector == "auto" else self


def detect(
    y: tf.Tensor,
    h_eff: tf.Tensor,
    no: tf.Tensor,
    alphabet: Alphabet,
    receiver: Receiver,
    prior: tf.Tensor | None = None,
) -> tf.Tensor:
    """LLRs `[batch, T, bits]` for `y` `[batch, T, Nr]`; `prior` has their shape."""
    scale = noise_scale(h_eff, no)
    y, a = scaled(y, scale), scaled(h_eff, scale)
    is_auto = receiver.detector == "auto"
    if not is_auto or (grouping := Grouping.within(receiver.max_vectors, alphabet)).is_whole:
        return _run(receiver.using("ml"), y, a, alphabet, prior)

    jointly = receiver.using("ml" if alphabet.num_vectors <= CHEAP_VECTORS else "kbest")
    exact = receiver.using("ml")
    splits = grouping.holds_for(tf.cast(tf.stop_gradient(a), tf.complex128))
    llr = tf.zeros([*sizes(y)[:2], sum(alphabet.bits)], no.dtype)
    llr = where_needed(splits, lambda: _by_groups(exact, y, a, alphabet, grouping, prior), llr)
    return where_needed(~splits, lambda: _run(jointly, y, a, alphabet, prior), llr)


def _by_groups(
    exact: Receiver,
    y: tf.Tensor,
    a: tf.Tensor,
    alphabet: Alphabet,
    grouping: Grouping,
    prior: tf.Tensor | None,
) -> tf.Tensor:
    """Maximum likelihood on each group, and each axis of QAM, alone."""
    parts, widths = [], [sum(alphabet.bits[streams]) for streams in grouping.slices]
    priors = [None] * len(widths) if prior is None else tf.split(prior, widths, -1)
    groups = zip(grouping.slices, grouping.alphabets(alphabet), priors, strict=True)
    for streams, carried, own in groups:
        if not grouping.per_axis:
            parts.append(_run(exact, y, a[..., streams], carried, own))
            continue
        # Turning y by a right angle makes the imaginary parts the real ones.
        both = _stacked(tf.concat([y, -1j * y], 1), -1)
        own = None if own is None else tf.concat([own[..., 0::2], own[..., 1::2]], 1)
        llr = _run(exact, both, _stacked(a[..., streams], -2), carried, own)
        interleaved = tf.stack(tf.split(llr, 2, 1), -1)
        parts.append(tf.reshape(interleaved, [*sizes(y)[:2], 2 * llr.shape[2]]))
    return tf.concat(parts, 2)


def _stacked(x: tf.Tensor, axis: int) -> tf.Tensor:
    return to_complex(tf.concat([tf.math.real(x), tf.math.imag(x)], axis))


def _run(
    receiver: Receiver, y: tf.Tensor, a: tf.Tensor, alphabet: Alphabet, prior: tf.Tensor | None
) -> tf.Tensor:
    """One detector on all columns of `a`, in pieces."""
    (batch, length), num_streams = sizes(y)[:2], a.shape[-1]
    name = receiver.detector
    z, r = _reduced(y, a)
    largest, num_bits = max(alphabet.bits), sum(alphabet.bits)
    each = (receiver.k if name == "kbest" else largest) * 2**largest
    work = 4 * alphabet.num_vectors if name == "ml" else num_streams * each
    block = max(1, min(_BLOCK, _PIECE // work, y.shape[1] or _BLOCK))
    count = (length + block - 1) // block

    def in_blocks(x: tf.Tensor) -> tf.Tensor:
        padding = [[0, 0], [0, count * block - length], *[[0, 0]] * (x.shape.rank - 2)]
        return tf.reshape(tf.pad(x, padding), [batch * count, block, *x.shape[2:]])

    items = {"z": in_blocks(z), "r": repeat(r, count)}
    if prior is not None and name == "ml":
        items["prior"] = in_blocks(prior)
    if not alphabet.is_lattice:  # As an item, so that gradients reach the points.
        items["points"] = tf.tile(alphabet.streams[0].points[None], [batch * count, 1])
    one_piece = functools.partial(_detect_piece, receiver, alphabet)
    llr = map_in_pieces(one_piece, items, a.dtype.real_dtype, max(1, _PIECE // (block * work)))
    llr = tf.reshape(llr, [batch, count * block, num_bits])[:, :length]
    llr = tf.ensure_shape(llr, [None, y.shape[1], num_bits])
    # The other detectors cannot use a prior, so their own findings only add to it.
    return llr if prior is None or name == "ml" else llr + prior


def _reduced(y: tf.Tensor, a: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """`y` and `a` projected on Ns dimensions that hold the signal. The noise stays white."""
    missing = a.shape[-1] - a.shape[-2]
    if missing >= 0:
        return tf.pad(y, [[0, 0], [0, 0], [0, missing]]), tf.pad(a, [[0, 0], [0, missing], [0, 0]])
    q = tf.linalg.qr(tf.stop_gradient(a)).q
    return y @ tf.math.conj(q), tf.matmul(q, a, adjoint_a=True)


def _detect_piece(receiver: Receiver, alphabet: Alphabet, items: dict[str, tf.Tensor]) -> tf.Tensor:
    z, r = items["z"], items["r"]
    lattices = [symbols.lattice for symbols in alphabet.streams]
    points = [
        tf.constant(x.points, z.dtype) if x else tf.reduce_mean(items["points"], 0)
        for x in lattices
    ]
    alphabet = Alphabet(tuple(map(Symbols, points, lattices)))
    if receiver.detector == "ml":
        return exact_llr(z, r, alphabet, items.get("prior"))
    # A stream without any gain would make the others divide zero by zero.
    r += 1e-6 * tf.eye(r.shape[-1], dtype=r.dtype)
    if receiver.foreign is not None:
        return receiver.foreign(z, r, alphabet)
    return k_best_llr(z, r, alphabet, receiver.k)
