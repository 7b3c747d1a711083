"""One analog matrix for many subcarriers."""

import math
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from sionna_hybrid.factorization.dispatch import factorize
from sionna_hybrid.factorization.objective import step_scale
from sionna_hybrid.hardware.network import Hardware
from sionna_hybrid.hardware.shifters import analog_matrix
from sionna_hybrid.methods import Solver
from sionna_hybrid.numerics.batching import select
from sionna_hybrid.numerics.linalg import abs2, epsilon
from sionna_hybrid.numerics.minimize import Evaluation, Stop, minimize
from sionna_hybrid.numerics.truncation import fewer_rows, leading_vectors
from sionna_hybrid.precoding.band_rates import BandRate
from sionna_hybrid.precoding.hybrid import whitening

# The cost is the logarithm of the rate, so this is the share that three steps must still add.
_STOP = Stop(relative=0.0, absolute=2e-4, max_iterations=200)
_MEMORY = 3
_FLOORS = (0.3, 1e-3)
# The ascent looks at no more subcarriers than this, so that it does not grow with the band.
_MAX_SUBCARRIERS = 64
# Channel coefficients worked on at a time.
_WIDTH = 2**20
# Rates closer than this share are equal up to rounding, which must not choose between them.
_TIE = 1e-6


class Band(NamedTuple):
    """The subcarriers that share an analog matrix."""

    a: tf.Tensor  # [batch, K, rows, Nt], the channel over unit noise, at full power
    shares: tf.Tensor  # [batch, K, Ns], of the power


class Analog(NamedTuple):
    """An analog matrix, and how its solvers ended."""

    f_rf: tf.Tensor  # [batch, Nt, Nrf]
    whiten: tf.Tensor  # [batch, Nrf, Nrf]; f_rf @ whiten has orthonormal columns, or zero ones
    iterations: tf.Tensor  # [batch]
    converged: tf.Tensor  # [batch]


def shared_analog(
    h: tf.Tensor,
    band: Band,
    f_opt: tf.Tensor,
    hardware: Hardware,
    solver: Solver,
    rate: BandRate | None,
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

    free = hardware.with_free_phases()
    split = factorize(target, free, solver, basis=basis)
    covariance_phases = tf.math.angle(leading_vectors(stacked(h), num_rf_chains))
    start = _better(split.f_rf, analog_matrix(free, covariance_phases), band, rate)
    f_rf, iterations, converged = _ascend(start, free, _thinned(band), rate)
    if band.a.shape[1] > _MAX_SUBCARRIERS:
        f_rf = _better(f_rf, start, band, rate)
    if hardware.phase_bits is not None:
        beams, _ = _orthonormal(f_rf)
        reached = fewer_rows(rows @ beams)
        one_start = Solver(solver.name)
        grid = factorize(
            beams @ tf.linalg.adjoint(reached), hardware, one_start, tf.math.angle(f_rf)
        )
        rounded = analog_matrix(hardware, covariance_phases)
        f_rf = _better(grid.f_rf, rounded, band, rate)
        iterations, converged = iterations + grid.iterations, converged & grid.converged
    return Analog(f_rf, whitening(f_rf), split.iterations + iterations, converged)


def stacked(a: tf.Tensor) -> tf.Tensor:
    """Matrices `[batch, K, m, n]` on top of each other, `[batch, K · m, n]`."""
    return tf.reshape(a, [-1, a.shape[1] * a.shape[2], a.shape[3]])


def behind(a: tf.Tensor, beams: tf.Tensor) -> tf.Tensor:
    """Channels `[batch, ..., Nt]` times each item's own `beams` `[batch, Nt, n]`."""
    rows = tf.reshape(a, [-1, math.prod(a.shape[1:-1]), a.shape[-1]])
    return tf.reshape(rows @ beams, [-1, *a.shape[1:-1], beams.shape[-1]])


def evaluate(f_rf: tf.Tensor, band: Band, rate: BandRate) -> Evaluation:
    """Minus the logarithm of the band's rate, as a function of the phases of `f_rf`."""
    beams, whiten = _orthonormal(f_rf)
    a = behind(band.a, beams)
    rates, slope = rate(tf.cast(a, tf.complex128), tf.cast(band.shares, tf.float64))
    total = tf.reduce_sum(rates, -1) + 1e-30
    slope = tf.cast(stacked(slope) * tf.cast(1 / total, slope.dtype)[:, None, None], a.dtype)
    wanted = tf.matmul(stacked(band.a), slope, adjoint_a=True)
    inside = tf.matmul(beams, wanted, adjoint_a=True)
    # Only the span counts, so a move inside it changes nothing.
    pull = tf.matmul(wanted - beams @ inside, whiten, adjoint_b=True) * tf.math.conj(f_rf)

    load = tf.reduce_sum(tf.math.real((whiten @ inside) * tf.math.conj(whiten)), -1)
    weight = load[:, None] * tf.reduce_max(abs2(f_rf), -2, keepdims=True)
    across, scale = tf.math.imag(pull), step_scale(pull, weight, *_FLOORS)
    flat = [-1, f_rf.shape[1] * f_rf.shape[2]]
    value = tf.cast(-tf.math.log(total), across.dtype)
    return Evaluation(value, tf.reshape(-2 * across, flat), tf.reshape(scale, flat))


def _ascend(
    start: tf.Tensor, hardware: Hardware, band: Band, rate: BandRate
) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor]:
    def analog(x: tf.Tensor) -> tf.Tensor:
        return analog_matrix(hardware, tf.reshape(x, [-1, *start.shape[1:]]))

    phases = tf.reshape(tf.math.angle(start), [-1, start.shape[1:].num_elements()])
    width = max(1, _WIDTH // math.prod(band.a.shape[1:]))
    end = minimize(lambda x, b: evaluate(analog(x), b, rate), phases, band, _STOP, _MEMORY, width)
    return analog(end.x), end.iterations, end.converged


def _better(first: tf.Tensor, second: tf.Tensor, band: Band, rate: BandRate) -> tf.Tensor:
    """Item by item, the analog matrix with the higher rate; `first` where they tie."""

    def total(f_rf: tf.Tensor) -> tf.Tensor:
        a = tf.cast(behind(band.a, _orthonormal(f_rf)[0]), tf.complex128)
        return tf.reduce_sum(rate(a, tf.cast(band.shares, tf.float64))[0], -1)

    return select(total(second) > (1 + _TIE) * total(first), second, first)


def _orthonormal(f_rf: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """Beams `f_rf` T that are orthonormal, and T: a cheap `whitening` for inner loops."""
    exact = tf.cast(f_rf, tf.complex128)
    identity = tf.eye(f_rf.shape[-1], batch_shape=tf.shape(f_rf)[:1], dtype=exact.dtype)
    # The ridge fades out the directions that `whitening` would drop.
    ridge = max(epsilon(f_rf.dtype), 1e-12)
    root = tf.linalg.cholesky(tf.matmul(exact, exact, adjoint_a=True) + ridge * identity)
    whiten = tf.linalg.triangular_solve(root, identity, adjoint=True)
    return tf.cast(exact @ whiten, f_rf.dtype), tf.cast(whiten, f_rf.dtype)


def _thinned(band: Band) -> Band:
    """A subcarrier from each of `_MAX_SUBCARRIERS` equal parts of the band."""
    count = band.a.shape[1]
    if count <= _MAX_SUBCARRIERS:
        return band
    indices = ((np.arange(_MAX_SUBCARRIERS) + 0.5) * count / _MAX_SUBCARRIERS).astype(np.int32)
    return Band(*(tf.gather(x, indices, axis=1) for x in band))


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
