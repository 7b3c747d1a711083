"""Phase shifters of a few bits: a search on their grid, from a solution with free phases."""

import functools

import numpy as np
import tensorflow as tf

from sionna_hybrid.factorization.alternation import alternate
from sionna_hybrid.factorization.objective import Factorization, in_pieces, with_best_baseband
from sionna_hybrid.hardware.description import Hardware
from sionna_hybrid.hardware.shifters import analog_matrix, on_grid
from sionna_hybrid.numerics.batching import best_of, repeat
from sionna_hybrid.numerics.linalg import epsilon, generic_values, least_squares, phasor

# A column's common phase is free before rounding, but decides where the search ends.
_NUM_ROUNDINGS = 8
# In rounding units. Smaller gains are ties, between which a search could go back and forth.
TIE = 32


def solve(target: tf.Tensor, free: Factorization, hardware: Hardware) -> Factorization:
    """The best factorisation on the grid that a search finds near `free`."""
    result = search(target, tf.math.angle(free.f_rf), hardware)
    return result._replace(
        iterations=free.iterations + result.iterations, converged=free.converged & result.converged
    )


def search(target: tf.Tensor, phases: tf.Tensor, hardware: Hardware) -> Factorization:
    """The same near `phases` `[batch, Nt, Nrf]`."""
    size = _NUM_ROUNDINGS * target.shape[-2] * max(target.shape[-1], phases.shape[-1])
    return in_pieces(functools.partial(_search, hardware=hardware), (target, phases), size)


def _search(target: tf.Tensor, phases: tf.Tensor, hardware: Hardware) -> Factorization:
    phase_bits, mask = hardware.phase_bits, hardware.mask(phases.shape[-2])
    assert phase_bits is not None
    scale = tf.constant(mask.sum(0) ** -0.5, target.dtype)

    def update(x: tf.Tensor, target: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        f_bb = least_squares(x * scale, target) * scale[:, None]
        return _sweep(x, f_bb, target, phase_bits, mask)

    target = repeat(target, _NUM_ROUNDINGS)
    start = on_grid(_turned(phases, phase_bits, mask), phase_bits) * mask
    end = alternate(update, start, target)
    result = with_best_baseband(end.x * scale, target, end.iterations, end.converged)
    return best_of(result, result.error, _NUM_ROUNDINGS, TIE * epsilon(target.dtype))


def nearest(phases: tf.Tensor, hardware: Hardware) -> tf.Tensor:
    """The analog matrix on the grid whose columns are each nearest to their own `phases`."""
    levels, mask = 2 ** (hardware.phase_bits or 0), hardware.mask(phases.shape[-2])
    return analog_matrix(hardware, phases - _offsets(phases, levels, mask) / levels)


def _offsets(phases: tf.Tensor, levels: int, mask: np.ndarray) -> tf.Tensor:
    """How far each column lies off the grid in the mean, times `levels`."""
    return tf.math.angle(tf.reduce_sum(phasor(levels * phases) * mask, -2, keepdims=True))


def _turned(phases: tf.Tensor, phase_bits: int, mask: np.ndarray) -> tf.Tensor:
    """Each item as it is, with its columns turned closest to the grid, and with other turns."""
    levels = 2**phase_bits
    closest = _offsets(phases, levels, mask)
    others = np.angle(generic_values((_NUM_ROUNDINGS - 1, 1, phases.shape[-1])))
    others[0] = 0
    turned = phases[:, None] - (closest[:, None] + tf.constant(others, phases.dtype)) / levels
    return tf.reshape(tf.concat([phases[:, None], turned], 1), [-1, *phases.shape[1:]])


def best_move(wanted: tf.Tensor, x: tf.Tensor, phase_bits: int) -> tuple[tf.Tensor, tf.Tensor]:
    """The quantised phasors nearest to `wanted`, and what Re(conj(wanted) x) gains by each."""
    best = on_grid(tf.math.angle(wanted), phase_bits)
    return best, tf.math.real(tf.math.conj(wanted) * (best - x))


def _sweep(
    x: tf.Tensor, f_bb: tf.Tensor, target: tf.Tensor, phase_bits: int, mask: np.ndarray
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
        best, gain = best_move(wanted, tf.gather(x, chain, axis=-1), phase_bits)
        moves = (gain > tie)[..., None] & (tf.range(num_rf_chains) == chain) & mask
        return chain + 1, tf.where(moves, best[..., None], x)

    shapes = (tf.TensorShape([]), tf.TensorShape([None, *x.shape[1:]]))
    _, new = tf.while_loop(lambda chain, _: chain < num_rf_chains, improve, (0, x), shapes)
    return new, tf.reduce_all(new == x, [-2, -1])
