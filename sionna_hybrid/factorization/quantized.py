"""Phase shifters of a few bits: a search on their grid, from a solution with free phases."""

import math

import numpy as np
import tensorflow as tf

from sionna_hybrid.factorization.alternation import alternate
from sionna_hybrid.factorization.objective import Factorization, in_pieces, with_best_baseband
from sionna_hybrid.hardware.shifters import on_grid
from sionna_hybrid.numerics.batching import best_of, repeat
from sionna_hybrid.numerics.linalg import epsilon, generic_values, least_squares, phasor

# A column's common phase is free before rounding, but decides where the search ends.
_NUM_ROUNDINGS = 8
# In rounding units. Smaller gains are ties, between which a search could go back and forth.
TIE = 32


def solve(target: tf.Tensor, free: Factorization, phase_bits: int) -> Factorization:
    """The best factorisation on the grid that a search finds near `free`."""
    result = in_pieces(
        lambda target, phases: _search(target, phases, phase_bits),
        (target, tf.math.angle(free.f_rf)),
        _NUM_ROUNDINGS * target.shape[-2] * max(target.shape[-1], free.f_rf.shape[-1]),
    )
    return result._replace(
        iterations=free.iterations + result.iterations, converged=free.converged & result.converged
    )


def _search(target: tf.Tensor, phases: tf.Tensor, phase_bits: int) -> Factorization:
    scale = 1 / math.sqrt(phases.shape[-2])

    def update(x: tf.Tensor, target: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        return _sweep(x, least_squares(x * scale, target) * scale, target, phase_bits)

    target = repeat(target, _NUM_ROUNDINGS)
    end = alternate(update, on_grid(_turned(phases, phase_bits), phase_bits), target)
    result = with_best_baseband(end.x * scale, target, end.iterations, end.converged)
    return best_of(result, result.error, _NUM_ROUNDINGS, TIE * epsilon(target.dtype))


def _turned(phases: tf.Tensor, phase_bits: int) -> tf.Tensor:
    """Each item as it is, with its columns turned closest to the grid, and with other turns."""
    levels = 2**phase_bits
    closest = tf.math.angle(tf.reduce_sum(phasor(levels * phases), -2, keepdims=True))
    others = np.angle(generic_values((_NUM_ROUNDINGS - 1, 1, phases.shape[-1])))
    others[0] = 0
    turned = phases[:, None] - (closest[:, None] + tf.constant(others, phases.dtype)) / levels
    return tf.reshape(tf.concat([phases[:, None], turned], 1), [-1, *phases.shape[1:]])


def _sweep(
    x: tf.Tensor, f_bb: tf.Tensor, target: tf.Tensor, phase_bits: int
) -> tuple[tf.Tensor, tf.Tensor]:
    """Gives each column in turn its best grid phases, all else held. Also: whether none moved."""
    num_rf_chains = x.shape[-1]
    gram = tf.matmul(f_bb, f_bb, adjoint_b=True)
    coupling = gram * (1 - tf.eye(num_rf_chains, dtype=x.dtype))
    cross = tf.matmul(target, f_bb, adjoint_b=True)
    tie = TIE * epsilon(x.dtype) * tf.math.real(tf.linalg.trace(gram))[:, None]

    def improve(chain: tf.Tensor, x: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        others = tf.linalg.matvec(x, tf.gather(coupling, chain, axis=-1))
        wanted = tf.gather(cross, chain, axis=-1) - others
        best = on_grid(tf.math.angle(wanted), phase_bits)
        gain = tf.math.real(tf.math.conj(wanted) * (best - tf.gather(x, chain, axis=-1)))
        moves = (gain > tie)[..., None] & (tf.range(num_rf_chains) == chain)
        return chain + 1, tf.where(moves, best[..., None], x)

    shapes = (tf.TensorShape([]), tf.TensorShape([None, *x.shape[1:]]))
    _, new = tf.while_loop(lambda chain, _: chain < num_rf_chains, improve, (0, x), shapes)
    return new, tf.reduce_all(new == x, [-2, -1])
