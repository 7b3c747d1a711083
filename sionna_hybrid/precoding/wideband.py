"""A hybrid precoder for many subcarriers: one analog matrix, and a baseband matrix for each."""

from typing import NamedTuple

import tensorflow as tf

from sionna_hybrid.hardware.network import Hardware
from sionna_hybrid.methods import Solver
from sionna_hybrid.numerics.bands import behind, merged, split, times_each
from sionna_hybrid.numerics.batching import repeat, select
from sionna_hybrid.numerics.linalg import abs2, energy, scaled, unit_norm
from sionna_hybrid.numerics.parts import in_aligned_parts
from sionna_hybrid.numerics.truncation import fewer_rows
from sionna_hybrid.precoding.allocation import allocated
from sionna_hybrid.precoding.anchors import smooth_mixing
from sionna_hybrid.precoding.ascent import Band
from sionna_hybrid.precoding.band_rates import fixed_shares_rate, water_filled_rate
from sionna_hybrid.precoding.digital import Goal, final_mixing, modes_at, normalized
from sionna_hybrid.precoding.hybrid import HybridDesign
from sionna_hybrid.precoding.shared_analog import Analog, shared_analog
from sionna_hybrid.rates.alphabet import Alphabet


class Optimum(NamedTuple):
    """Each subcarrier's digital optimum at unit power. Its batch axis runs over all of them."""

    unit: tf.Tensor  # [batch · K, Nr, Nt], the channel at norm 1
    snr: tf.Tensor  # [batch · K]
    p: tf.Tensor  # [batch · K, Ns, Ns]
    f: tf.Tensor  # [batch · K, Nt, Ns]
    converged: tf.Tensor  # [batch · K]


@in_aligned_parts
def wideband_design(
    h: tf.Tensor,
    no: tf.Tensor,
    alphabet: Alphabet | None,
    goal: Goal,
    hardware: Hardware,
    solver: Solver,
    refit_baseband: bool = True,
) -> HybridDesign:
    """The design for `h` `[batch, K, Nr, Nt]` and `no` `[batch, K]`.

    `f_rf` is `[batch, 1, Nt, Nrf]`, and `error` is the mean over the subcarriers.
    """
    count = h.shape[1]
    analog, optimum = analog_for_one_receiver(
        h, no, alphabet, goal, hardware, solver, refit_baseband
    )
    beams = analog.beams
    fitted, error = projected(split(optimum.f, count), beams)
    if refit_baseband:
        unit, norm = unit_norm(merged(behind(split(optimum.unit, count), beams)))
        modes = modes_at(unit, optimum.snr * tf.square(norm), goal.num_streams)
        p, converged = final_mixing(modes.gains, alphabet, goal, optimum.p)
        fitted = split(modes.vectors @ p, count)
    else:
        converged = optimum.converged
    if goal.shares_power:
        a = split(scaled(optimum.unit, tf.sqrt(optimum.snr)), count)[:, None, None]
        start, movable = (analog, fitted[:, None]), hardware if solver.method.climbs else None
        analog, mixes = allocated(a, tf.ones_like(no[:, :1]), start, alphabet, goal, movable)
        fitted = mixes[:, 0]
    f_bb, f = with_power(analog, fitted, goal)
    converged = analog.converged & tf.reduce_all(split(converged, count), -1)
    f_rf = analog.f_rf[:, None]
    return HybridDesign(f_rf, f_bb, f, goal.power * error, analog.iterations, converged)


def analog_for_one_receiver(
    h: tf.Tensor,
    no: tf.Tensor,
    alphabet: Alphabet | None,
    goal: Goal,
    hardware: Hardware,
    solver: Solver,
    tune: bool = True,
) -> tuple[Analog, Optimum]:
    """The analog part of `wideband_design`, and the optimum that it was fitted to."""
    count = h.shape[1]
    unit, snr = normalized(merged(h), merged(no), goal.power)
    modes = modes_at(unit, snr, goal.num_streams)
    if tune:
        p, converged = smooth_mixing(split(modes.gains, count), alphabet, goal)
        p, converged = merged(p), repeat(converged, count)
    else:
        p, converged = final_mixing(modes.gains, alphabet, goal)
    optimum = Optimum(unit, snr, p, modes.vectors @ p, converged)
    # The rate of an alphabet is too dear for an inner loop. The Gaussian rate stands in for it,
    # with the power that the alphabet's optimum gives each mode.
    rate = water_filled_rate if goal.objective == "gaussian" else fixed_shares_rate
    band = split(Band(scaled(unit, tf.sqrt(snr)), tf.reduce_sum(abs2(p), -1)), count)
    # A subcarrier without any gain has no direction to ask for.
    target = split(select(snr > 0, optimum.f, tf.zeros([], h.dtype)), count)
    return shared_analog(h, band, target, hardware, solver, rate if tune else None), optimum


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
