"""How the streams' mix, and the modes that carry it, follow the channel."""

import tensorflow as tf

from sionna_hybrid.design.baseband.mercury import moving_mercury
from sionna_hybrid.design.baseband.superposition import moving_optimum
from sionna_hybrid.design.baseband.water_filling import water_filling
from sionna_hybrid.design.objectives.mi import Goal
from sionna_hybrid.numerics.batching import best_of, in_turn, select
from sionna_hybrid.numerics.derivatives import moving_modes, safe_root
from sionna_hybrid.numerics.linalg import abs2, energy, phasor, to_complex
from sionna_hybrid.rates.alphabet import Alphabet
from sionna_hybrid.rates.groups import Grouping

# No search ends with so little energy off the diagonal, and rounding leaves less.
_OFF_DIAGONAL = 1e-8


def on_modes(
    a: tf.Tensor, f: tf.Tensor, alphabet: Alphabet | None, goal: Goal, fixes_phases: bool
) -> tuple[tf.Tensor, tf.Tensor]:
    """F = V P for `a` `[batch, m, n]` over unit noise, whose optimum `f` has norm 1. Also P."""
    gains, vectors = moving_modes(a, goal.num_streams, fixes_phases)
    p = tf.matmul(tf.stop_gradient(vectors), f, adjoint_a=True)
    # A mode's phase is free, so `f` may have another. The searches want each row's largest real.
    largest = tf.gather(p, tf.argmax(abs2(p), -1)[..., None], batch_dims=2)
    turns = phasor(tf.math.angle(largest))
    p /= turns
    return vectors @ (turns * moving_mixing(gains, p, alphabet, goal)), p


def moving_mixing(
    gains: tf.Tensor, p: tf.Tensor, alphabet: Alphabet | None, goal: Goal
) -> tf.Tensor:
    """`p`, or for an objective with a closed form its own P, with the gradient in `gains`."""
    equal = tf.ones_like(gains) / goal.num_streams
    if goal.objective == "gaussian":
        return _diagonal(water_filling(gains))
    if goal.objective == "equal" or goal.num_streams == 1:
        return _diagonal(equal)
    assert alphabet is not None
    if not goal.stacks:
        return _diagonal(moving_mercury(gains, alphabet))
    grouping = Grouping.within(goal.max_vectors, alphabet)
    searched = moving_optimum(gains, p, alphabet, grouping, goal.objective)
    # Where the search lost to a plain design, that one moves.
    plain = [water_filling(gains), equal]
    if alphabet.is_lattice:
        plain.append(moving_mercury(gains, alphabet))
    candidates = _diagonal(in_turn(*plain))
    distances = energy(tf.stop_gradient(candidates) - in_turn(*[p] * len(plain)))
    is_plain = energy(p - tf.linalg.diag(tf.linalg.diag_part(p))) < _OFF_DIAGONAL
    return select(is_plain, best_of(candidates, distances, len(plain)), searched)


def _diagonal(shares: tf.Tensor) -> tf.Tensor:
    return tf.linalg.diag(to_complex(safe_root(shares)))
