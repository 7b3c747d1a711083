"""Array geometry and responses, in Sionna's coordinates: an array lies in y and z and faces x."""

import math

import numpy as np
import tensorflow as tf

from sionna_hybrid.numerics.linalg import phasor

SPEED_OF_LIGHT = 299_792_458.0


def planar_positions(num_rows: int, num_columns: int) -> np.ndarray:
    """Elements `[rows · columns, 3]` in wavelengths, half a one apart, row by row from the top."""
    row, column = np.divmod(np.arange(num_rows * num_columns), num_columns)
    return np.stack([0 * row, column, -row], -1) / 2


def unit_vector(azimuth: tf.Tensor, zenith: tf.Tensor) -> tf.Tensor:
    """The direction `[..., 3]` at `azimuth` from x towards y, and `zenith` down from z."""
    level = tf.sin(zenith)
    return tf.stack([level * tf.cos(azimuth), level * tf.sin(azimuth), tf.cos(zenith)], -1)


def array_phases(
    positions: np.ndarray, directions: tf.Tensor, distances: tf.Tensor | None = None
) -> tf.Tensor:
    """2π times the wavelengths `[..., antennas, paths]` by which the origin is nearer to a point.

    The points lie in `directions` `[..., paths, 3]`, at `distances` `[..., paths]` in wavelengths
    from the origin, or else infinitely far.
    """
    wavenumbers = tf.constant(-2 * math.pi * positions, directions.dtype)
    plane = tf.matmul(wavenumbers, directions, transpose_b=True)
    if distances is None:
        return plane
    # √(r² + excess · r) − r, without subtracting lengths that are nearly equal.
    distances = distances[..., None, :]
    excess = plane / math.pi + np.square(positions).sum(-1, keepdims=True) / distances
    return 2 * math.pi * excess / (1 + tf.sqrt(tf.nn.relu(1 + excess / distances)))


def array_response(phases: tf.Tensor, dtype: tf.DType) -> tf.Tensor:
    """Unit responses a for `phases` `[..., antennas, paths]`.

    Weights f send the field aᴴ f, so the element nearest to the receiver leads in phase.
    """
    return rotation(phases, dtype) / math.sqrt(phases.shape[-2])


def rotation(phases: tf.Tensor, dtype: tf.DType) -> tf.Tensor:
    """exp(j · phases) as `dtype`. Whole turns go first, since they would take all its digits."""
    if phases.dtype != dtype.real_dtype:
        phases = tf.cast(phases - 2 * math.pi * tf.round(phases / (2 * math.pi)), dtype.real_dtype)
    return phasor(phases)
