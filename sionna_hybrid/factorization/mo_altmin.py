"""MO-AltMin of Yu, Shen, Zhang and Letaief (2016), with the constants of their code.

That code leaves the analog step to Manopt's conjugate gradients.
As there, the analog entries have modulus 1 until the end.
"""

import math
from typing import NamedTuple

import tensorflow as tf

from sionna_hybrid.factorization.alternation import alternate, inner
from sionna_hybrid.factorization.conjugate_gradients import descend
from sionna_hybrid.factorization.objective import Factorization, with_best_baseband
from sionna_hybrid.factorization.restarts import from_starts
from sionna_hybrid.numerics.linalg import least_squares, phasor

_LEAST_GAIN = 1e-3  # of one analog step


class _Quadratic(NamedTuple):
    """‖F − x B‖² as a function of x."""

    gram: tf.Tensor  # B Bᴴ
    cross: tf.Tensor  # F Bᴴ

    def slope(self, x: tf.Tensor) -> tf.Tensor:
        return 2 * tf.math.conj(x) * (x @ self.gram - self.cross)

    def decrease(self, x: tf.Tensor, slope: tf.Tensor, turn: tf.Tensor) -> tf.Tensor:
        move = x * turn  # In this form it suffers no cancellation.
        return -inner(slope, turn) - inner(move, move @ self.gram)


@from_starts
def solve(target: tf.Tensor, phases: tf.Tensor) -> Factorization:
    """Factorises `target` `[batch, Nt, columns]` from `phases` `[batch, Nt, Nrf]`."""
    scale = 1 / math.sqrt(phases.shape[-2])

    def update(x: tf.Tensor, target: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        f_bb = least_squares(x * scale, target) * scale
        adjoint = tf.linalg.adjoint(f_bb)
        end = descend(x, _Quadratic(f_bb @ adjoint, target @ adjoint))
        return end.x, ~(end.gain > _LEAST_GAIN)

    end = alternate(update, phasor(phases), target)
    return with_best_baseband(end.x * scale, target, end.iterations, end.converged)
