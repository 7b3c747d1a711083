"""From free phases to the analog matrix that the hardware makes of them."""

import math

import tensorflow as tf

from sionna_hybrid.hardware.network import Hardware
from sionna_hybrid.numerics.linalg import phasor


def analog_matrix(hardware: Hardware, phases: tf.Tensor) -> tf.Tensor:
    """F_RF for `phases` `[..., Nt, Nrf]`. Its gradient skips the rounding to the grid."""
    if hardware.phase_bits is not None:
        phases = tf.stop_gradient(_rounded(phases, hardware.phase_bits)) + (
            phases - tf.stop_gradient(phases)
        )
    phasors = phasor(phases)
    return tf.constant(hardware.moduli(phases.shape[-2]), phasors.dtype) * phasors


def on_grid(phases: tf.Tensor, phase_bits: int) -> tf.Tensor:
    """exp(j · phases), with each phase moved to the nearest multiple of 2π / 2^phase_bits."""
    return phasor(_rounded(phases, phase_bits))


def _rounded(phases: tf.Tensor, phase_bits: int) -> tf.Tensor:
    step = 2 * math.pi / 2**phase_bits
    return tf.round(phases / step) * step
