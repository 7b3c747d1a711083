"""Whether a target is exactly a product of phase shifters and a baseband matrix."""

import math
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from sionna_hybrid.factorization import dispatch, lbfgs
from sionna_hybrid.hardware.description import Hardware
from sionna_hybrid.methods import Solver
from sionna_hybrid.numerics.batching import where_needed
from sionna_hybrid.numerics.linalg import abs2, energy, unit_norm
from sionna_hybrid.numerics.modes import leading_modes

# An error below this share of ‖F‖² counts as none. It is above what single precision leaves of an
# exact product, so that rounding a target does not change the answer.
_NO_ERROR = 1e-10
_NUM_STARTS = 8

# The first rule after the zeroth that holds decides.
_RULES = (
    ("unknown", "no condition decides, and a search found no exact factorisation"),
    ("yes", "there is a chain for every antenna"),
    ("yes", "there are two chains for every dimension of the target"),
    ("no", "the rank of the target exceeds the number of chains"),
    ("yes", "the target lies in the span of no more paths than there are chains (Proposition 2)"),
    ("no", "the rank of K_F exceeds Nrf² − Nrf + 1 (Proposition 3)"),
    ("yes", "a search found columns of constant modulus that span the target (Proposition 1)"),
    ("no", "there is one chain, and the target's direction has uneven moduli (Proposition 1)"),
)


class Realizability(NamedTuple):
    """The answer for each target. The texts are NumPy arrays, to be read outside a graph."""

    rule: tf.Tensor  # [...], the number of the rule that decided; 0 where none did
    rank: tf.Tensor  # [...], of the target

    @property
    def verdict(self) -> np.ndarray:
        """One of "yes", "no" and "unknown", `[...]`."""
        return np.array(_RULES)[np.asarray(self.rule), 0]

    @property
    def reason(self) -> np.ndarray:
        """Why, in words, `[...]`."""
        return np.array(_RULES)[np.asarray(self.rule), 1]


def realizability(
    f_opt: tf.Tensor, num_rf_chains: int, tx_responses: tf.Tensor | None = None
) -> Realizability:
    """Applies the rules to `f_opt` `[batch, Nt, Ns]`, with `tx_responses` `[batch, Nt, L]`."""
    target, _ = unit_norm(tf.cast(f_opt, tf.complex128))
    num_tx_ant = target.shape[-2]
    modes = leading_modes(tf.linalg.adjoint(target), min(target.shape[-2:]))
    tails = tf.cumsum(modes.gains, -1, reverse=True)
    rank = tf.reduce_sum(tf.cast(tails > _NO_ERROR, tf.int32), -1)
    never = tf.zeros_like(rank, tf.bool)

    on_paths = ruled_out = never
    if tx_responses is not None:
        paths = tf.cast(tx_responses, tf.complex128)
        steered = dispatch.factorize(
            target, Hardware(num_rf_chains), Solver("omp"), dictionary=paths
        )
        on_paths = steered.error <= _NO_ERROR
    if num_rf_chains <= modes.gains.shape[-1]:
        # With a lower rank, the spare columns of U_F are free, and one choice proves nothing.
        ruled_out = (rank == num_rf_chains) & _breaks_rank_bound(
            modes.vectors[..., :num_rf_chains], modes.gains[:, num_rf_chains - 1]
        )
    holds = [
        never | (num_rf_chains == num_tx_ant),
        2 * rank <= num_rf_chains,
        rank > num_rf_chains,
        on_paths,
        ruled_out,
    ]
    is_open = ~tf.reduce_any(tf.stack(holds), 0)
    holds.append(where_needed(is_open, lambda: _search(target, num_rf_chains), never))
    # For one chain and rank one, the search starts at the best phases there are.
    holds.append(never | (num_rf_chains == 1))

    rule = tf.zeros_like(rank)
    for number, condition in reversed(list(enumerate(holds, 1))):
        rule = tf.where(condition, number, rule)
    return Realizability(rule, rank)


def min_rf_chains(num_tx_ant: int) -> int:
    """Corollary 1, ⌈√(Nt − 3/4) + 1/2⌉, in whole numbers: the least n with n² − n + 1 ≥ Nt."""
    root = math.isqrt(num_tx_ant)
    return next(n for n in range(root, root + 3) if n * n - n + 1 >= num_tx_ant)


def _breaks_rank_bound(u: tf.Tensor, weakest_gain: tf.Tensor) -> tf.Tensor:
    """Whether rank K_F > Nrf² − Nrf + 1, for the span `u` and for all within `_NO_ERROR` of it."""
    num_tx_ant, size = u.shape[-2:]
    bound = size * size - size + 1
    if min(num_tx_ant, size * size) <= bound:
        return tf.zeros_like(weakest_gain, tf.bool)
    k = tf.reshape(tf.math.conj(u)[..., None] * u[..., None, :], [-1, num_tx_ant, size * size])
    # Each row is a Hermitian matrix, so this real matrix has the same singular values.
    values = tf.linalg.svd(tf.math.real(k) + tf.math.imag(k), compute_uv=False)
    # An error e turns u by about √(e / gain), which moves K_F by at most twice that times the
    # longest row of u. Another factor of two covers the higher orders.
    longest_row = tf.reduce_max(tf.reduce_sum(abs2(u), -1), -1)
    return tf.square(values[:, bound]) * weakest_gain > 16 * _NO_ERROR * longest_row


def _search(target: tf.Tensor, num_rf_chains: int) -> tf.Tensor:
    hardware, solver = Hardware(num_rf_chains), Solver(num_starts=_NUM_STARTS)
    found = dispatch.factorize(target, hardware, solver, tolerance=lbfgs.PATIENT_TOLERANCE)
    return found.error <= _NO_ERROR * energy(target)
