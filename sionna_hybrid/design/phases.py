"""One analog part for many subcarriers."""

from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from sionna_hybrid.design.analog import whitening
from sionna_hybrid.design.band import (
    MAX_SUBCARRIERS,
    Band,
    Rate,
    better,
    highest,
    rate_behind,
    thinned,
)
from sionna_hybrid.design.maximize import Summit, best_of_climbs, climb
from sionna_hybrid.design.objectives.mi import Goal
from sionna_hybrid.factorization.dispatch import factorize
from sionna_hybrid.factorization.starts import phases_of, remixed
from sionna_hybrid.hardware.delays import (
    DelayLines,
    Setting,
    at_carrier,
    frequencies_for,
    matrices,
    undelayed,
)
from sionna_hybrid.hardware.network import Hardware
from sionna_hybrid.hardware.shifters import analog_matrix
from sionna_hybrid.hardware.steering import steered
from sionna_hybrid.methods import Solver
from sionna_hybrid.numerics.bands import merged, split, stacked
from sionna_hybrid.numerics.batching import in_turn, repeat, select
from sionna_hybrid.numerics.truncation import fewer_rows, leading_vectors

# Limited hardware has many summits. A band's rate averages over them, so it gets fewer starts.
_LIMITED_STARTS = 6
# Of `steered`. Paths that blend at one place in the band stand apart at another.
_ANCHORS = (0.0, -0.3, 0.3)


class Analog(NamedTuple):
    """An analog part, and how its solvers ended. Behind delay lines, matrices have an axis K."""

    setting: Setting
    f_rf: tf.Tensor  # [batch, Nt, Nrf]
    whiten: tf.Tensor  # [batch, Nrf, Nrf]; f_rf @ whiten has orthonormal columns, or zero ones
    iterations: tf.Tensor  # [batch]
    converged: tf.Tensor  # [batch]

    @classmethod
    def of(
        cls, hardware: Hardware, setting: Setting, iterations: tf.Tensor, converged: tf.Tensor
    ) -> "Analog":
        f_rf = matrices(setting, frequencies_for(hardware, at_carrier(setting)))
        if not hardware.num_delays:
            return cls(setting, f_rf, whitening(f_rf), iterations, converged)
        whiten = split(whitening(merged(f_rf), is_smooth=True), f_rf.shape[1])
        return cls(setting, f_rf, whiten, iterations, converged)

    @property
    def beams(self) -> tf.Tensor:
        return self.f_rf @ self.whiten

    @property
    def over_band(self) -> tf.Tensor:
        """`f_rf` as `[batch, K or 1, Nt, Nrf]`."""
        return self.f_rf[:, None] if self.f_rf.shape.rank == 3 else self.f_rf

    def reported(self, design: Any, with_delays: type, hardware: Hardware) -> Any:
        """`design`, or behind delay lines the record that has their `phases` and `delays` too."""
        if not hardware.num_delays:
            return design
        f_rf, delays = self.setting
        phases = tf.where(f_rf == 0, tf.zeros_like(delays), tf.math.angle(f_rf))
        return with_delays(*design, phases, DelayLines(hardware, f_rf.shape[1]).by_line(delays))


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
    if hardware.num_delays:
        assert rate is not None
        plain = shared_analog(h, band, f_opt, hardware.without_delays(), solver, rate)
        return behind_delays(plain, h, band, rate, hardware)
    num_tx_ant, num_rf_chains = h.shape[-1], hardware.num_rf_chains
    if solver.method.works_on == "channel":
        found = solver.method.solve(h, None, Goal(f_opt.shape[-1]), hardware)
        return Analog.of(hardware, found.f_rf, found.iterations, found.converged)
    if num_rf_chains == num_tx_ant and (hardware.is_fully_connected or hardware.has_subarrays):
        return _lossless(h, hardware)
    rows = fewer_rows(stacked(tf.linalg.adjoint(f_opt)))
    target, basis = tf.linalg.adjoint(rows), leading_vectors(rows, num_rf_chains)
    if rate is None or not solver.method.climbs:
        fit = factorize(target, hardware, solver, basis=basis)
        return Analog.of(hardware, fit.f_rf, fit.iterations, fit.converged)

    free = hardware.with_free_phases()
    fit = factorize(target, free, solver, basis=basis)
    eigenvectors = leading_vectors(stacked(h), num_rf_chains)
    start = better(fit.f_rf, analog_matrix(free, tf.math.angle(eigenvectors)), band, rate)
    few = thinned(band)
    if hardware.is_limited:
        end = _on_limited(few, rate, hardware, start, eigenvectors)
    else:
        end = climb(few, rate, hardware, start)
    f_rf = end.setting
    if hardware.phase_bits is not None:
        f_rf = better(f_rf, analog_matrix(hardware, tf.math.angle(eigenvectors)), band, rate)
    elif band.a.shape[1] > MAX_SUBCARRIERS:
        f_rf = better(f_rf, start, band, rate)
    return Analog.of(hardware, f_rf, fit.iterations + end.iterations, end.converged)


def behind_delays(
    plain: Analog, h: tf.Tensor, band: Band, rate: Rate, hardware: Hardware
) -> Analog:
    """The best of `plain`, which has no delays, and of the summits from it and from `steered`."""
    few, idle = thinned(band), undelayed(plain.f_rf)
    copies, h = repeat((few, thinned(h)), len(_ANCHORS))
    anchors = tf.tile(tf.constant(_ANCHORS, h.dtype.real_dtype), tf.shape(band.a)[:1])
    beams = steered(h, copies.frequencies, anchors[:, None], hardware)
    start = highest(beams, rate_behind(beams, copies, rate), len(_ANCHORS))
    end = best_of_climbs(few, rate, hardware, in_turn(start, idle), 2)
    setting = better(idle, end.setting, band, rate)
    return Analog.of(hardware, setting, plain.iterations + end.iterations, end.converged)


def _on_limited(
    band: Band, rate: Rate, hardware: Hardware, start: tf.Tensor, basis: tf.Tensor
) -> Summit:
    """From `start` and from mixes of `basis`, which deal its directions to other chains."""
    count = max(2, _LIMITED_STARTS // band.a.shape[1])
    others = analog_matrix(hardware.with_free_phases(), phases_of(remixed(basis, count)))
    is_first = tf.range(tf.shape(others)[0]) % count == 0
    starts = select(is_first, repeat(start, count), others)
    return best_of_climbs(band, rate, hardware, starts, count)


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
    return Analog(f_rf, f_rf, whiten, zero, zero == 0)
