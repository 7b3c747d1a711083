"""One transmitter's hybrid precoder for an OFDM slot, with one or several receivers."""

import dataclasses
import math
from typing import Any

import tensorflow as tf

from sionna_hybrid.choices import WMMSE
from sionna_hybrid.design.allocation import allocated
from sionna_hybrid.design.analog import DelayedDesign, HybridDesign
from sionna_hybrid.design.band import Band
from sionna_hybrid.design.baseband.eigenmodes import (
    analog_for_one_receiver,
    digital_optimum,
    projected,
    with_power,
)
from sionna_hybrid.design.baseband.zero_forcing import (
    as_rows,
    block_diagonalization,
    modes_of,
    users_stacked,
    zero_forcing,
)
from sionna_hybrid.design.elements import (
    group_of,
    grouped,
    listed,
    noise_factors,
    picked,
    samples,
)
from sionna_hybrid.design.mode_rates import separate_streams_rate
from sionna_hybrid.design.objectives.mi import Goal
from sionna_hybrid.design.phases import Analog, shared_analog
from sionna_hybrid.design.published.wmmse import wmmse
from sionna_hybrid.hardware.delays import frequencies_for
from sionna_hybrid.hardware.network import Hardware
from sionna_hybrid.methods import Solver
from sionna_hybrid.numerics.bands import behind, split
from sionna_hybrid.numerics.batching import repeat
from sionna_hybrid.numerics.linalg import to_complex, unit_norm
from sionna_hybrid.numerics.parts import in_aligned_parts
from sionna_hybrid.rates.alphabet import Alphabet


@in_aligned_parts
def slot_design(
    h: tf.Tensor,
    no: tf.Tensor,
    weights: tf.Tensor,
    alphabet: Alphabet | None,
    goal: Goal,
    hardware: Hardware,
    solver: Solver,
    baseband: str | None,
    group_size: int,
) -> HybridDesign:
    """The design for `h` `[batch, users, T, K, Nr, Nt]` and `no` `[batch, users, T, K, Nr]`.

    `goal` has the streams of one user and the power of all, and `weights` is `[batch, users]`.
    `baseband` is `RZF`, `WMMSE`, or `None` for the goal's objective. `f_bb` and `f` are
    `[batch, T, K, ..., users · Ns]`, and equal within groups of `group_size`. `f_rf` is
    `[batch, K or 1, Nt, Nrf]`.
    """
    factors = noise_factors(h, no) * math.sqrt(goal.power) + tf.zeros([*h.shape[1:5], 1], h.dtype)
    unit_goal = dataclasses.replace(goal, power=1.0)
    chosen = samples(*h.shape[2:4])
    few = picked(h, chosen) * picked(factors, chosen)
    subcarriers = chosen % h.shape[3]
    frequencies = frequencies_for(hardware, h, subcarriers)
    analog, target = _analog(few, frequencies, alphabet, unit_goal, hardware, solver)
    seen = grouped(behind(h, analog.beams) * factors, group_size)
    converged = analog.converged
    if baseband is None:
        mixes, converged = block_diagonalization(seen, alphabet, unit_goal, h.shape[-2])
    else:
        mixes = zero_forcing(seen, goal.num_streams, h.shape[-2])
    if baseband == WMMSE:
        mixes, converged = _by_wmmse(seen, weights, mixes, goal)
    elif goal.shares_power:
        movable = hardware if solver.method.climbs else None
        a, start = h * factors, (analog, mixes)
        analog, mixes = allocated(a, weights, start, alphabet, goal, movable, group_size)
    if group_size > 1:
        # Spelt out for each subcarrier, since the last group may be smaller than the others.
        mixes = tf.gather(mixes, group_of(h.shape[3], group_size), axis=2)
    f_bb, f = with_power(analog, mixes, goal)
    beams = tf.gather(analog.beams, subcarriers, axis=1) if hardware.num_delays else analog.beams
    error = goal.power * projected(target, beams)[1]
    ending = analog.iterations, converged & analog.converged
    design = HybridDesign(analog.over_band, f_bb, f, error, *ending)
    return analog.reported(design, DelayedDesign, hardware)


def analog_for_streams(
    h: tf.Tensor, band: Band, hardware: Hardware, solver: Solver
) -> tuple[Analog, tf.Tensor]:
    """The analog part for a `band` whose rows are streams with weights, and its target.

    The baseline to beat is that of the covariance of `h`.
    """
    # At equal norms, so that a far user gets a beam as a near one does.
    directions = unit_norm(band.a[..., None, :])[0][..., 0, :]
    directions *= to_complex(tf.sqrt(band.given / band.a.shape[-2]))[..., None]
    target = tf.linalg.adjoint(directions)
    return shared_analog(h, band, target, hardware, solver, separate_streams_rate), target


def _analog(
    a: tf.Tensor,
    frequencies: Any,
    alphabet: Alphabet | None,
    goal: Goal,
    hardware: Hardware,
    solver: Solver,
) -> tuple[Analog, tf.Tensor]:
    """The analog part for the samples `a`, and the digital beams that it was fitted to."""
    if a.shape[1] == 1:
        no = tf.ones_like(tf.math.real(a[:, 0, :, 0, 0]))
        optimum = digital_optimum(a[:, 0], no, alphabet, goal)
        analog = analog_for_one_receiver(optimum, frequencies, alphabet, goal, hardware, solver)
        return analog, optimum.f
    rows = users_stacked(as_rows(modes_of(a, goal.num_streams)))
    weights = tf.ones_like(tf.math.real(rows[..., 0]))
    band = Band(rows / math.sqrt(rows.shape[-2]), weights, frequencies)
    return analog_for_streams(users_stacked(a), band, hardware, solver)


def _by_wmmse(
    a: tf.Tensor, weights: tf.Tensor, start: tf.Tensor, goal: Goal
) -> tuple[tf.Tensor, tf.Tensor]:
    """The slot is one problem if it shares its power, and else each resource element is."""
    channels, count = listed(a), a.shape[2] * a.shape[3]
    problems = 1 if goal.shares_power else count
    f, converged = wmmse(
        tf.reshape(channels, [-1, count // problems, *channels.shape[2:]]),
        repeat(weights, problems),
        tf.reshape(start, [-1, count // problems, *start.shape[3:]]),
    )
    return tf.reshape(f, [-1, *start.shape[1:]]), tf.reduce_all(split(converged, problems), -1)
