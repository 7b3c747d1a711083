"""Phases, baseband and powers chosen together, over users and resource elements.

Channels `a` `[batch, users, T, K, Nr, Nt]` are over unit noise at full power. `mixes`
`[batch, T, groups, Nrf, users · Ns]` of the orthonormal beams have a mean power of 1.
"""

import dataclasses
import math

import numpy as np
import tensorflow as tf

from sionna_hybrid.design.band import Band, Slopes, better, is_higher
from sionna_hybrid.design.baseband import duality
from sionna_hybrid.design.baseband.continuity import smoothing_phases
from sionna_hybrid.design.baseband.zero_forcing import modes_of
from sionna_hybrid.design.elements import group_centres, group_of, listed, samples
from sionna_hybrid.design.maximize import climb, climb_streams
from sionna_hybrid.design.objectives.mi import Goal
from sionna_hybrid.design.phases import Analog
from sionna_hybrid.hardware.delays import frequencies_for
from sionna_hybrid.hardware.network import Hardware
from sionna_hybrid.numerics.bands import behind
from sionna_hybrid.numerics.batching import select
from sionna_hybrid.numerics.linalg import abs2, scaled, to_complex, unit_norm
from sionna_hybrid.rates.alphabet import Alphabet
from sionna_hybrid.rates.curves import Curve, stack_curve, stream_curve
from sionna_hybrid.rates.gaussian import gaussian_rate
from sionna_hybrid.rates.groups import Grouping
from sionna_hybrid.rates.interference import whitened

# "max-min" climbs a power mean of the users' rates with minus this exponent: a mild one while the
# phases move, and then one that leaves the rates within a few per cent of each other.
_MILD, _SHARP = 20.0, 150.0
# A stream without power has no gradient, so each starts with at least this amplitude.
_SEED = 0.05


@dataclasses.dataclass(frozen=True)
class SharedPowerRate:
    """The rate that is climbed, in the dual uplink. Its `given` holds the users' weights."""

    curve: Curve
    is_joint: bool  # a user detects its streams together, not one by one
    exponent: float | None  # None for the weighted sum

    def __call__(self, a: tf.Tensor, weights: tf.Tensor, t: tf.Tensor | None) -> Slopes:
        assert t is not None
        channels = duality.by_user(a, t.shape[-2])
        rates, slope = self.user_rates(_rows(channels, t), t.shape[-1])
        total, worth = self.combined(tf.reduce_mean(rates, 1), weights[:, 0])
        in_r = duality.by_user(slope(worth[:, None] / a.shape[1]), t.shape[-1])
        return Slopes(total, duality.by_stream(t @ in_r), tf.matmul(channels, in_r, adjoint_b=True))

    def user_rates(self, r: tf.Tensor, num_streams: int) -> tuple[tf.Tensor, duality.Slope]:
        if self.is_joint:
            return duality.joint_rates(r, num_streams, self.curve)
        rates, slope = duality.linear_rates(r, self.curve)
        by_user = tf.reduce_sum(duality.by_user(rates[..., None], num_streams), [-2, -1])
        return by_user, lambda weights: slope(tf.repeat(weights, num_streams, -1))

    def combined(self, rates: tf.Tensor, weights: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        """One number of the users' `rates` `[batch, users]`, and its derivative in them."""
        if self.exponent is None:
            return tf.reduce_sum(weights * rates, -1), weights
        rates = tf.maximum(rates, 1e-30)
        # A user of weight 0 is as good as infinitely well served.
        logits = self.exponent * tf.math.log((weights + 1e-100) / rates)
        total = tf.exp(-tf.reduce_logsumexp(logits, -1) / self.exponent)
        return total, total[:, None] * tf.nn.softmax(logits) / rates


def allocated(
    a: tf.Tensor,
    weights: tf.Tensor,
    start: tuple[Analog, tf.Tensor],
    alphabet: Alphabet | None,
    goal: Goal,
    hardware: Hardware | None,
    group_size: int = 1,
) -> tuple[Analog, tf.Tensor]:
    """A better analog part and mixes than `start`, by `goal.allocation`, or else `start` itself.

    `weights` is `[batch, users]`. Without `hardware`, the phases stay as they are.
    """
    analog, mixes = start
    # No power gives a user without a path any rate, so the weakest is one of the others.
    weights = tf.where(tf.reduce_any(a != 0, [2, 3, 4, 5]), weights, tf.zeros_like(weights))
    rate = _rate_for(alphabet, goal)
    centres = a if group_size == 1 else tf.gather(a, group_centres(a.shape[3], group_size), axis=3)
    t = _first_streams(behind(centres, analog.beams), mixes, goal.num_streams, rate.is_joint)
    if hardware is not None and hardware.num_rf_chains < a.shape[-1]:
        analog, t = _with_climbed_phases(centres, weights, analog, t, rate, hardware)

    band = _band(listed(behind(centres, analog.beams)), weights)
    end = climb_streams(band, rate, t)
    t = tf.cast(end.streams, tf.complex128)
    r = _rows(duality.by_user(tf.cast(band.a, t.dtype), t.shape[-2]), t)
    f = (
        duality.joint_downlink(r, t)
        if rate.is_joint
        else duality.downlink(r, duality.stream_powers(t))
    )
    groups = group_of(a.shape[3], group_size)
    f = at_mean_power(tf.reshape(tf.cast(f, a.dtype), [-1, *mixes.shape[1:]]), groups)

    def worth(analog: Analog, mixes: tf.Tensor) -> tf.Tensor:
        heard = behind(a, analog.beams) @ tf.gather(mixes, groups, axis=2)[:, None]
        exact = dataclasses.replace(rate, exponent=rate.exponent and 1e6)
        rates = _downlink_rates(heard, rate, alphabet is None)
        return exact.combined(rates, tf.cast(weights, rates.dtype))[0]

    found, mixes = select(is_higher(worth(analog, f), worth(*start)), (analog, f), start)
    iterations, converged = analog.iterations + end.iterations, analog.converged & end.converged
    return found._replace(iterations=iterations, converged=converged), mixes


def at_mean_power(mixes: tf.Tensor, groups: np.ndarray) -> tf.Tensor:
    """`mixes` with a mean power of 1 over the subcarriers, each of which is in one of `groups`."""
    powers = tf.gather(tf.reduce_sum(abs2(mixes), [-2, -1]), groups, axis=2)
    return scaled(mixes, tf.math.rsqrt(tf.reduce_mean(powers, [1, 2], keepdims=True) + 1e-30))


def _rate_for(alphabet: Alphabet | None, goal: Goal) -> SharedPowerRate:
    exponent = _SHARP if goal.allocation == "max-min" else None
    # Free streams would couple the groups of a large alphabet, so there each keeps to a mode.
    if alphabet and goal.stacks and Grouping.within(goal.max_vectors, alphabet).is_whole:
        return SharedPowerRate(stack_curve(alphabet, goal.objective), True, exponent)
    return SharedPowerRate(stream_curve(alphabet), False, exponent)


def _first_streams(a: tf.Tensor, mixes: tf.Tensor, num_streams: int, is_joint: bool) -> tf.Tensor:
    """T `[batch, T · groups, users, Nr, Ns]`: a stream a mode, or stacked as in `mixes`."""
    num_users, num_rx_ant = a.shape[1], a.shape[-2]
    count = min(num_streams, num_rx_ant)
    gains, modes = modes_of(tf.linalg.adjoint(a), count)
    t = modes * smoothing_phases(modes, num_rx_ant)
    t = tf.pad(t, [[0, 0]] * 5 + [[0, num_streams - count]]) / math.sqrt(count)
    if is_joint:
        heard = tf.matmul(modes, a @ tf.stack(tf.split(mixes, num_users, -1), 1), adjoint_a=True)
        mixing = (
            heard * to_complex(tf.math.divide_no_nan(1.0 + 0 * gains, tf.sqrt(gains)))[..., None]
        )
        t = modes @ unit_norm(mixing)[0] + _SEED * t
    return duality.by_user(listed(t), num_rx_ant) / math.sqrt(num_users)


def _with_climbed_phases(
    a: tf.Tensor,
    weights: tf.Tensor,
    analog: Analog,
    t: tf.Tensor,
    rate: SharedPowerRate,
    hardware: Hardware,
) -> tuple[Analog, tf.Tensor]:
    """The phases climbed on a few resource elements, and all of `t` at the users' new powers."""
    chosen = samples(a.shape[2], a.shape[3], thinned=True)
    band, few = _band(listed(a, chosen), weights), tf.gather(t, chosen, axis=1)
    band = band._replace(frequencies=frequencies_for(hardware, a, chosen % a.shape[3]))
    mild = dataclasses.replace(rate, exponent=rate.exponent and _MILD)
    end = climb(band, mild, hardware, analog.setting, few)
    setting = end.setting
    if hardware.phase_bits is not None:
        setting = better(setting, analog.setting, band, mild, end.streams)
    if len(chosen) == t.shape[1]:
        t = tf.gather(end.streams, np.argsort(chosen), axis=1)
    else:
        powers = tf.reduce_mean(tf.reduce_sum(abs2(end.streams), [-2, -1]), 1, keepdims=True)
        t = scaled(t, tf.sqrt(powers * t.shape[2] + _SEED**4))
    return Analog.of(hardware, setting, analog.iterations + end.iterations, end.converged), t


def _band(a: tf.Tensor, weights: tf.Tensor) -> Band:
    return Band(a, tf.tile(weights[:, None], [1, a.shape[1], 1]))


def _rows(channels: tf.Tensor, t: tf.Tensor) -> tf.Tensor:
    return duality.by_stream(tf.matmul(t, channels, adjoint_a=True))


def _downlink_rates(heard: tf.Tensor, rate: SharedPowerRate, is_gaussian: bool) -> tf.Tensor:
    """Each user's mean rate `[batch, users]` for `heard` `[batch, users, T, K, Nr, streams]`."""
    num_users, count = heard.shape[1], heard.shape[2] * heard.shape[3]
    size = heard.shape[-1] // num_users
    own_first = [tf.roll(heard[:, user], -user * size, -1) for user in range(num_users)]
    flat = tf.cast(tf.reshape(tf.stack(own_first, 1), [-1, *heard.shape[-2:]]), tf.complex128)
    own = whitened(flat[..., :size], flat[..., size:])
    if is_gaussian:
        rates = gaussian_rate(own, tf.ones_like(own[:, 0, 0], tf.float64))
    else:
        rates, _ = rate.user_rates(tf.linalg.adjoint(own)[:, None], size)
    return tf.reduce_mean(tf.reshape(rates, [-1, num_users, count]), -1)
