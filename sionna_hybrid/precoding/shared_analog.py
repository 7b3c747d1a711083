"""One analog matrix for many subcarriers."""

from typing import NamedTuple

import numpy as np
import tensorflow as tf

from sionna_hybrid.factorization.dispatch import factorize
from sionna_hybrid.hardware.network import Hardware
from sionna_hybrid.hardware.shifters import analog_matrix
from sionna_hybrid.methods import Solver
from sionna_hybrid.numerics.bands import stacked
from sionna_hybrid.numerics.truncation import fewer_rows, leading_vectors
from sionna_hybrid.precoding.ascent import MAX_SUBCARRIERS, Band, Rate, better, climb, evenly_spread
from sionna_hybrid.precoding.hybrid import whitening


class Analog(NamedTuple):
    """An analog matrix, and how its solvers ended."""

    f_rf: tf.Tensor  # [batch, Nt, Nrf]
    whiten: tf.Tensor  # [batch, Nrf, Nrf]; f_rf @ whiten has orthonormal columns, or zero ones
    iterations: tf.Tensor  # [batch]
    converged: tf.Tensor  # [batch]

    @property
    def beams(self) -> tf.Tensor:
        return self.f_rf @ self.whiten


def shared_analog(
    h: tf.Tensor,
    band: Band,
    f_opt: tf.Tensor,
    hardware: Hardware,
    solver: Solver,
    rate: Rate | None,
) -> Analog:
    """The analog matrix for channels `h` `[batch, K, Nr, Nt]` and targets `[batch, K, Nt, Ns]`.

    It factorises the targets side by side. That ignores the gains of the modes, so the `rate`
    is then ascended, from that result or from the phases of the mean covariance's eigenvectors,
    whichever has more. Without a `rate`, or with a published method, the result is the
    factorisation's alone.
    """
    num_tx_ant, num_rf_chains = h.shape[-1], hardware.num_rf_chains
    if num_rf_chains == num_tx_ant:
        return _lossless(h, hardware)
    rows = fewer_rows(stacked(tf.linalg.adjoint(f_opt)))
    target, basis = tf.linalg.adjoint(rows), leading_vectors(rows, num_rf_chains)
    if rate is None or not solver.method.climbs:
        split = factorize(target, hardware, solver, basis=basis)
        return Analog(split.f_rf, whitening(split.f_rf), split.iterations, split.converged)

    split = factorize(target, hardware.with_free_phases(), solver, basis=basis)
    covariance_phases = tf.math.angle(leading_vectors(stacked(h), num_rf_chains))
    baseline = analog_matrix(hardware.with_free_phases(), covariance_phases)
    start = better(split.f_rf, baseline, band, rate)
    few = Band(*(tf.gather(x, evenly_spread(x.shape[1]), axis=1) for x in band))
    end = climb(few, rate, hardware, start)
    f_rf = end.f_rf
    if hardware.phase_bits is not None:
        f_rf = better(f_rf, analog_matrix(hardware, covariance_phases), band, rate)
    elif band.a.shape[1] > MAX_SUBCARRIERS:
        f_rf = better(f_rf, start, band, rate)
    return Analog(f_rf, whitening(f_rf), split.iterations + end.iterations, end.converged)


def _lossless(h: tf.Tensor, hardware: Hardware) -> Analog:
    """With a chain for each antenna, any invertible analog matrix loses nothing."""
    index = np.arange(hardware.num_rf_chains)
    if hardware.phase_bits is None:
        phasors = np.exp(2j * np.pi * np.outer(index, index) / index.size)
    else:
        # On every grid, and invertible at every size.
        phasors = np.where(index[:, None] <= index, 1.0, -1.0)
    f_rf = phasors * hardware.moduli(index.size)
    zero = tf.zeros(tf.shape(h)[:1], tf.int32)
    f_rf, whiten = (
        tf.tile(tf.constant(x[None], h.dtype), [tf.size(zero), 1, 1])
        for x in (f_rf, np.linalg.inv(f_rf))
    )
    return Analog(f_rf, whiten, zero, zero == 0)
