"""Where the search for delays starts: beams that hold over the band, from the channel alone.

Chain by chain, it seeks the beam with the most gain on what the chains before have left. That needs
no geometry, so it serves any array, near or far.
"""

import math

import numpy as np
import tensorflow as tf

from sionna_hybrid.hardware.description import Hardware
from sionna_hybrid.numerics.bands import stacked
from sionna_hybrid.numerics.linalg import abs2, phasor, scaled, to_complex, unit_norm
from sionna_hybrid.numerics.truncation import leading_vectors

# In turns over the band: the farthest that a line is sought from the one before, and how finely.
_FARTHEST, _POINTS_PER_TURN = 4.0, 8
# A line so far from the one before must fit twice as well. It would often follow another path.
_USUAL = 2.0
# The first phases may mix paths. Delays then fit one of them, and the next phases that one alone.
_ROUNDS = 3
_POWER_STEPS = 3


def steered(
    a: tf.Tensor, places: tf.Tensor, references: tf.Tensor, hardware: Hardware, reach: float | None
) -> tuple[tf.Tensor, tf.Tensor]:
    """Phases `[batch, Nt, Nrf]`, and delays `[batch, lines, Nrf]` of at most `reach` turns.

    `a` `[batch, K, rows, Nt]` is over unit noise, at `places` `[batch, K]` from −1/2 to 1/2 of the
    band. The first phases fit the subcarriers near `references` `[batch, 1]`.
    """
    count, num_ant, dtype = a.shape[1], a.shape[-1], a.dtype.real_dtype
    angles = -2 * math.pi * (places - references)
    # Delays that are farther apart look alike on so few subcarriers.
    farthest = min(_FARTHEST, (min(count, len(hardware.frequencies)) - 1) / 2)
    steps = np.linspace(-farthest, farthest, int(2 * farthest * _POINTS_PER_TURN) + 1)
    nearest = tf.math.top_k(-tf.abs(angles), min(count, 2)).indices

    def add_chain(
        found: tuple[tf.Tensor, ...], own: tuple[tf.Tensor, ...]
    ) -> tuple[tf.Tensor, ...]:
        left, (moduli, runs) = found[0], own
        feeds = tf.one_hot(runs, hardware.num_delays, dtype=dtype)
        rows, _ = unit_norm(stacked(left) * to_complex(moduli))
        seen = tf.reshape(rows, [-1, *a.shape[1:]])
        weights = leading_vectors(stacked(tf.gather(seen, nearest, batch_dims=1)), 1)
        for _ in range(_ROUNDS):
            beams = phasor(tf.math.angle(weights)) * to_complex(feeds)
            parts = tf.reshape(rows @ beams, [-1, *a.shape[1:3], hardware.num_delays])
            turns, phases = _lined_up(parts, angles, tf.constant(steps, dtype))
            turns = centred(turns)
            if reach is not None:
                turns = tf.clip_by_value(turns, -reach, reach)
            delay = phasor(angles[..., None] * tf.matmul(turns, feeds, transpose_b=True)[:, None])
            steady, weights = stacked(seen * delay[:, :, None]), beams @ phasor(phases)[..., None]
            for _ in range(_POWER_STEPS):
                pull = tf.matmul(steady, steady @ weights, adjoint_a=True)
                weights = phasor(tf.math.angle(pull))
        in_middle = tf.math.angle(weights) + feeds @ (2 * math.pi * references * turns)[..., None]
        beam = (delay * weights[:, None, :, 0] * to_complex(moduli))[..., None]
        return _without(left, beam, hardware.num_rf_chains), in_middle[..., 0], turns

    zeros = tf.zeros_like(tf.math.real(a[:, 0, 0]))
    chains = tf.constant(hardware.moduli(num_ant).T, dtype), tf.constant(hardware.lines(num_ant).T)
    _, phases, turns = tf.scan(add_chain, chains, (a, zeros, zeros[:, : hardware.num_delays]))
    return tf.transpose(phases, [1, 2, 0]), tf.transpose(turns, [1, 2, 0])


def centred(turns: tf.Tensor) -> tf.Tensor:
    """`turns` `[batch, lines, ...]` less the middle of their range, which changes no beam."""
    ends = tf.reduce_min(turns, 1, keepdims=True) + tf.reduce_max(turns, 1, keepdims=True)
    return turns - ends / 2


def _lined_up(parts: tf.Tensor, angles: tf.Tensor, steps: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """Turns and phases `[batch, lines]` that add up the lines' `parts` `[batch, K, rows, lines]`.

    Each line in turn is fitted to the sum of those before it.
    """
    trials = phasor(angles[..., None] * steps)

    def add_line(found: tuple[tf.Tensor, ...], part: tf.Tensor) -> tuple[tf.Tensor, ...]:
        total, turns, _ = found
        overlap = tf.reduce_sum(tf.math.conj(total) * part, -1) * phasor(angles * turns[:, None])
        fits = (overlap[:, None] @ trials)[:, 0]
        best = tf.argmax(abs2(fits) / (1 + tf.square(steps / _USUAL)), -1)
        turns += tf.gather(steps, best)
        phase = -tf.math.angle(tf.gather(fits, best, batch_dims=1))
        turned = part * phasor(angles * turns[:, None] + phase[:, None])[..., None]
        return total + turned, turns, phase

    zero = tf.zeros_like(angles[:, 0])
    first = tf.zeros_like(parts[..., 0]), zero, zero
    _, turns, phases = tf.scan(add_line, tf.transpose(parts, [3, 0, 1, 2]), first)
    return tf.transpose(turns), tf.transpose(phases)


def _without(a: tf.Tensor, beam: tf.Tensor, num_chains: int) -> tf.Tensor:
    """What is left to gain beside `beam`: other beams count only as far as they stand out."""
    received = a @ beam
    a -= tf.matmul(received, beam, adjoint_b=True)
    direction, strength = unit_norm(received)
    fading = 1 - tf.math.rsqrt(1 + tf.square(strength) / num_chains)
    return a - scaled(direction, fading) @ tf.matmul(direction, a, adjoint_a=True)
