"""A reconstruction of the iterative matrix decomposition of Rajashekar and Hanzo (2017)."""

import math
from typing import NamedTuple

import tensorflow as tf

from sionna_hybrid.factorization.alternation import alternate, unit_modulus
from sionna_hybrid.factorization.objective import Factorization, with_best_baseband
from sionna_hybrid.factorization.restarts import from_starts, on_modes
from sionna_hybrid.numerics.batching import select
from sionna_hybrid.numerics.linalg import energy, phasor, solve_gram, unit_norm

# The mean squared change of a phase in one round.
_LEAST_CHANGE = 1e-5
# On a target that lacks rank the phases wander for ever. This many rounds without a new least
# error end that.
_PATIENCE = 10
# Where the target lacks rank, both inverses are singular and feed each other's rounding. This
# ridge and double precision keep that from deciding the result.
_RIDGE = 1e-5


class _State(NamedTuple):
    x: tf.Tensor  # the analog matrix, with entries of modulus 1
    f_bb: tf.Tensor
    best: tf.Tensor  # the `x` with the least error so far
    error: tf.Tensor
    waited: tf.Tensor


@on_modes
@from_starts
def solve(target: tf.Tensor, phases: tf.Tensor) -> Factorization:
    """Factorises `target` `[batch, Nt, Ns]` from `phases` `[batch, Nt, Ns]`."""
    scale = 1 / math.sqrt(phases.shape[-2])

    def update(state: _State, target: tf.Tensor) -> tuple[_State, tf.Tensor]:
        rows, _ = unit_norm(tf.linalg.adjoint(state.f_bb))
        wanted = _divide(rows, tf.linalg.adjoint(target))
        lacks_rank = tf.math.real(tf.linalg.trace(_divide(rows, rows))) < rows.shape[-1] - 0.5
        x = unit_modulus(tf.linalg.adjoint(wanted), state.x)
        f_bb = _divide(x * scale, target)
        error = energy(target - x @ f_bb * scale)
        kept = state._replace(x=x, f_bb=f_bb, waited=state.waited + 1)
        new = select(error < state.error, _State(x, f_bb, x, error, 0 * state.waited), kept)
        moves = energy(x - state.x) > _LEAST_CHANGE * x.shape[1:].num_elements()
        return new, ~moves | (lacks_rank & (new.waited >= _PATIENCE))

    x, exact = phasor(tf.cast(phases, tf.float64)), tf.cast(target, tf.complex128)
    zero = tf.zeros(tf.shape(x)[:1], tf.int32)
    start = _State(x, _divide(x * scale, exact), x, tf.cast(zero, tf.float64) + math.inf, zero)
    end = alternate(update, start, exact)
    f_rf = tf.cast(end.x.best * scale, target.dtype)
    return with_best_baseband(f_rf, target, end.iterations, end.converged)


def _divide(a: tf.Tensor, b: tf.Tensor) -> tf.Tensor:
    """a⁺ b."""
    gram = tf.matmul(a, a, adjoint_a=True) + _RIDGE * tf.eye(a.shape[-1], dtype=a.dtype)
    return solve_gram(gram, tf.matmul(a, b, adjoint_a=True))
