"""The design for subarrays by successive interference cancellation, of Gao et al. (2016)."""

import math

import tensorflow as tf

from sionna_hybrid.design.problem import Problem
from sionna_hybrid.design.published.sohrabi_yu import deflated
from sionna_hybrid.design.start import Proposal
from sionna_hybrid.hardware.shifters import by_chain, from_chains
from sionna_hybrid.numerics.linalg import phasor, to_complex, unit_norm
from sionna_hybrid.numerics.modes import leading_modes


def solve(a: tf.Tensor, problem: Problem) -> Proposal:
    """One subarray after another takes the strongest direction that those before leave it."""
    hardware = problem.hardware
    num_tx_ant, count = a.shape[-1], hardware.num_rf_chains
    rows = tf.cast(tf.linalg.matrix_transpose(a[:, 0]), tf.complex128) / math.sqrt(count)
    blocks = tf.unstack(tf.linalg.matrix_transpose(by_chain(hardware, rows)), axis=1)
    received, beams, amplitudes = [0 * blocks[0][..., :1]], [], []
    for block, size in zip(blocks, hardware.mask(num_tx_ant).sum(0), strict=True):
        left, _ = unit_norm(deflated(block, tf.concat(received, -1)))
        best = leading_modes(left, 1).vectors
        # The beam of even moduli, and the amplitude, that come closest to it.
        beams.append(phasor(tf.math.angle(best)))
        amplitudes.append(to_complex(tf.reduce_sum(tf.abs(best), -2) / math.sqrt(size)))
        received.append(block @ beams[-1] * amplitudes[-1][:, None] / math.sqrt(size))
    f_rf = from_chains(hardware, tf.stack(beams, 1)[..., 0], num_tx_ant)
    f_bb = tf.linalg.diag(tf.concat(amplitudes, -1))
    steps = tf.fill(tf.shape(a)[:1], count)
    return Proposal(tf.cast(f_rf, a.dtype), tf.cast(f_bb, a.dtype), steps, steps > 0)
