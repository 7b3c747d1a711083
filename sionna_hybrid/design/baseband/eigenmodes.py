"""A hybrid precoder for many subcarriers: one analog matrix, and a baseband matrix for each."""

from typing import Any, NamedTuple

import tensorflow as tf

from sionna_hybrid.design.allocation import allocated
from sionna_hybrid.design.analog import DelayedDesign, HybridDesign
from sionna_hybrid.design.band import (
    Band,
    Rate,
    better,
    highest,
    orthonormal,
    rate_behind,
    thinned,
)
from sionna_hybrid.design.baseband.interpolation import smooth_mixing
from sionna_hybrid.design.maximize import climb_on
from sionna_hybrid.design.mode_rates import (
    alphabet_rate,
    fixed_shares_rate,
    packed,
    water_filled_rate,
)
from sionna_hybrid.design.objectives.mi import Goal, final_mixing, modes_at, normalized
from sionna_hybrid.design.phases import Analog, behind_delays, shared_analog
from sionna_hybrid.hardware.delays import frequencies_for, matrices, undelayed
from sionna_hybrid.hardware.network import Hardware
from sionna_hybrid.methods import Solver
from sionna_hybrid.numerics.bands import behind, merged, split, times_each
from sionna_hybrid.numerics.batching import in_turn, repeat
from sionna_hybrid.numerics.linalg import abs2, energy, scaled, unit_norm
from sionna_hybrid.numerics.modes import Modes
from sionna_hybrid.numerics.parts import in_aligned_parts
from sionna_hybrid.numerics.truncation import fewer_rows
from sionna_hybrid.rates.alphabet import Alphabet

# An alphabet's rate is dear, so its ascent looks at fewer subcarriers than the Gaussian one.
_ALPHABET_SUBCARRIERS = 16


class Optimum(NamedTuple):
    """Each subcarrier's digital optimum at unit power."""

    a: tf.Tensor  # [batch, K, Nr, Nt], the channel over unit noise at full power
    p: tf.Tensor  # [batch, K, Ns, Ns]
    f: tf.Tensor  # [batch, K, Nt, Ns]
    converged: tf.Tensor  # [batch]


@in_aligned_parts
def wideband_design(
    h: tf.Tensor,
    no: tf.Tensor,
    alphabet: Alphabet | None,
    goal: Goal,
    hardware: Hardware,
    solver: Solver,
    refit_baseband: bool = True,
    f_rf: tf.Tensor | None = None,
) -> HybridDesign:
    """The design for `h` `[batch, K, Nr, Nt]` and `no` `[batch, K]`.

    Its `f_rf` is `[batch, 1, Nt, Nrf]`, or behind delay lines has K for 1. `error` is the mean over
    the subcarriers. A given `f_rf` `[batch, Nt, Nrf]` is kept as it is.
    """
    count = h.shape[1]
    optimum = digital_optimum(h, no, alphabet, goal, refit_baseband)
    if f_rf is None:
        setting = alphabet, goal, hardware, solver, refit_baseband
        analog = analog_for_one_receiver(optimum, frequencies_for(hardware, h), *setting)
    else:
        zero = tf.zeros(tf.shape(h)[:1], tf.int32)
        analog = Analog.of(hardware, f_rf, zero, zero == 0)
    beams = analog.beams
    fitted, error = projected(optimum.f, beams)
    if refit_baseband:
        modes = _modes_behind(optimum.a, beams, goal)
        # One carrier can afford a fresh search, for gains that may be far below the optimum's.
        near = None if count == 1 else merged(optimum.p)
        p, converged = final_mixing(modes.gains, alphabet, goal, near)
        fitted, converged = (
            split(modes.vectors @ p, count),
            tf.reduce_all(split(converged, count), -1),
        )
    else:
        converged = optimum.converged
    if goal.shares_power:
        a, start = optimum.a[:, None, None], (analog, fitted[:, None])
        movable = hardware if solver.method.climbs and f_rf is None else None
        analog, mixes = allocated(a, tf.ones_like(no[:, :1]), start, alphabet, goal, movable)
        fitted = mixes[:, 0]
    f_bb, f = with_power(analog, fitted, goal)
    f_rf, converged = analog.over_band, analog.converged & converged
    design = HybridDesign(f_rf, f_bb, f, goal.power * error, analog.iterations, converged)
    return analog.reported(design, DelayedDesign, hardware)


def digital_optimum(
    h: tf.Tensor, no: tf.Tensor, alphabet: Alphabet | None, goal: Goal, is_rough: bool = True
) -> Optimum:
    """For `h` `[batch, K, Nr, Nt]`. A rough one serves as a target and a start."""
    count = h.shape[1]
    unit, snr = normalized(merged(h), merged(no), goal.power)
    modes = split(modes_at(unit, snr, goal.num_streams), count)
    if is_rough:
        p, converged = smooth_mixing(modes.gains, alphabet, goal)
    else:
        p, converged = split(final_mixing(merged(modes.gains), alphabet, goal), count)
        converged = tf.reduce_all(converged, -1)
    return Optimum(split(scaled(unit, tf.sqrt(snr)), count), p, modes.vectors @ p, converged)


def analog_for_one_receiver(
    optimum: Optimum,
    frequencies: Any,
    alphabet: Alphabet | None,
    goal: Goal,
    hardware: Hardware,
    solver: Solver,
    tune: bool = True,
) -> Analog:
    """The analog part of `wideband_design`."""
    rate = gaussian_stand_in(goal)
    band = Band(optimum.a, tf.reduce_sum(abs2(optimum.p), -1), frequencies)
    if hardware.num_delays:
        shifters = hardware.without_delays()
        plain = analog_for_one_receiver(optimum, (), alphabet, goal, shifters, solver)
        analog = behind_delays(plain, band.a, band, rate, hardware)
        if alphabet is None or not goal.needs_alphabet:
            return analog
        idle = plain._replace(setting=undelayed(plain.f_rf))
        return _for_alphabet(band, (analog, idle), alphabet, goal, hardware)
    # A subcarrier without any gain has no direction to ask for.
    has_gain = tf.reduce_any(band.a != 0, [-2, -1], keepdims=True)
    target = tf.where(has_gain, optimum.f, tf.zeros_like(optimum.f))
    analog = shared_analog(band.a, band, target, hardware, solver, rate if tune else None)
    if not (tune and solver.climbs_on(hardware) and goal.needs_alphabet):
        return analog
    assert alphabet is not None
    fit = shared_analog(band.a, band, target, hardware, solver, None)
    return _for_alphabet(band, (analog, fit), alphabet, goal, hardware)


def gaussian_stand_in(goal: Goal) -> Rate:
    """The Gaussian rate, with the power that an alphabet's optimum gives each mode.

    It is cheap and does not saturate. With free phases on all connections it leaves next to
    nothing to gain.
    """
    return water_filled_rate if goal.objective == "gaussian" else fixed_shares_rate


def _for_alphabet(
    band: Band, starts: tuple[Analog, ...], alphabet: Alphabet, goal: Goal, hardware: Hardware
) -> Analog:
    """The best summit of the goal's own rate, which may prefer fewer and stronger modes."""
    band, rate, count = repeat(band, len(starts)), alphabet_rate(alphabet, goal), band.a.shape[1]
    start, iterations, converged = in_turn(*((x.setting, *x[-2:]) for x in starts))
    beams, _ = orthonormal(matrices(start, band.frequencies))
    gains = split(_modes_behind(band.a, beams, goal).gains, count)
    band = band._replace(given=packed(smooth_mixing(gains, alphabet, goal).p))
    end = climb_on(thinned(band, _ALPHABET_SUBCARRIERS), rate, hardware, start)
    setting = end.setting
    if count > _ALPHABET_SUBCARRIERS:
        setting = better(start, setting, band, rate)
    ends = setting, iterations + end.iterations, converged & end.converged
    return Analog.of(hardware, *highest(ends, rate_behind(setting, band, rate), len(starts)))


def _modes_behind(a: tf.Tensor, beams: tf.Tensor, goal: Goal) -> Modes:
    unit, norm = unit_norm(merged(behind(a, beams)))
    return modes_at(unit, tf.square(norm), goal.num_streams)


def projected(f: tf.Tensor, beams: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """Targets `[batch, K, Nt, Ns]` as mixes of orthonormal `beams`, and the mean error left."""
    mixes = times_each(tf.linalg.adjoint(beams), f)
    return mixes, tf.reduce_mean(energy(f - times_each(beams, mixes)), -1)


def with_power(analog: Analog, mixes: tf.Tensor, goal: Goal) -> tuple[tf.Tensor, tf.Tensor]:
    """F_BB and F at the goal's power, for `mixes` `[batch, ..., Nrf, Ns]` of orthonormal beams."""

    def power_of(f: tf.Tensor) -> tf.Tensor:
        axes = list(range(1, f.shape.rank - 2))
        return tf.reduce_mean(energy(f), axes, keepdims=True) if goal.shares_power else energy(f)

    f_bb = times_each(analog.whiten, mixes)
    # It has the Gram matrix of F_RF, and far fewer rows.
    root = fewer_rows(analog.f_rf)
    sent, fallback = power_of(times_each(root, f_bb)), tf.eye(*f_bb.shape[-2:], dtype=f_bb.dtype)
    # As in `at_power`, a baseband that would send nothing gives way to a chain a stream.
    sends = sent > 1e-12
    factor = tf.where(sends, tf.math.rsqrt(sent), tf.zeros_like(sent))
    otherwise = tf.cast(~sends, sent.dtype) * f_bb.shape[-1] ** -0.5
    f_bb = goal.power**0.5 * (scaled(f_bb, factor) + scaled(fallback, otherwise))
    return f_bb, times_each(analog.f_rf, f_bb)
