"""What all methods that search from starting phases share: several starts, and the phase grid."""

from collections.abc import Callable

import tensorflow as tf

from sionna_hybrid.factorization import exact, quantized
from sionna_hybrid.factorization.objective import Factorization, Request, with_best_baseband
from sionna_hybrid.factorization.starts import phases_of, remixed
from sionna_hybrid.numerics.batching import best_of, repeat, select
from sionna_hybrid.numerics.linalg import unit_norm
from sionna_hybrid.numerics.modes import Modes, leading_modes

# From a target `[batch, Nt, columns]` and phases `[batch, Nt, Nrf]`.
Search = Callable[[tf.Tensor, tf.Tensor], Factorization]
Solve = Callable[[tf.Tensor, Request], Factorization]
# Phases from the target's modes and a basis `[batch, Nt, Nrf]`.
Start = Callable[[Modes, tf.Tensor], tf.Tensor]


def from_starts(search: Search) -> Solve:
    """Makes a method's `solve` of its `search`, which then starts as in the paper."""
    return lambda target, request: best_of_starts(search, target, request)


def on_modes(solve: Solve) -> Solve:
    """For a method that fits orthonormal columns: the channel's modes, if they are known.

    The baseband is then fitted to the target. A water-filled target itself can have rank 1, and
    would give every chain the same beam.
    """

    def solve_on_modes(target: tf.Tensor, request: Request) -> Factorization:
        if request.basis is None:
            return solve(target, request)
        found = solve(request.basis, request)
        return with_best_baseband(found.f_rf, target, found.iterations, found.converged)

    return solve_on_modes


def best_of_starts(
    search: Search, target: tf.Tensor, request: Request, start: Start | None = None
) -> Factorization:
    """The least error that `search`, and then a search on the grid, find from any start."""
    phases = _starts(target, request, start)
    target = repeat(target, request.num_starts)
    result = search(target, phases)
    if request.hardware.phase_bits is not None:
        result = quantized.solve(target, result, request.hardware)
    return best_of(result, result.error, request.num_starts)


def _starts(target: tf.Tensor, request: Request, start: Start | None) -> tf.Tensor:
    """The starting phases of each item in a row, `[batch · num_starts, Nt, Nrf]`."""
    count, init, basis = request.num_starts, request.init, request.basis
    num_rf_chains = request.hardware.num_rf_chains
    if init is not None and count == 1:
        return init
    if basis is None:
        modes = leading_modes(tf.linalg.adjoint(target), num_rf_chains)
    else:
        modes = exact.spanning_modes(target, num_rf_chains)
    bases = remixed(modes.vectors if basis is None else basis, count)
    if start is not None:
        phases = start(repeat(modes, count), bases)
    else:
        phases = phases_of(bases)
        if init is None and basis is None and target.shape[-1] == num_rf_chains:
            init = _own_phases(target, modes)
    if init is None:
        return phases
    is_first = tf.range(tf.shape(phases)[0]) % count == 0
    return select(is_first, repeat(init, count), phases)


def _own_phases(target: tf.Tensor, modes: Modes) -> tf.Tensor:
    """The phases of the target where its columns are independent, else those of its modes."""
    columns, _ = unit_norm(tf.linalg.matrix_transpose(target)[..., None])
    own = tf.linalg.matrix_transpose(columns[..., 0])
    return phases_of(select(modes.gains[:, -1] > 0, own, modes.vectors))
