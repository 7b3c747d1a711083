"""The whole designs. `dtype` is the complex type in which each was found."""

import math

import tensorflow as tf

from sionna_hybrid.design.band import Band, Rate
from sionna_hybrid.design.baseband.eigenmodes import gaussian_stand_in
from sionna_hybrid.design.baseband.zero_forcing import spread_over, users_stacked
from sionna_hybrid.design.elements import over_noise, picked, samples
from sionna_hybrid.design.mode_rates import (
    alphabet_rate,
    fixed_shares_rate,
    packed,
    separate_streams_rate,
)
from sionna_hybrid.design.moving.baseband import moving_mixing, on_modes
from sionna_hybrid.design.moving.phases import climbed, fitted, moving_whitening
from sionna_hybrid.design.objectives.mi import Goal
from sionna_hybrid.hardware.network import Hardware
from sionna_hybrid.numerics.bands import behind, merged, split, times_each
from sionna_hybrid.numerics.derivatives import moving_modes, safe_root
from sionna_hybrid.numerics.linalg import abs2, to_complex, unit_norm
from sionna_hybrid.rates.alphabet import Alphabet
from sionna_hybrid.rates.gaussian import over_unit_noise

Matrices = dict[str, tf.Tensor]


def digital(
    h: tf.Tensor,
    no: tf.Tensor,
    found: Matrices,
    dtype: tf.DType,
    alphabet: Alphabet | None,
    goal: Goal,
) -> Matrices:
    """Of `digital_design`."""
    size = math.sqrt(goal.power)
    f, _ = on_modes(over_unit_noise(h, no) * size, found["f"] / size, alphabet, goal, True)
    return {"f": size * f}


def hybrid(
    h: tf.Tensor,
    no: tf.Tensor,
    found: Matrices,
    dtype: tf.DType,
    alphabet: Alphabet | None,
    goal: Goal,
    hardware: Hardware,
) -> Matrices:
    """Of the default method for one receiver, on one carrier or a band."""
    size, is_band = math.sqrt(goal.power), h.shape.rank == 4
    if not is_band:
        h, no, found = tf.nest.map_structure(lambda x: x[:, None], (h, no, found))
    count, f_rf = h.shape[1], found["f_rf"][:, 0]
    a = split(over_unit_noise(merged(h), merged(no)) * size, count)

    def baseband(a: tf.Tensor, f_rf: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        whiten = moving_whitening(f_rf, dtype)
        beams = f_rf @ whiten
        mixes = times_each(tf.linalg.adjoint(tf.stop_gradient(beams)), found["f"] / size)
        mixes, p = on_modes(
            merged(behind(a, beams)),
            merged(mixes),
            alphabet,
            goal,
            False,
        )
        return size * times_each(whiten, split(mixes, count)), p

    _, p = baseband(tf.stop_gradient(a), f_rf)
    if not is_band and not hardware.is_limited:
        gains, vectors = moving_modes(a[:, 0], goal.num_streams)
        f_rf = fitted(f_rf, vectors @ moving_mixing(gains, p, alphabet, goal), hardware)
    elif hardware.is_limited and alphabet is not None and goal.needs_alphabet:
        band = Band(a, packed(split(p, count)))
        f_rf = climbed(f_rf, band, alphabet_rate(alphabet, goal), hardware)
    else:
        band = Band(a, split(tf.reduce_sum(abs2(p), -1), count))
        f_rf = climbed(f_rf, band, gaussian_stand_in(goal), hardware)
    f_bb, _ = baseband(a, f_rf)
    moved = {"f_rf": f_rf[:, None], "f_bb": f_bb, "f": times_each(f_rf, f_bb)}
    return moved if is_band else {name: x[:, 0] for name, x in moved.items()}


def zero_forcing(
    h: tf.Tensor, no: tf.Tensor, found: Matrices, dtype: tf.DType, goal: Goal, hardware: Hardware
) -> Matrices:
    """Of `slot_design` for RZF at equal power."""
    a = over_noise(h, no) * math.sqrt(goal.power)
    few = picked(a, samples(*h.shape[2:4]))
    rate: Rate = fixed_shares_rate
    if a.shape[1] == 1:
        rows = few[:, 0]
        given = tf.ones_like(tf.math.real(rows[..., : goal.num_streams, 0])) / goal.num_streams
    else:
        gains, vectors = moving_modes(few, goal.num_streams)
        rows = users_stacked(to_complex(safe_root(gains))[..., None] * tf.linalg.adjoint(vectors))
        rows, rate = rows / math.sqrt(rows.shape[-2]), separate_streams_rate
        given = tf.ones_like(tf.math.real(rows[..., 0]))
    f_rf = climbed(found["f_rf"][:, 0], Band(rows, given), rate, hardware)
    whiten = moving_whitening(f_rf, dtype)
    seen = behind(a, f_rf @ whiten)
    if seen.shape[-2] > goal.num_streams:
        combiner = moving_modes(tf.linalg.adjoint(seen), goal.num_streams, True).vectors
        seen = tf.matmul(spread_over(combiner, seen.shape[-2], True), seen, adjoint_a=True)
    mixes = _regularized_inverse(users_stacked(seen))
    f_bb = times_each(whiten, mixes) * math.sqrt(goal.power / mixes.shape[-1])
    return {"f_rf": f_rf[:, None], "f_bb": f_bb, "f": times_each(f_rf, f_bb)}


def _regularized_inverse(a: tf.Tensor) -> tf.Tensor:
    """As `regularized_inverse`, without its mending, which has no gradient."""
    num_streams, size = a.shape[-2:]
    ridge = tf.eye(num_streams, dtype=a.dtype) * math.sqrt(num_streams) + 0 * a[..., :1]
    q = tf.linalg.qr(tf.concat([tf.linalg.adjoint(a), ridge], -2)).q
    rows = tf.matmul(q[..., size:, :], q[..., :size, :], adjoint_b=True)
    return tf.linalg.adjoint(unit_norm(rows[..., None, :])[0][..., 0, :])
