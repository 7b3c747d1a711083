"""HD-LSR of Rusu, Méndez-Rial, González-Prelcic and Heath (2016), with the rounds of their code."""

import math

import tensorflow as tf

from sionna_hybrid.factorization.alternation import unit_modulus
from sionna_hybrid.factorization.objective import Factorization, with_best_baseband
from sionna_hybrid.factorization.restarts import from_starts
from sionna_hybrid.numerics.linalg import least_squares, phasor

_ROUNDS = 15


@from_starts
def solve(target: tf.Tensor, phases: tf.Tensor) -> Factorization:
    """Factorises `target` `[batch, Nt, columns]` from `phases` `[batch, Nt, Nrf]`."""
    scale = 1 / math.sqrt(phases.shape[-2])

    def one_round(count: tf.Tensor, x: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        f_bb = least_squares(x * scale, target) * scale
        residual, columns = target - x @ f_bb, tf.split(x, x.shape[-1], -1)
        for chain, row in enumerate(tf.split(f_bb, x.shape[-1], -2)):
            residual += columns[chain] * row
            columns[chain] = unit_modulus(tf.matmul(residual, row, adjoint_b=True), columns[chain])
            residual -= columns[chain] * row
        return count + 1, tf.concat(columns, -1)

    shapes = (tf.TensorShape([]), tf.TensorShape([None, *phases.shape[1:]]))
    _, x = tf.while_loop(lambda count, _: count < _ROUNDS, one_round, (0, phasor(phases)), shapes)
    rounds = tf.fill(tf.shape(x)[:1], _ROUNDS)
    return with_best_baseband(x * scale, target, rounds, rounds > 0)
