"""A hybrid precoder: factorise the digital optimum, then design the baseband for the result."""

import math
from typing import NamedTuple

import tensorflow as tf

from sionna_hybrid.design.objectives.mi import Goal, final_mixing, mixing, modes_at, normalized
from sionna_hybrid.factorization.dispatch import factorize
from sionna_hybrid.hardware.network import Hardware
from sionna_hybrid.methods import Solver
from sionna_hybrid.numerics.batching import select
from sionna_hybrid.numerics.linalg import energy, epsilon, scaled, to_complex
from sionna_hybrid.numerics.modes import leading_modes
from sionna_hybrid.numerics.parts import in_aligned_parts
from sionna_hybrid.rates.alphabet import Alphabet

# Tighter than the factorisation's own default: the last per cent of its error still shows in
# the fourth digit of the rate.
_TOLERANCE = 1e-3


class HybridDesign(NamedTuple):
    """A hybrid precoder, and how its solvers ended."""

    f_rf: tf.Tensor  # [..., num_tx_ant, num_rf_chains]
    f_bb: tf.Tensor  # [..., num_rf_chains, num_streams]
    f: tf.Tensor  # [..., num_tx_ant, num_streams], f_rf @ f_bb
    error: tf.Tensor  # [...], what the factorisation left of the digital optimum
    iterations: tf.Tensor  # [...], of the factorisation
    converged: tf.Tensor  # [...], false where a solver's iterations ran out


class DelayedDesign(NamedTuple):
    """A `HybridDesign` behind delay lines, and the settings that make its `f_rf`."""

    f_rf: tf.Tensor  # [..., K, num_tx_ant, num_rf_chains]
    f_bb: tf.Tensor
    f: tf.Tensor
    error: tf.Tensor
    iterations: tf.Tensor
    converged: tf.Tensor
    phases: tf.Tensor  # [..., num_tx_ant, num_rf_chains], in radians at the carrier
    delays: tf.Tensor  # [..., num_delays, num_rf_chains], in seconds


@in_aligned_parts
def hybrid_design(
    h: tf.Tensor,
    no: tf.Tensor,
    alphabet: Alphabet | None,
    goal: Goal,
    hardware: Hardware,
    solver: Solver,
    refit_baseband: bool = True,
) -> HybridDesign:
    """The design for `h` `[batch, Nr, Nt]` and `no` `[batch]`.

    Without `refit_baseband`, the factorisation's own baseband matrix is scaled to the power.
    """
    unit, snr = normalized(h, no, goal.power)
    modes = modes_at(unit, snr, hardware.num_rf_chains)
    first_mixing = mixing if refit_baseband else final_mixing
    p, converged = first_mixing(modes.gains[:, : goal.num_streams], alphabet, goal)
    f_opt = modes.vectors[..., : goal.num_streams] @ p
    # The optimum often has rank below Nrf, so its own vectors would not start every chain.
    split = factorize(f_opt, hardware, solver, basis=modes.vectors, tolerance=_TOLERANCE)
    f_bb = split.f_bb
    if refit_baseband:
        f_bb, converged = best_baseband(unit, snr, split.f_rf, alphabet, goal, start=p)
    f_bb = at_power(split.f_rf, f_bb, goal.power)
    error, converged = goal.power * split.error, converged & split.converged
    return HybridDesign(split.f_rf, f_bb, split.f_rf @ f_bb, error, split.iterations, converged)


def best_baseband(
    unit: tf.Tensor,
    snr: tf.Tensor,
    f_rf: tf.Tensor,
    alphabet: Alphabet | None,
    goal: Goal,
    start: tf.Tensor | None = None,
) -> tuple[tf.Tensor, tf.Tensor]:
    """The digital optimum within the span of `f_rf`, at unit power, and whether it converged.

    The streams then ride on exact modes of the channel as it is, so groups stay exactly apart.
    """
    whiten = whitening(f_rf)
    modes = modes_at(unit @ (f_rf @ whiten), snr, goal.num_streams)
    p, converged = final_mixing(modes.gains, alphabet, goal, start)
    return whiten @ modes.vectors @ p, converged


def whitening(f_rf: tf.Tensor, is_smooth: bool = False) -> tf.Tensor:
    """T `[batch, Nrf, Nrf]` such that `f_rf` T has orthonormal columns, or zero ones.

    A smooth one is Hermitian, and so changes little where `f_rf` does.
    """
    gains, vectors = leading_modes(f_rf, f_rf.shape[-1])
    # Using a direction weaker than this would magnify rounding past the power's fourth digit.
    usable = gains > max(100 * epsilon(f_rf.dtype), 1e-10)
    inverse_root = tf.where(usable, tf.math.rsqrt(gains), tf.zeros_like(gains))
    whiten = vectors * to_complex(inverse_root)[:, None]
    return tf.matmul(whiten, vectors, adjoint_b=True) if is_smooth else whiten


def at_power(f_rf: tf.Tensor, f_bb: tf.Tensor, power: float) -> tf.Tensor:
    """`f_bb` scaled so that ‖f_rf f_bb‖² = `power`. If it sends nothing, a chain a stream."""
    fallback = tf.eye(*f_bb.shape[-2:], dtype=f_bb.dtype)
    f_bb = select(energy(f_rf @ f_bb) > 1e-12, f_bb, fallback)
    return scaled(f_bb, math.sqrt(power) * tf.math.rsqrt(energy(f_rf @ f_bb)))
