"""One transmitter's hybrid precoder for an OFDM slot, with one or several receivers."""

import dataclasses
import math

import numpy as np
import tensorflow as tf

from sionna_hybrid.hardware.network import Hardware
from sionna_hybrid.methods import Solver
from sionna_hybrid.numerics.linalg import to_complex, unit_norm
from sionna_hybrid.numerics.parts import in_aligned_parts
from sionna_hybrid.precoding.band_rates import separate_streams_rate
from sionna_hybrid.precoding.digital import Goal
from sionna_hybrid.precoding.hybrid import HybridDesign
from sionna_hybrid.precoding.multi_user import (
    as_rows,
    block_diagonalization,
    modes_of,
    users_stacked,
    zero_forcing,
)
from sionna_hybrid.precoding.shared_analog import Analog, Band, behind, shared_analog
from sionna_hybrid.precoding.wideband import analog_for_one_receiver, projected, split, with_power
from sionna_hybrid.rates.alphabet import Alphabet
from sionna_hybrid.rates.gaussian import noise_scale

# The analog part sees each subcarrier in one symbol, or in more if that gives fewer than this.
_MIN_SAMPLES = 32
# Steps of this share of the slot spread the samples evenly in time, however many there are.
_GOLDEN_RATIO = (math.sqrt(5) - 1) / 2


@in_aligned_parts
def slot_design(
    h: tf.Tensor,
    no: tf.Tensor,
    alphabet: Alphabet | None,
    goal: Goal,
    hardware: Hardware,
    solver: Solver,
    use_zero_forcing: bool,
    group_size: int,
) -> HybridDesign:
    """The design for `h` `[batch, users, T, K, Nr, Nt]` and `no` `[batch, users, T, K, Nr]`.

    `goal` has the streams of one user and the power of all. `f_rf` is `[batch, Nt, Nrf]`;
    `f_bb` and `f` are `[batch, T, groups, ..., users · Ns]`, for groups of `group_size`.
    """
    a = h * to_complex(math.sqrt(goal.power) * _over_noise(h, no))[..., None]
    unit_goal = dataclasses.replace(goal, power=1.0)
    analog, target = _analog(_sampled(a), alphabet, unit_goal, hardware, solver)
    beams = analog.f_rf @ analog.whiten
    grouped = _grouped(behind(a, beams), group_size)
    converged = analog.converged
    if use_zero_forcing:
        mixes = zero_forcing(grouped, goal.num_streams, h.shape[-2])
    else:
        mixes, found = block_diagonalization(grouped, alphabet, unit_goal, h.shape[-2])
        converged &= found
    f_bb, f = with_power(analog, mixes, goal.power)
    error = goal.power * projected(target, beams)[1]
    return HybridDesign(analog.f_rf, f_bb, f, error, analog.iterations, converged)


def _over_noise(h: tf.Tensor, no: tf.Tensor) -> tf.Tensor:
    """1 / √no, limited for each user by its mean channel."""
    _, num_users, num_symbols, num_subcarriers, num_rx_ant, num_tx_ant = h.shape
    count = num_symbols * num_subcarriers
    _, norm = unit_norm(tf.reshape(h, [-1, num_users, 1, 1, 1, count * num_rx_ant, num_tx_ant]))
    return noise_scale(to_complex(norm / math.sqrt(count))[..., None, None], no)


def _sampled(a: tf.Tensor) -> tf.Tensor:
    """Resource elements from all over the slot, `[batch, users, samples, Nr, Nt]`."""
    _, num_users, num_symbols, num_subcarriers = a.shape[:4]
    turns = min(num_symbols, math.ceil(_MIN_SAMPLES / num_subcarriers))
    subcarriers = np.repeat(np.arange(num_subcarriers), turns)
    symbols = ((0.5 + np.arange(subcarriers.size) * _GOLDEN_RATIO) % 1 * num_symbols).astype(int)
    elements = tf.reshape(a, [-1, num_users, num_symbols * num_subcarriers, *a.shape[4:]])
    return tf.gather(elements, symbols * num_subcarriers + subcarriers, axis=2)


def _analog(
    a: tf.Tensor, alphabet: Alphabet | None, goal: Goal, hardware: Hardware, solver: Solver
) -> tuple[Analog, tf.Tensor]:
    """The analog part for the samples `a`, and the digital beams that it was fitted to."""
    num_users, count = a.shape[1:3]
    if num_users == 1:
        no = tf.ones_like(tf.math.real(a[:, 0, :, 0, 0]))
        analog, optimum = analog_for_one_receiver(a[:, 0], no, alphabet, goal, hardware, solver)
        return analog, split(optimum.f, count)
    rows = users_stacked(as_rows(modes_of(a, goal.num_streams)))
    num_streams = rows.shape[-2]
    band = Band(rows, tf.ones_like(tf.math.real(rows[..., 0])) / num_streams)
    # At equal norms, so that a far user gets a beam as a near one does.
    directions = unit_norm(rows[..., None, :])[0][..., 0, :]
    target = tf.linalg.adjoint(directions) / math.sqrt(num_streams)
    return shared_analog(
        users_stacked(a), band, target, hardware, solver, separate_streams_rate
    ), target


def _grouped(a: tf.Tensor, size: int) -> tf.Tensor:
    """Each run of `size` subcarriers as one channel with all their rows and their mean gain."""
    if size == 1:
        return a
    count, num_rx_ant, num_beams = a.shape[3:]
    group = np.arange(count) // size
    weights = tf.constant(np.bincount(group)[group, None, None] ** -0.5, a.dtype)
    padded = tf.pad(a * weights, [[0, 0]] * 3 + [[0, -count % size], [0, 0], [0, 0]])
    return tf.reshape(padded, [-1, *a.shape[1:3], group[-1] + 1, size * num_rx_ant, num_beams])
