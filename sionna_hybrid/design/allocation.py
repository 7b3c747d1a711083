"""Phases, baseband and powers chosen together, over users and resource elements.

Channels `a` `[batch, users, T, K, Nr, Nt]` are over unit noise at full power. `mixes`
`[batch, T, groups, Nrf, users · Ns]` of the orthonormal beams have a mean power of 1.
"""

import dataclasses
import math
from typing import Any

import numpy as np
import tensorflow as tf
from scipy import spatial

from sionna_hybrid.design.analog import Analog
from sionna_hybrid.design.band import TIE_OF_STARTS, Band, Score, is_higher
from sionna_hybrid.design.baseband import duality
from sionna_hybrid.design.baseband.continuity import smoothing_phases
from sionna_hybrid.design.constraints.total_power import TotalPower
from sionna_hybrid.design.elements import WhitenedChannel, evenly_spread, listed, samples
from sionna_hybrid.design.maximize import Ending, at_unit_power, maximize, maximize_streams
from sionna_hybrid.design.problem import Problem
from sionna_hybrid.design.utility import Utility, exponent_for
from sionna_hybrid.numerics.bands import effective, split
from sionna_hybrid.numerics.batching import in_turn, repeat, select
from sionna_hybrid.numerics.linalg import energy, scaled, to_complex, unit_norm
from sionna_hybrid.numerics.modes import modes_of
from sionna_hybrid.rates.estimator import mean_by_groups
from sionna_hybrid.rates.gaussian import gaussian_rate
from sionna_hybrid.rates.interference import whitened

# "max-min" maximises a power mean of the users' rates with minus this exponent: a mild one while
# the phases move, and then one that leaves the rates within a few per cent of each other.
_MILD, _SHARP = 20.0, 150.0
# A stream without power has no gradient, so each starts with at least this amplitude.
_SEED = 0.05
# A copy must keep this share of its gain on elements that the search has not seen. On a rougher
# channel it may still start higher, but it switches off the wrong users, who then stay off.
_CARRIED_OVER = 0.95


def allocated(
    problem: Problem, channel: WhitenedChannel, analog: Analog | None, mixes: tf.Tensor
) -> tuple[Analog | None, tf.Tensor, Ending]:
    """A better analog part and mixes by `problem.allocation`, or else the same.

    The mixes that it gives are those of each subcarrier.
    """
    a, network, beams = channel.whole(), problem.network, analog and analog.beams
    weights = channel.user_weights()
    exponent = exponent_for(problem.allocation, _SHARP)
    utility = dataclasses.replace(problem.objective.utility(problem), exponent=exponent)
    centres, sizes = a, np.bincount(channel.groups)
    if channel.group_size > 1:
        centres = tf.gather(a, np.cumsum(sizes) - sizes + sizes // 2, axis=3)
    t, modes = _first_streams(effective(centres, beams), mixes, problem.num_streams, utility)
    moved, ending, is_copied = analog, Ending.at_once(a), tf.zeros(tf.shape(a)[:1], tf.bool)
    is_movable = network and network.is_designed and network.hardware.num_rf_chains < a.shape[-1]
    if analog and is_movable and problem.solver.maximizes:
        moved, t, ending, is_copied = _with_phases(
            problem, channel, centres, weights, analog, t, modes, utility
        )

    band = _band(listed(effective(centres, moved and moved.beams)), weights)
    # The fair rules still have far to go, since they move power between users slowly.
    is_near = is_copied & (exponent is None)
    end = maximize_streams(band, utility, t, problem.solver.tolerance, is_near)
    t = tf.cast(end.streams, tf.complex128)
    r = duality.rows(tf.cast(band.channel, t.dtype), t)
    f = duality.joint_downlink(r, t) if utility.is_joint else duality.downlink(r, t)
    f = channel.by_subcarrier(tf.reshape(tf.cast(f, a.dtype), [-1, *mixes.shape[1:]]))
    f, mixes = TotalPower(is_mean=True).applied(None, f), channel.by_subcarrier(mixes)

    def worth(analog: Analog | None, mixes: tf.Tensor, is_sampled: bool) -> tf.Tensor:
        received = effective(a, analog and analog.beams) @ mixes[:, None]
        rates = _downlink_rates(received, problem, utility, is_sampled)
        exact = dataclasses.replace(utility, exponent=exponent and 1e6)
        return exact.combined(rates, tf.cast(weights, rates.dtype))[0]

    # Past `max_vectors` the utility is a linear receiver's, which cannot rate a superposed start.
    is_unrated = problem.superposes and not utility.is_joint
    gains = is_higher(worth(moved, f, False), worth(analog, mixes, is_unrated))
    chosen = analog and select(gains, moved, analog)
    return chosen, select(gains, f, mixes), ending.then(end.ending)


def _first_streams(
    a: tf.Tensor, mixes: tf.Tensor, num_streams: int, utility: Utility
) -> tuple[tf.Tensor, tf.Tensor]:
    """T `[batch, T · groups, users, Nr, Ns]`, and the receivers' eigenmodes in the same layout.

    T has one stream per eigenmode, or for a joint receiver the streams of `mixes`.
    """
    num_users, num_rx_ant = a.shape[1], a.shape[-2]
    count = min(num_streams, num_rx_ant)
    gains, modes = modes_of(tf.linalg.adjoint(a), count)
    smooth = modes * smoothing_phases(modes, num_rx_ant)
    t = tf.pad(smooth, [[0, 0]] * 5 + [[0, num_streams - count]]) / math.sqrt(count)
    if utility.is_joint:
        own = tf.matmul(modes, a @ tf.stack(tf.split(mixes, num_users, -1), 1), adjoint_a=True)
        mixing = own * to_complex(tf.math.divide_no_nan(1.0 + 0 * gains, tf.sqrt(gains)))[..., None]
        t = modes @ unit_norm(mixing)[0] + _SEED * t
    t, smooth = (duality.by_user(listed(x), num_rx_ant) for x in (t, smooth))
    return t / math.sqrt(num_users), smooth


def _with_phases(
    problem: Problem,
    channel: WhitenedChannel,
    a: tf.Tensor,
    weights: tf.Tensor,
    analog: Analog,
    t: tf.Tensor,
    modes: tf.Tensor,
    utility: Utility,
) -> tuple[Analog, tf.Tensor, Ending, tf.Tensor]:
    """The phases optimised on a few resource elements, and a start for T on all of them.

    On a smooth channel, each element copies from the nearest of those few how its streams lie on
    its eigenmodes, which saves most of the search. Else it keeps `t`, at the users' new powers.
    The last result tells which items have copied.
    """
    network, chosen = problem.network, samples(a.shape[2], a.shape[3], channel.least)
    assert network is not None
    mild = dataclasses.replace(utility, exponent=utility.exponent and _MILD)

    def score_on(elements: np.ndarray) -> Score:
        frequencies = network.frequencies(a, elements % a.shape[3])
        return Score(network, _band(listed(a, elements), weights, frequencies), mild)

    chosen = chosen[evenly_spread(chosen.size, channel.most)]
    score = score_on(chosen)
    end = maximize(score, analog.state, problem.solver.tolerance, tf.gather(t, chosen, axis=1))
    state = end.state
    if network.hardware.phase_bits is not None:
        state = score.better(state, analog.state, end.streams)
    moved, others = Analog.of(network, state), np.setdiff1d(np.arange(t.shape[1]), chosen)
    if not others.size:
        t = tf.gather(end.streams, np.argsort(chosen), axis=1)
        return moved, t, end.ending, tf.zeros_like(end.ending.converged)

    powers = tf.reduce_mean(energy(end.streams), 1, keepdims=True)
    t = scaled(t, tf.sqrt(powers * t.shape[2] + _SEED**4))
    mixing = tf.matmul(tf.gather(modes, chosen, axis=1), end.streams, adjoint_a=True)
    copied = modes @ tf.gather(mixing, _nearest(chosen, *a.shape[2:4]), axis=1) + _SEED * t

    def gain_on(elements: np.ndarray) -> tf.Tensor:
        score = score_on(elements)
        starts = in_turn(*(tf.gather(x, elements, axis=1) for x in (t, copied)))
        rates = score.on(repeat(score.band, 2)).log_rate(repeat(state, 2), at_unit_power(starts)[0])
        return rates[1::2] - rates[::2]

    unseen = gain_on(others[evenly_spread(others.size)])
    is_copied = (unseen > TIE_OF_STARTS) & (unseen > _CARRIED_OVER * gain_on(chosen))
    return moved, select(is_copied, copied, t), end.ending, is_copied


def _nearest(chosen: np.ndarray, num_symbols: int, num_subcarriers: int) -> np.ndarray:
    """For each resource element, the index of the nearest of those `chosen`."""
    places = np.stack(np.divmod(np.arange(num_symbols * num_subcarriers), num_subcarriers), -1)
    # A whole slot counts as one subcarrier, since a channel changes little within it.
    places = places / [num_symbols, 1]
    return spatial.KDTree(places[chosen]).query(places)[1]


def _band(a: tf.Tensor, weights: tf.Tensor, frequencies: Any = ()) -> Band:
    return Band(a, tf.tile(weights[:, None], [1, a.shape[1], 1]), frequencies)


def _downlink_rates(
    received: tf.Tensor, problem: Problem, utility: Utility, is_sampled: bool
) -> tf.Tensor:
    """Each user's mean rate `[batch, users]` for `received` `[batch, users, T, K, Nr, streams]`."""
    num_users, count = received.shape[1], received.shape[2] * received.shape[3]
    size, alphabet = problem.num_streams, problem.alphabet
    own_first = [tf.roll(received[:, user], -user * size, -1) for user in range(num_users)]
    flat = tf.cast(tf.reshape(tf.stack(own_first, 1), [-1, *received.shape[-2:]]), tf.complex128)
    own = whitened(flat[..., :size], flat[..., size:])
    if alphabet is None:
        rates = gaussian_rate(own, tf.ones_like(own[:, 0, 0], tf.float64)) * math.log(2)
    elif is_sampled:
        mean = mean_by_groups(split(own, count), alphabet, problem.grouping, problem.objective.kind)
        return tf.reshape(tf.cast(mean, tf.float64) * math.log(2), [-1, num_users])
    else:
        rates, _ = utility.user_rates(tf.linalg.adjoint(own)[:, None], size)
    return tf.reduce_mean(tf.reshape(rates, [-1, num_users, count]), -1)
