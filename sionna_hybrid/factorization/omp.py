"""Orthogonal matching pursuit, as El Ayach, Rajagopal, Abu-Surra, Pi and Heath (2014) use it."""

import math

import tensorflow as tf

from sionna_hybrid.factorization.objective import Factorization, Request, in_pieces
from sionna_hybrid.hardware.shifters import analog_precoder
from sionna_hybrid.numerics.checks import check_limit
from sionna_hybrid.numerics.linalg import abs2, energy, generic, least_squares

_OVERSAMPLING = 4
_REFINEMENTS = 3
# Of the default dictionary: 8,192 antennas, and 2 GB in single precision.
_MAX_ENTRIES = 2**28


def solve(target: tf.Tensor, request: Request) -> Factorization:
    """Factorises `target` `[batch, Nt, columns]` with columns of `dictionary` `[batch, Nt, atoms]`.

    Only the phases of the dictionary count. Chains beyond its size carry nothing.
    """
    num_tx_ant, num_columns = target.shape[1:]
    num_rf_chains, dictionary = request.hardware.num_rf_chains, request.dictionary
    if dictionary is None:
        grid = _dft_grid(num_tx_ant, target.dtype.real_dtype)
        size = grid.shape[-1] * num_columns
        return in_pieces(lambda part: _pursue(part, grid, num_rf_chains), (target,), size)

    def pursue(part: tf.Tensor, atoms: tf.Tensor) -> Factorization:
        return _pursue(part, analog_precoder(tf.math.angle(atoms)), num_rf_chains)

    size = dictionary.shape[-1] * max(num_tx_ant, num_columns)
    return in_pieces(pursue, (target, dictionary), size)


def _dft_grid(num_tx_ant: int, dtype: tf.DType) -> tf.Tensor:
    """The responses of a uniform linear array at evenly spaced spatial frequencies."""
    count = _OVERSAMPLING * num_tx_ant
    check_limit(
        "The number of entries in OMP's dictionary",
        num_tx_ant * count,
        _MAX_ENTRIES,
        "Give a smaller `dictionary`.",
    )
    turns = tf.range(num_tx_ant)[:, None] * tf.range(count) % count
    return analog_precoder(tf.cast(turns, dtype) * (2 * math.pi / count))


def _pursue(target: tf.Tensor, atoms: tf.Tensor, num_rf_chains: int) -> Factorization:
    num_tx_ant, num_atoms = atoms.shape[-2:]
    count = min(num_rf_chains, num_atoms)
    batch = tf.shape(target)[0]

    def add_atom(chain: tf.Tensor, chosen: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        f_rf = atoms @ chosen
        residual = target - f_rf @ least_squares(f_rf, target)
        match = tf.reduce_sum(abs2(tf.matmul(atoms, residual, adjoint_a=True)), -1)
        # Once nothing is left to fit, rounding could pick an atom twice.
        is_taken = tf.reduce_sum(tf.math.real(chosen), -1) > 0
        best = tf.argmax(tf.where(is_taken, -tf.ones_like(match), match), -1)
        entry = tf.one_hot(best, num_atoms)[:, :, None] * tf.one_hot(chain, count)
        return chain + 1, chosen + tf.cast(entry, chosen.dtype)

    nothing = tf.zeros([batch, num_atoms, count], target.dtype)
    shapes = (tf.TensorShape([]), tf.TensorShape([None, num_atoms, count]))
    _, chosen = tf.while_loop(lambda chain, _: chain < count, add_atom, (0, nothing), shapes)
    f_rf = atoms @ chosen
    f_bb = _refined_least_squares(f_rf, target)
    error = energy(target - f_rf @ f_bb)

    spare = num_rf_chains - count
    idle = analog_precoder(tf.math.angle(generic((num_tx_ant, spare), target.dtype)))
    f_rf = tf.concat([f_rf, tf.broadcast_to(idle, [batch, num_tx_ant, spare])], -1)
    f_bb = tf.pad(f_bb, [[0, 0], [0, spare], [0, 0]])
    return Factorization(f_rf, f_bb, error, tf.fill([batch], count), tf.fill([batch], True))


def _refined_least_squares(f_rf: tf.Tensor, target: tf.Tensor) -> tf.Tensor:
    """Paths that leave at nearly the same angle are nearly dependent, and one solve falls short."""
    f_bb = least_squares(f_rf, target)
    for _ in range(_REFINEMENTS):
        f_bb += least_squares(f_rf, target - f_rf @ f_bb)
    return f_bb
