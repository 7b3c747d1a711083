"""RZF behind one analog matrix, for the streams that a scheduler has picked from many."""

import math

import numpy as np
import tensorflow as tf

from sionna_hybrid.design.band import Band, evenly_spread
from sionna_hybrid.design.baseband.zero_forcing import as_rows, modes_of, regularized_inverse
from sionna_hybrid.design.elements import listed, over_noise
from sionna_hybrid.design.slot import analog_for_streams
from sionna_hybrid.hardware.delays import frequencies_for
from sionna_hybrid.hardware.network import Hardware
from sionna_hybrid.methods import Solver
from sionna_hybrid.numerics.bands import behind, times_each
from sionna_hybrid.numerics.linalg import energy, to_complex
from sionna_hybrid.numerics.parts import in_aligned_parts

# Zero-forcing names no noise. Its phases are chosen as if every stream had this SNR.
_NOMINAL_SNR = 100.0


@in_aligned_parts
def scheduled_design(
    h: tf.Tensor,
    alpha: tf.Tensor,
    is_scheduled: tf.Tensor,
    hardware: Hardware,
    solver: Solver,
) -> tuple[tf.Tensor, tf.Tensor]:
    """F_RF `[batch, K or 1, Nt, Nrf]` and F_BB `[batch, T, K, Nrf, streams]`: beams of norm 1 or 0.

    `h` is `[batch, users, T, K, Nr, Nt]` and `alpha` `[batch, T, K]`. `is_scheduled`
    `[batch, T, K, streams]` holds 0 or 1, with no more ones on an element than there are chains.
    """
    _, num_users, num_symbols, num_subcarriers, num_rx_ant, _ = h.shape
    count, num_streams = num_symbols * num_subcarriers, is_scheduled.shape[-1]
    a = over_noise(h, alpha[:, None, :, :, None])
    if num_rx_ant * num_users > num_streams:
        a = as_rows(modes_of(a, num_streams // num_users))
    # Only so many streams are ever on at once, so the work does not grow with those that wait.
    size = min(num_streams, hardware.num_rf_chains)
    is_on, streams = tf.math.top_k(tf.reshape(is_scheduled, [-1, count, num_streams]), size)
    rows = tf.gather(listed(a), streams, batch_dims=2) * to_complex(is_on)[..., None]

    elements = _busy_elements(is_on, streams, num_subcarriers)
    few, few_on, few_alpha = (
        tf.gather(x, elements, batch_dims=1) for x in (rows, is_on, tf.reshape(alpha, [-1, count]))
    )
    gains = tf.gather(tf.reduce_mean(energy(listed(a)[..., None, :]), 1), streams, batch_dims=1)
    nominal = tf.math.rsqrt(tf.gather(gains, elements, batch_dims=1) / _NOMINAL_SNR + 1e-30)
    few *= to_complex(tf.where(few_alpha[..., None] > 0, tf.ones_like(nominal), nominal))[..., None]
    band = Band(few, few_on, frequencies_for(hardware, h, elements % num_subcarriers))
    analog, _ = analog_for_streams(few, band, hardware, solver)

    def on_slot(x: tf.Tensor) -> tf.Tensor:
        return tf.reshape(x, [-1, num_symbols, num_subcarriers, *x.shape[2:]])

    mixes = regularized_inverse(behind(on_slot(rows), analog.beams) * math.sqrt(size))
    placement = tf.one_hot(streams, num_streams, dtype=is_on.dtype) * is_on[..., None]
    return analog.over_band, times_each(analog.whiten, mixes) @ to_complex(on_slot(placement))


def _busy_elements(is_on: tf.Tensor, streams: tf.Tensor, num_subcarriers: int) -> tf.Tensor:
    """A few resource elements `[batch, samples]`, in which each user has its share of the slot."""
    count = is_on.shape[1]
    is_busy = is_on[..., 0] > 0
    by_frequency = np.arange(count) % num_subcarriers
    key = tf.where(is_busy, streams[..., 0] * num_subcarriers + by_frequency, tf.int32.max)
    size = len(evenly_spread(count))
    num_busy = tf.reduce_sum(tf.cast(is_busy, tf.int32), -1, keepdims=True)
    places = (2 * tf.range(size) + 1) * num_busy // (2 * size)
    return tf.gather(tf.argsort(key, stable=True), places, batch_dims=1)
