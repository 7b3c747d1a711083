"""Precoders F = V P: a user's eigenmodes, and how its streams are mixed on them.

Several users are first kept apart by block diagonalisation, each with the same power.
"""

import math

import tensorflow as tf

from sionna_hybrid.design import mode_rates
from sionna_hybrid.design.band import Band, Rate, Slopes
from sionna_hybrid.design.baseband import duality
from sionna_hybrid.design.baseband.continuity import smoothing_phases
from sionna_hybrid.design.baseband.superposition import Mixing
from sionna_hybrid.design.baseband.zero_forcing import as_rows, block_diagonalized
from sionna_hybrid.design.elements import WhitenedChannel, users_stacked
from sionna_hybrid.design.objective import Baseband, LastRate, Objective, Plan, plan_for_streams
from sionna_hybrid.design.problem import Problem
from sionna_hybrid.numerics.bands import lined_up, merged, split
from sionna_hybrid.numerics.derivatives import safe_root
from sionna_hybrid.numerics.linalg import abs2, angles, generic, phasor, to_complex, unit_norm
from sionna_hybrid.numerics.modes import modes_of

# An alphabet's rate is dear, so it is maximised on fewer subcarriers than the Gaussian one.
_ALPHABET_SUBCARRIERS = 16


class OnEigenmodes(Objective):
    """With one stream per eigenmode, a subclass needs only `shares`.

    `gains` `[batch, Ns]` are the eigenmodes' SNRs at the user's full power, strongest first.
    """

    is_on_eigenmodes = True

    def shares(self, gains: tf.Tensor, problem: Problem) -> tf.Tensor:
        """Of the power, summing to 1, differentiably."""
        return tf.ones_like(gains) / gains.shape[-1]

    def mixing(self, gains: tf.Tensor, problem: Problem, near: tf.Tensor | None) -> Mixing:
        """The best P, which a search may start from one that is `near`."""
        return Mixing(diagonal(self.shares(gains, problem)), tf.ones_like(gains[:, 0], tf.bool))

    def smooth_mixing(self, gains: tf.Tensor, problem: Problem) -> Mixing:
        """A cheaper P for `gains` `[batch, elements, Ns]`, on which neighbours agree."""
        return split(self.mixing(merged(gains), problem, None), gains.shape[1])

    def followed(self, gains: tf.Tensor, p: tf.Tensor, problem: Problem) -> tf.Tensor:
        """`p`, which was found for `gains`, with its gradient in them."""
        return diagonal(self.shares(gains, problem))

    def phase_rate(self) -> Rate:
        """The Gaussian rate that the phases maximise for one user."""
        return mode_rates.fixed_shares_rate

    def plan(self, problem: Problem, channel: WhitenedChannel, found: tf.Tensor | None) -> Plan:
        network, size, a = problem.network, problem.num_streams, channel.sampled()
        assert network is not None
        frequencies = network.frequencies(a, channel.subcarriers)
        if channel.num_users > 1:
            rows = users_stacked(as_rows(modes_of(a, size))) / math.sqrt(channel.num_users * size)
            band = Band(rows, tf.ones_like(tf.math.real(rows[..., 0])), frequencies)
            return plan_for_streams(band, users_stacked(a), self._rate_of_users(problem))
        # The optimum often has a rank below Nrf, so its own columns would not start every chain.
        a, count = a[:, 0], network.hardware.num_rf_chains if channel.is_one_element else size
        gains, vectors = modes_of(a, count)
        gains, basis = gains[..., :size], vectors[:, 0] if channel.is_one_element else None
        p = (
            self.smooth_mixing(gains, problem).p
            if found is None
            else self._again(gains, found, problem)
        )
        # A subcarrier without any gain has no direction to ask for.
        target = vectors[..., :size] @ p * tf.cast(gains[..., :1, None] > 0, p.dtype)
        band = Band(a, tf.reduce_sum(abs2(p), -1), frequencies)
        return Plan(target, band, self.phase_rate(), a, self._rate_of_one(problem), basis, p)

    def baseband(
        self,
        problem: Problem,
        channel: WhitenedChannel,
        beams: tf.Tensor | None,
        near: tf.Tensor | None,
        found: tf.Tensor | None,
    ) -> Baseband:
        a, size = channel.effective(beams), problem.num_streams
        modes = modes_of(a, size) if channel.num_users == 1 else block_diagonalized(a, size)
        count = a.shape[2] * a.shape[3]
        gains, vectors = tf.reshape(modes.gains, [-1, count, size]), _oriented(modes.vectors, beams)
        is_smooth = problem.is_smooth and count > 1
        if is_smooth:
            vectors *= smoothing_phases(unit_norm(a)[0] @ vectors, channel.num_rx_ant)
        converged = tf.ones_like(gains[..., 0], tf.bool)
        if found is not None:
            p = self._again(gains, found, problem)
        elif (is_smooth or channel.num_users > 1) and not problem.refine:
            p, converged = self.smooth_mixing(gains, problem)
        else:
            is_usable = near is not None and near.shape[1] == count and not is_smooth
            p, converged = self.mixing(merged(gains), problem, merged(near) if is_usable else None)
        p = tf.reshape(p, [-1, *a.shape[1:4], size, size])
        mixes = vectors @ p
        if channel.num_users > 1:  # The others may leave a user fewer beams than it has streams.
            mixes = unit_norm(mixes)[0] / math.sqrt(channel.num_users)
        converged = tf.reduce_all(tf.reshape(converged, [-1, channel.num_users * count]), -1)
        return Baseband(tf.concat(tf.unstack(mixes, axis=1), -1), converged, p)

    def _again(self, gains: tf.Tensor, found: tf.Tensor, problem: Problem) -> tf.Tensor:
        p = tf.reshape(found, [-1, *found.shape[-2:]])
        return split(self.followed(merged(gains), p, problem), gains.shape[1])

    def _rate_of_one(self, problem: Problem) -> LastRate | None:
        if not self.needs_alphabet:
            return None

        def constants(a: tf.Tensor) -> tf.Tensor:
            gains = modes_of(a, problem.num_streams).gains
            return mode_rates.packed(self.smooth_mixing(gains, problem).p)

        return LastRate(mode_rates.alphabet_rate(problem), constants, _ALPHABET_SUBCARRIERS, False)

    def _rate_of_users(self, problem: Problem) -> LastRate | None:
        if problem.alphabet is None:
            return None
        utility, size = self.utility(problem), problem.num_streams
        if size == 1 or not self.needs_alphabet:
            return LastRate(utility)

        def constants(rows: tf.Tensor) -> tf.Tensor:
            """Each user's V P in the dual uplink, in which a row has unit power."""
            gains, vectors = modes_of(tf.linalg.adjoint(duality.by_user(rows, size)), size)
            gains = tf.reshape(gains * size, [-1, gains.shape[1] * gains.shape[2], size])
            if utility.is_joint:
                p = self.smooth_mixing(gains, problem).p
            else:
                p = diagonal(self.shares(merged(gains), problem))
            t = vectors @ tf.reshape(p, [-1, *vectors.shape[1:]])
            return mode_rates.packed(t * math.sqrt(size))

        def rate(rows: tf.Tensor, constants: tf.Tensor, _: None) -> Slopes:
            t = mode_rates.unpacked(constants, [rows.shape[2] // size, size, size])
            return Slopes(*utility(rows, tf.ones_like(tf.math.real(t[..., 0, 0])), t)[:2])

        return LastRate(rate, constants, _ALPHABET_SUBCARRIERS)


def diagonal(shares: tf.Tensor) -> tf.Tensor:
    """P for one stream per eigenmode."""
    return tf.linalg.diag(to_complex(safe_root(shares)))


def _oriented(vectors: tf.Tensor, beams: tf.Tensor | None) -> tf.Tensor:
    """With the phases that the digital design gives its eigenmodes, whichever beams span them."""
    if beams is None:
        return vectors
    fixed = generic((beams.shape[-2], vectors.shape[-1]), beams.dtype)
    fixed = lined_up(tf.matmul(beams, fixed, adjoint_a=True), vectors)
    return vectors * phasor(angles(tf.reduce_sum(tf.math.conj(vectors) * fixed, -2, keepdims=True)))
