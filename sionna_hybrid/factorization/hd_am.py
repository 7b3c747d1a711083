"""A reconstruction of HD-AM of Rusu, Méndez-Rial, González-Prelcic and Heath (2016)."""

import tensorflow as tf

from sionna_hybrid.factorization.objective import Factorization, with_best_baseband
from sionna_hybrid.factorization.pe_altmin import extract_phases
from sionna_hybrid.factorization.restarts import from_starts, on_modes


@on_modes
@from_starts
def solve(target: tf.Tensor, phases: tf.Tensor) -> Factorization:
    """Factorises `target` `[batch, Nt, Ns]` from `phases` `[batch, Nt, Ns]`.

    With a square baseband matrix, its alternation is that of PE-AltMin. The last baseband matrix
    is the least-squares one, so that the reconstruction cannot fall short of a unitary one.
    """
    end = extract_phases(target, phases)
    return with_best_baseband(end.x, target, end.iterations, end.converged)
