"""An alphabet's mutual information, with streams that may share an eigenmode."""

import math

import tensorflow as tf

from sionna_hybrid.design.baseband.eigenmodes import diagonal
from sionna_hybrid.design.baseband.interpolation import interpolated_mixing
from sionna_hybrid.design.baseband.refinement import refined
from sionna_hybrid.design.baseband.superposition import Mixing, following_gains, optimal_mixing
from sionna_hybrid.design.baseband.water_filling import water_filling
from sionna_hybrid.design.objectives.mercury import Mercury
from sionna_hybrid.design.problem import Problem
from sionna_hybrid.numerics.batching import best_of, in_turn, on_some, repeat, select
from sionna_hybrid.numerics.linalg import abs2, energy, to_complex
from sionna_hybrid.rates.alphabet import Alphabet
from sionna_hybrid.rates.curves import stream_curve
from sionna_hybrid.rates.estimator import Estimator, by_groups
from sionna_hybrid.rates.groups import MAX_LEAKAGE, Grouping

# No search ends with so little energy off the diagonal, and rounding leaves less.
_OFF_DIAGONAL = 1e-8
# They tell a search's rate from a plain design's to about 0.01 bit.
_NUM_SAMPLES = 512


class MutualInformation(Mercury):
    name = "mi"
    superposes = True

    def mixing(self, gains: tf.Tensor, problem: Problem, near: tf.Tensor | None) -> Mixing:
        """Never worse than water-filling, equal power or, for QAM, mercury/water-filling.

        The search maximises a bound. Where superposition has little to gain, as with the BICM rate
        or a large alphabet, that can end a few hundredths of a bit below them.
        """
        if not problem.superposes:
            return super().mixing(gains, problem, near)
        alphabet, grouping, found = (
            problem.alphabet,
            problem.grouping,
            optimal_mixing(gains, problem, near),
        )
        assert alphabet is not None
        if problem.refine:
            found = refined(gains, found, alphabet, grouping, self.kind)
        if self.kind == "mi" and max(alphabet.bits) <= 2:
            return found
        shares, count = self._plain_shares(gains, problem)
        a = tf.cast(to_complex(tf.sqrt(gains))[..., None] * found.p, tf.complex128)
        snr = [shares * repeat(gains, count), tf.cast(tf.reduce_sum(abs2(a), -2), gains.dtype)]
        rates = _parallel_rate(tf.concat(snr, 0), alphabet, self.kind)
        rates, as_parallel = tf.split(rates, [tf.shape(shares)[0], -1])
        shares, plain_rate = best_of((shares, rates), -rates, count, margin=1e-4)

        def surely(a: tf.Tensor) -> tf.Tensor:
            estimate = by_groups(
                a, alphabet, grouping, Estimator(self.kind, num_samples=_NUM_SAMPLES), seed=1
            )
            return estimate.rate - estimate.std_error

        # Where both carry nearly all bits the rate cannot tell, and the search has more distance.
        is_saturated = plain_rate >= 0.99 * sum(alphabet.bits)
        known = tf.where(is_saturated, plain_rate + 1, as_parallel - MAX_LEAKAGE)
        is_parallel = Grouping((1,) * problem.num_streams, False).holds_for(a)
        rate = on_some(~is_saturated & ~is_parallel, surely, a, known)
        return found._replace(p=select(rate > plain_rate, found.p, diagonal(shares)))

    def smooth_mixing(self, gains: tf.Tensor, problem: Problem) -> Mixing:
        return (interpolated_mixing if problem.superposes else super().smooth_mixing)(
            gains, problem
        )

    def followed(self, gains: tf.Tensor, p: tf.Tensor, problem: Problem) -> tf.Tensor:
        if not problem.superposes:
            return super().followed(gains, p, problem)
        # Where the search lost to a plain design, that one moves.
        shares, count = self._plain_shares(gains, problem)
        distances = energy(tf.stop_gradient(diagonal(shares)) - repeat(p, count))
        is_plain = energy(p - tf.linalg.diag(tf.linalg.diag_part(p))) < _OFF_DIAGONAL
        plain = best_of(diagonal(shares), distances, count)
        return select(is_plain, plain, following_gains(gains, p, problem))

    def _plain_shares(self, gains: tf.Tensor, problem: Problem) -> tuple[tf.Tensor, int]:
        """The designs with one stream per eigenmode, in turn, and their number."""
        plain = [water_filling(gains), tf.ones_like(gains) / problem.num_streams]
        if problem.alphabet and problem.alphabet.is_lattice:
            plain.append(self.shares(gains, problem))
        return in_turn(*plain), len(plain)


def _parallel_rate(snr: tf.Tensor, alphabet: Alphabet, kind: str) -> tf.Tensor:
    """The summed rate of streams that have an eigenmode each."""
    exact = tf.cast(snr, tf.float64)
    if alphabet.is_lattice:
        rates = stream_curve(alphabet, kind)(exact)[0] / math.log(2)
    else:  # Its table would have to be made at every call.
        a, alone = to_complex(tf.sqrt(tf.reshape(exact, [-1, 1, 1]))), alphabet.of(slice(1))
        rates = by_groups(a, alone, Grouping((1,), False), Estimator(kind), seed=1).rate
    return tf.cast(tf.reduce_sum(tf.reshape(rates, [-1, snr.shape[-1]]), -1), snr.dtype)


OBJECTIVE = MutualInformation()
