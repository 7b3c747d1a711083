"""The best way to put streams of an alphabet on parallel modes.

The result is the matrix P of F = V P: a row for each mode, a column for each stream, ‖P‖ = 1.
Each group of streams has modes of its own and a full block of P. All blocks are optimised
together under one norm, which shares the power by the groups' marginal gains.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from sionna_hybrid.design.problem import Problem
from sionna_hybrid.numerics.batching import best_of, repeat
from sionna_hybrid.numerics.derivatives import implicit_minimum, safe_root
from sionna_hybrid.numerics.linalg import abs2, generic_values
from sionna_hybrid.numerics.minimize import Evaluation, Stop, minimize
from sionna_hybrid.rates.alphabet import Alphabet
from sionna_hybrid.rates.bound import shortfall, work_per_item
from sionna_hybrid.rates.groups import Grouping

# The cost is a logarithm, so these are shares: of the rate at low SNR, of the distance at high.
_STOP = Stop(relative=3e-3, absolute=1e-3, max_iterations=200)
_MEMORY = 3
_CHEAP_WORK = 2000
# Exponentials in memory at a time.
_PIECE = 2**19
# Once neighbours are this far apart (d² over unit noise) errors are below 1e-8 and the cost
# underflows. Higher SNRs get the design of this one, which already maximises the distance.
_SATURATED = 60.0
# From this distance on, a costly second start gains less than 0.05 dB.
_CLEAR = 12.0
# Below this SNR the rate is linear in the power, and the cost is lost in rounding.
_FAINT = 0.02


class Mixing(NamedTuple):
    """Streams on modes, and how the search ended."""

    p: tf.Tensor  # [batch, modes, streams]
    converged: tf.Tensor  # [batch]


def optimal_mixing(
    snr: tf.Tensor,
    problem: Problem,
    start: tf.Tensor | None = None,
    settled: tf.Tensor | None = None,
) -> Mixing:
    """Maximises the rate on eigenmodes of `snr` `[batch, Ns]` at full power, strongest first.

    `start`, the result for nearly the same modes, replaces the search from several starts. Items
    that are `settled` keep it.
    """
    alphabet, kind = problem.alphabet, problem.objective.kind
    assert alphabet is not None
    layout = Layout(problem.grouping, alphabet)
    snr, distance = _within_range(snr, layout, alphabet)
    amplitudes = tf.sqrt(snr)
    work = sum(map(work_per_item, layout.carried))

    if start is None:
        # Rates have few local maxima. More starts are for where they cost next to nothing.
        count = 4 if work < _CHEAP_WORK else 2 if kind == "bicm" else 1
        starts = _starts(layout)[:count]
        x = tf.cast(layout.parameters(tf.constant(starts)), snr.dtype)
        x = tf.tile(x, [tf.shape(snr)[0], 1])
        if count == 2:
            settled = tf.reshape((distance > _CLEAR) & [False, True], [-1])
    else:
        count, x = 1, layout.parameters(start)
    stop, width = _STOP.at(problem.solver.tolerance), max(1, _PIECE // work)
    cost = functools.partial(_cost, layout, kind)
    end = minimize(cost, x, repeat(amplitudes, count), stop, _MEMORY, width, settled=settled)
    end = best_of(end, end.value, count, margin=max(stop.absolute, 1e-6))
    return Mixing(layout.matrix(on_sphere(end.x)), end.converged)


def following_gains(snr: tf.Tensor, p: tf.Tensor, problem: Problem) -> tf.Tensor:
    """`p`, a result of `optimal_mixing`, with its gradient in `snr`."""
    alphabet, kind = problem.alphabet, problem.objective.kind
    assert alphabet is not None
    layout = Layout(problem.grouping, alphabet)

    def slope(x: tf.Tensor, amplitudes: tf.Tensor) -> tf.Tensor:
        with tf.GradientTape(watch_accessed_variables=False) as tape:
            tape.watch(amplitudes)
            odds = _odds(layout, kind, x, amplitudes)
        return tf.convert_to_tensor(tape.gradient(odds, amplitudes))

    amplitudes = safe_root(_within_range(snr, layout, alphabet)[0])
    # Where the channel has no modes to tell, `p` may miss the layout altogether.
    x = layout.parameters(p) + 1e-12
    x = implicit_minimum(functools.partial(_cost, layout, kind), slope, x, amplitudes)
    return layout.matrix(on_sphere(x))


def _odds(layout: "Layout", kind: str, x: tf.Tensor, amplitudes: tf.Tensor) -> tf.Tensor:
    total = sum(sum(own.bits) for own in layout.carried) * math.log(2)
    blocks = layout.blocks(on_sphere(x) * tf.gather(amplitudes, layout.modes, axis=1))
    lost = tf.add_n(
        [
            shortfall(tf.matmul(block, block, adjoint_a=True), own, kind)
            for block, own in zip(blocks, layout.carried, strict=True)
        ]
    )
    # The odds keep their slope both when nearly all and when nearly nothing is lost.
    return tf.math.log((lost + 1e-30) / tf.maximum(total - lost, 1e-6))


def _cost(layout: "Layout", kind: str, x: tf.Tensor, amplitudes: tf.Tensor) -> Evaluation:
    with tf.GradientTape(watch_accessed_variables=False) as tape:
        tape.watch(x)
        odds = _odds(layout, kind, x, amplitudes)
    return Evaluation(odds, tape.gradient(odds, x), 0.1 * tf.ones_like(x))


class Layout:
    """Where the real parameters sit in P: group by group, row by row, real parts first."""

    def __init__(self, grouping: Grouping, alphabet: Alphabet) -> None:
        self.grouping, self.carried = grouping, grouping.alphabets(alphabet)
        self.parts = 1 if grouping.per_axis else 2
        # Dealing the modes back and forth pairs strong ones with weak ones.
        self.modes_of: list[list[int]] = [[] for _ in grouping.sizes]
        mode = 0
        for turn in range(max(grouping.sizes)):
            takers = [i for i, size in enumerate(grouping.sizes) if size > turn]
            for group in takers[:: -1 if turn % 2 else 1]:
                self.modes_of[group].append(mode)
                mode += 1
        self.num_streams = mode
        if not alphabet.is_uniform:  # Each order was chosen for its own mode.
            self.modes_of = [list(range(mode))[streams] for streams in grouping.slices]
        entries = [
            (part, mode, stream)
            for modes, streams in zip(self.modes_of, grouping.slices, strict=True)
            for part in range(self.parts)
            for mode in modes
            for stream in range(streams.start, streams.stop)
        ]
        self.modes = [mode for _, mode, _ in entries]
        self._places = np.ravel_multi_index(np.transpose(entries), (2, mode, mode))

    def blocks(self, x: tf.Tensor) -> list[tf.Tensor]:
        sizes = self.grouping.sizes
        pieces = tf.split(x, [self.parts * size**2 for size in sizes], -1)
        blocks = []
        for piece, size in zip(pieces, sizes, strict=True):
            parts = [tf.reshape(p, [-1, size, size]) for p in tf.split(piece, self.parts, -1)]
            blocks.append(parts[0] if self.grouping.per_axis else tf.complex(*parts))
        return blocks

    def parameters(self, p: tf.Tensor) -> tf.Tensor:
        parts = tf.stack([tf.math.real(p), tf.math.imag(p)], 1)
        return tf.gather(tf.reshape(parts, [-1, 2 * self.num_streams**2]), self._places, axis=1)

    def matrix(self, x: tf.Tensor) -> tf.Tensor:
        size = self.num_streams
        parts = x @ tf.one_hot(self._places, 2 * size**2, dtype=x.dtype)
        return tf.complex(*tf.unstack(tf.reshape(parts, [-1, 2, size, size]), axis=1))


def on_sphere(x: tf.Tensor) -> tf.Tensor:
    return x * tf.math.rsqrt(tf.reduce_sum(tf.square(x), -1, keepdims=True))


def _within_range(snr: tf.Tensor, layout: Layout, alphabet: Alphabet) -> tuple[tf.Tensor, ...]:
    """`snr`, scaled into the range in which the cost can be computed and still tells.

    Also about how far apart the weakest group's neighbours can be, `[batch, 1]`.
    """
    symbol_energy = tf.reduce_mean(abs2(alphabet.streams[0].points))
    distances = []
    for modes, streams in zip(layout.modes_of, layout.grouping.slices, strict=True):
        # Spread over its k best modes, a group packs about like QAM of 1/k of its bits.
        k = tf.range(1, len(modes) + 1, dtype=snr.dtype)
        mean_log = tf.cumsum(tf.math.log(tf.gather(snr, modes, axis=1) + 1e-30), -1) / k
        size = 2 ** (sum(alphabet.bits[streams]) / k)
        share = len(modes) / layout.num_streams
        distances.append(
            tf.reduce_max(6 * share * symbol_energy * tf.exp(mean_log) / (k * size), -1)
        )
    distance = tf.stack(distances, -1)
    has_gain = tf.gather(snr, [modes[0] for modes in layout.modes_of], axis=1) > 0
    weakest = tf.reduce_min(tf.where(has_gain, distance, distance[:, :1]), -1, keepdims=True)
    # A group far stronger than the weakest needs next to no power, however strong it is.
    factors = tf.minimum(tf.minimum(_SATURATED / weakest, 1), 100 * _SATURATED / distance)
    group_of = np.argsort(np.concatenate(layout.modes_of))
    group_of = np.repeat(np.arange(len(layout.modes_of)), layout.grouping.sizes)[group_of]
    snr *= tf.gather(factors, group_of, axis=1)
    strongest = tf.reduce_max(snr, -1, keepdims=True)
    return snr * tf.maximum(_FAINT / tf.maximum(symbol_energy * strongest, 1e-30), 1), weakest


def _starts(layout: Layout) -> np.ndarray:
    """Four matrices P: a rotation, all on the best mode, a stream per mode, another rotation."""
    starts = np.zeros((4, layout.num_streams, layout.num_streams), complex)
    groups = zip(layout.modes_of, layout.grouping.slices, layout.carried, strict=True)
    for modes, streams, carried in groups:
        size = len(modes)
        noise = generic_values((4, size, size))
        noise = noise.real * math.sqrt(2) if layout.grouping.per_axis else noise
        rotations = np.linalg.qr(noise).Q
        # With these amplitudes, superposed streams form one larger regular constellation.
        superposed = np.zeros((size, size))
        bits_before = np.cumsum([0, *carried.bits[:-1]])
        superposed[0] = 2.0 ** (-bits_before * (1 if carried.is_pam else 0.5))
        # A zero of P has no gradient, so the noise also opens every way.
        shapes = [superposed * math.sqrt(size) + 0.03 * noise[2], np.eye(size) + 0.1 * noise[1]]
        starts[:, modes, streams] = [rotations[0], *shapes, rotations[3]]
    return starts / np.linalg.norm(starts, axis=(1, 2), keepdims=True)
