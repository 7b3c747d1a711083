"""Sionna's detectors on the smallest problem that holds all that `y` says."""

import copy
import dataclasses
import functools
from typing import Any

import numpy as np
import tensorflow as tf
from sionna.phy import Object, mimo
from sionna.phy.mapping import Constellation

from sionna_hybrid.calls.batch import sizes
from sionna_hybrid.numerics.batching import map_in_pieces, repeat, where_needed
from sionna_hybrid.numerics.linalg import scaled, to_complex
from sionna_hybrid.rates.alphabet import Alphabet, Lattice, index_vectors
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


def detect(
    y: tf.Tensor,
    h_eff: tf.Tensor,
    no: tf.Tensor,
    alphabet: Alphabet,
    receiver: Receiver,
    prior: tf.Tensor | None = None,
) -> tf.Tensor:
    """LLRs `[batch, T, Ns, bits]` for `y` `[batch, T, Nr]`; `prior` has their shape."""
    scale = noise_scale(h_eff, no)
    y, a = scaled(y, scale), scaled(h_eff, scale)
    num_streams = a.shape[-1]
    grouping = Grouping.within(receiver.max_vectors, alphabet, num_streams)
    if receiver.detector != "auto" or grouping.is_whole:
        name = "ml" if receiver.detector == "auto" else receiver.detector
        return _run(name, receiver.k, y, a, alphabet, prior)

    name = "ml" if alphabet.size**num_streams <= CHEAP_VECTORS else "kbest"
    splits = grouping.holds_for(tf.cast(tf.stop_gradient(a), tf.complex128))
    llr = tf.zeros([*sizes(y)[:2], num_streams, alphabet.num_bits], no.dtype)
    llr = where_needed(splits, lambda: _by_groups(y, a, alphabet, grouping, prior), llr)
    return where_needed(~splits, lambda: _run(name, receiver.k, y, a, alphabet, prior), llr)


def _by_groups(
    y: tf.Tensor, a: tf.Tensor, alphabet: Alphabet, grouping: Grouping, prior: tf.Tensor | None
) -> tf.Tensor:
    """Maximum likelihood on each group, and each axis of QAM, alone."""
    parts = []
    for streams in grouping.slices:
        own = None if prior is None else prior[:, :, streams]
        if not grouping.per_axis:
            parts.append(_run("ml", 0, y, a[..., streams], alphabet, own))
            continue
        # Turning y by a right angle makes the imaginary parts the real ones.
        both = _stacked(tf.concat([y, -1j * y], 1), -1)
        own = None if own is None else tf.concat([own[..., 0::2], own[..., 1::2]], 1)
        llr = _run("ml", 0, both, _stacked(a[..., streams], -2), alphabet.axis(), own)
        interleaved = tf.stack(tf.split(llr, 2, 1), -1)
        parts.append(tf.reshape(interleaved, [*sizes(y)[:2], llr.shape[2], alphabet.num_bits]))
    return tf.concat(parts, 2)


def _stacked(x: tf.Tensor, axis: int) -> tf.Tensor:
    return to_complex(tf.concat([tf.math.real(x), tf.math.imag(x)], axis))


def _run(
    name: str, k: int, y: tf.Tensor, a: tf.Tensor, alphabet: Alphabet, prior: tf.Tensor | None
) -> tf.Tensor:
    """One detector on all columns of `a`, in pieces."""
    (batch, length), num_streams = sizes(y)[:2], a.shape[-1]
    z, r = _reduced(y, a)
    candidates = {"ml": alphabet.size**num_streams, "kbest": k * alphabet.size}
    work = num_streams * candidates.get(name, alphabet.size * alphabet.num_bits)
    block = max(1, min(_BLOCK, _PIECE // work, y.shape[1] or _BLOCK))
    count = (length + block - 1) // block

    def in_blocks(x: tf.Tensor) -> tf.Tensor:
        padding = [[0, 0], [0, count * block - length], *[[0, 0]] * (x.shape.rank - 2)]
        return tf.reshape(tf.pad(x, padding), [batch * count, block, *x.shape[2:]])

    items = {"z": in_blocks(z), "r": repeat(r, count)}
    if prior is not None and name == "ml":
        items["prior"] = in_blocks(prior)
    if alphabet.lattice is None:
        items["points"] = tf.tile(alphabet.points[None], [batch * count, 1])
    one_piece = functools.partial(_detect_piece, name, k, alphabet)
    llr = map_in_pieces(one_piece, items, a.dtype.real_dtype, max(1, _PIECE // (block * work)))
    llr = tf.reshape(llr, [batch, count * block, num_streams, alphabet.num_bits])[:, :length]
    llr = tf.ensure_shape(llr, [None, y.shape[1], num_streams, alphabet.num_bits])
    # The other detectors cannot use a prior, so their own findings only add to it.
    return llr if prior is None or name == "ml" else llr + prior


def _reduced(y: tf.Tensor, a: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """`y` and `a` projected on Ns dimensions that hold the signal. The noise stays white."""
    missing = a.shape[-1] - a.shape[-2]
    if missing >= 0:
        return tf.pad(y, [[0, 0], [0, 0], [0, missing]]), tf.pad(a, [[0, 0], [0, missing], [0, 0]])
    q = tf.linalg.qr(tf.stop_gradient(a)).q
    return y @ tf.math.conj(q), tf.matmul(q, a, adjoint_a=True)


def _detect_piece(name: str, k: int, alphabet: Alphabet, items: dict[str, tf.Tensor]) -> tf.Tensor:
    z, r = items["z"], items["r"]
    block, num_streams = z.shape[1:]
    # The linear detectors subtract nearly equal numbers at high SNR.
    precision = "single" if z.dtype == tf.complex64 and name in ("ml", "kbest") else "double"
    detector = _detector(name, k, num_streams, alphabet.num_bits, alphabet.lattice, precision)
    detector = _with_graph_constants(detector)
    if "points" in items:
        detector = _with_points(name, detector, tf.reduce_mean(items["points"], 0), num_streams)
    identity = tf.eye(num_streams, dtype=z.dtype)
    if name == "ml":
        llr = detector(z, r[:, None], identity[None, None], items.get("prior"))
    else:
        # A stream without any gain would make these divide zero by zero.
        r = repeat(r + 1e-6 * identity, block)
        llr = detector(tf.reshape(z, [-1, num_streams]), r, identity + tf.zeros_like(r))
    return tf.reshape(tf.cast(llr, z.dtype.real_dtype), [-1, block, num_streams, alphabet.num_bits])


@functools.lru_cache(maxsize=32)
def _detector(
    name: str, k: int, num_streams: int, num_bits: int, lattice: Lattice | None, precision: str
) -> Any:
    """Sionna's block. Without a `lattice`, it holds stand-ins for `_with_points` to replace."""
    points = np.arange(2**num_bits) if lattice is None else np.array(lattice.points)
    with tf.init_scope():
        constellation = Constellation("custom", num_bits, points + 0j, precision=precision)
        common = {"constellation": constellation, "precision": precision}
        if name == "ml":
            return mimo.MaximumLikelihoodDetector("bit", "app", num_streams, **common)
        if name == "lmmse":
            return mimo.LinearDetector("lmmse", "bit", "app", **common)
        if name == "ep":
            return mimo.EPDetector("bit", num_bits, precision=precision)
        list2llr = mimo.List2LLRSimple(num_bits, precision=precision)
        k = min(k, 2 ** (num_bits * num_streams))
        return mimo.KBestDetector("bit", num_streams, k, list2llr=list2llr, **common)


def _with_graph_constants(block: Any) -> Any:
    """A copy of Sionna's `block` whose tables belong to the graph being traced.

    The gradient of a `tf.cond` fails if it has to capture a large eager tensor.
    """
    block = copy.copy(block)
    for name, value in vars(block).items():
        if isinstance(value, Object):
            vars(block)[name] = _with_graph_constants(value)
        elif isinstance(value, tf.__internal__.EagerTensor) and value.shape.rank:
            vars(block)[name] = tf.constant(value.numpy())
    return block


def _with_points(name: str, detector: Any, points: tf.Tensor, num_streams: int) -> Any:
    """`detector` for `points`. Sionna's copy theirs when built, and would miss any training."""
    points = tf.cast(points, detector.cdtype)
    detector = copy.copy(detector)
    if name == "ml":
        detector._vecs = tf.gather(points, index_vectors(points.shape[0], num_streams))
    elif name == "kbest":
        detector._constellation = points
    else:
        detector._demapper = copy.copy(detector._demapper)
        detector._demapper._constellation = copy.copy(detector._demapper._constellation)
        detector._demapper._constellation.points = points
    return detector
