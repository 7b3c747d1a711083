"""From free phases to the analog matrix that the hardware makes of them."""

import math
from typing import Any

import numpy as np
import tensorflow as tf

from sionna_hybrid.hardware.description import Hardware
from sionna_hybrid.hardware.network import AnalogState, Network
from sionna_hybrid.numerics.bands import flat
from sionna_hybrid.numerics.linalg import phasor


class PhaseShifters(Network):
    """A phase on each connection. Its parameters are those phases."""

    def parameters(self, state: AnalogState) -> tf.Tensor:
        return tf.math.angle(self.listed(state.f_rf))

    def state(self, parameters: tf.Tensor) -> AnalogState:
        shape = [-1, self.num_ant, self.hardware.num_rf_chains]
        if self.hardware.is_fully_connected:
            return AnalogState(analog_precoder(tf.reshape(parameters, shape)))
        mask = self.hardware.mask(self.num_ant)
        if np.all(mask.sum(1) == 1):  # Faster than the gather below.
            return AnalogState(phasor(parameters)[..., None] * self.hardware.moduli(self.num_ant))
        moduli = self.hardware.moduli(self.num_ant)[mask]
        entries = tf.complex(moduli * tf.cos(parameters), moduli * tf.sin(parameters))
        places = np.where(mask.ravel(), np.cumsum(mask), 0)
        f_rf = tf.gather(tf.pad(entries, [[0, 0], [1, 0]]), places, axis=1)
        return AnalogState(tf.reshape(f_rf, shape))

    def listed(self, x: tf.Tensor) -> tf.Tensor:
        if self.hardware.is_fully_connected:
            return flat(x)
        return tf.gather(flat(x), np.flatnonzero(self.hardware.mask(self.num_ant)), axis=1)

    def slopes(
        self, parameters: tf.Tensor, frequencies: Any, in_phases: tf.Tensor, scale: tf.Tensor
    ) -> tuple[tf.Tensor, tf.Tensor]:
        return self.listed(in_phases), self.listed(scale)


def analog_matrix(hardware: Hardware, phases: tf.Tensor) -> tf.Tensor:
    """F_RF for `phases` `[..., Nt, Nrf]`. Its gradient skips the quantisation."""
    if hardware.phase_bits is not None:
        phases = tf.stop_gradient(rounded(phases, hardware.phase_bits)) + (
            phases - tf.stop_gradient(phases)
        )
    if hardware.is_fully_connected:  # A product with a scalar is faster than one with a matrix.
        return analog_precoder(phases)
    phasors = phasor(phases)
    return tf.constant(hardware.moduli(phases.shape[-2]), phasors.dtype) * phasors


def analog_precoder(phases: tf.Tensor) -> tf.Tensor:
    """F_RF = exp(j · phases) / √Nt."""
    return phasor(phases) * (1 / math.sqrt(phases.shape[-2]))


def on_grid(phases: tf.Tensor, phase_bits: int) -> tf.Tensor:
    """exp(j · `rounded` phases)."""
    return phasor(rounded(phases, phase_bits))


def rounded(phases: tf.Tensor, phase_bits: int) -> tf.Tensor:
    """Each phase moved to the nearest multiple of 2π / 2^phase_bits."""
    step = 2 * math.pi / 2**phase_bits
    return tf.round(phases / step) * step


def by_chain(hardware: Hardware, rows: tf.Tensor) -> tf.Tensor:
    """`rows` `[batch, Nt, n]` of each chain's antennas, `[batch, Nrf, size, n]`, or zeros."""
    padded = tf.pad(rows, [[0, 0], [0, 1], [0, 0]])
    return tf.gather(padded, hardware.members(rows.shape[1]), axis=1)


def from_chains(hardware: Hardware, x: tf.Tensor, num_ant: int) -> tf.Tensor:
    """F_RF for the phasors `x` `[batch, Nrf, size]` of each chain's antennas."""
    count, size = x.shape[1:]
    places = np.maximum(np.cumsum(hardware.mask(num_ant), 0) - 1, 0) + size * np.arange(count)
    entries = tf.gather(tf.reshape(x, [-1, count * size]), places, axis=1)
    return entries * tf.constant(hardware.moduli(num_ant), x.dtype)
