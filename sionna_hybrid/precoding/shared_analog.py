"""One analog matrix for many subcarriers."""

from typing import NamedTuple

import numpy as np
import tensorflow as tf

from sionna_hybrid.factorization.dispatch import factorize
from sionna_hybrid.factorization.starts import phases_of, remixed
from sionna_hybrid.hardware.network import Hardware
from sionna_hybrid.hardware.shifters import analog_matrix
from sionna_hybrid.methods import Solver
from sionna_hybrid.numerics.bands import stacked
from sionna_hybrid.numerics.batching import repeat, select
from sionna_hybrid.numerics.truncation import fewer_rows, leading_vectors
from sionna_hybrid.precoding.ascent import (
    MAX_SUBCARRIERS,
    Band,
    Rate,
    Summit,
    better,
    climb,
    evenly_spread,
    highest,
    rate_behind,
)
from sionna_hybrid.precoding.digital import Goal
from sionna_hybrid.precoding.hybrid import whitening

# Limited hardware has many summits. A band's rate averages over them, so it gets fewer starts.
_LIMITED_STARTS = 6


class Analog(NamedTuple):
    """An analog matrix, and how its solvers ended."""

    f_rf: tf.Tensor  # [batch, Nt, Nrf]
    whiten: tf.Tensor  # [batch, Nrf, Nrf]; f_rf @ whiten has orthonormal columns, or zero ones
    iterations: tf.Tensor  # [batch]
    converged: tf.Tensor  # [batch]

    @classmethod
    def of(cls, f_rf: tf.Tensor, iterations: tf.Tensor, converged: tf.Tensor) -> "Analog":
        return cls(f_rf, whitening(f_rf), iterations, converged)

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
    """The analog matrix for targets `[batch, K, Nt, Ns]` and channels `h` over unit noise.

    It factorises the targets side by side. That ignores the gains of the modes, so the `rate`
    is then ascended, from that result and from the phases of the mean covariance's eigenvectors.
    Without a `rate`, or with a published method, the result is the method's alone.
    """
    num_tx_ant, num_rf_chains = h.shape[-1], hardware.num_rf_chains
    if solver.method.works_on == "channel":
        found = solver.method.solve(h, None, Goal(f_opt.shape[-1]), hardware)
        return Analog.of(found.f_rf, found.iterations, found.converged)
    if num_rf_chains == num_tx_ant and (hardware.is_fully_connected or hardware.has_subarrays):
        return _lossless(h, hardware)
    rows = fewer_rows(stacked(tf.linalg.adjoint(f_opt)))
    target, basis = tf.linalg.adjoint(rows), leading_vectors(rows, num_rf_chains)
    if rate is None or not solver.method.climbs:
        split = factorize(target, hardware, solver, basis=basis)
        return Analog.of(split.f_rf, split.iterations, split.converged)

    free = hardware.with_free_phases()
    split = factorize(target, free, solver, basis=basis)
    eigenvectors = leading_vectors(stacked(h), num_rf_chains)
    start = better(split.f_rf, analog_matrix(free, tf.math.angle(eigenvectors)), band, rate)
    few = thinned(band)
    if hardware.is_limited:
        end = _best_of_climbs(few, rate, hardware, start, eigenvectors)
    else:
        end = climb(few, rate, hardware, start)
    f_rf = end.f_rf
    if hardware.phase_bits is not None:
        f_rf = better(f_rf, analog_matrix(hardware, tf.math.angle(eigenvectors)), band, rate)
    elif band.a.shape[1] > MAX_SUBCARRIERS:
        f_rf = better(f_rf, start, band, rate)
    return Analog.of(f_rf, split.iterations + end.iterations, end.converged)


def thinned(band: Band, size: int = MAX_SUBCARRIERS) -> Band:
    """At most `size` of the subcarriers, evenly spread."""
    return Band(*(tf.gather(x, evenly_spread(x.shape[1], size), axis=1) for x in band))


def _best_of_climbs(
    band: Band, rate: Rate, hardware: Hardware, start: tf.Tensor, basis: tf.Tensor
) -> Summit:
    """From `start` and from mixes of `basis`, which deal its directions to other chains."""
    count = max(2, _LIMITED_STARTS // band.a.shape[1])
    others = analog_matrix(hardware.with_free_phases(), phases_of(remixed(basis, count)))
    is_first = tf.range(tf.shape(others)[0]) % count == 0
    band = repeat(band, count)
    end = climb(band, rate, hardware, select(is_first, repeat(start, count), others))
    ends = end.f_rf, end.iterations, end.converged
    f_rf, *ending = highest(ends, rate_behind(end.f_rf, band, rate), count)
    return Summit(f_rf, None, *ending)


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
