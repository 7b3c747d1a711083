"""Where a precoder sends its power, for our arrays and for Sionna's."""

import math
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf
from scipy.spatial.transform import Rotation
from sionna.phy.channel.tr38901 import PanelArray

from sionna_hybrid.adapters.precision import precision_of
from sionna_hybrid.calls.batch import Batch
from sionna_hybrid.calls.inputs import check_size
from sionna_hybrid.channel.arrays import array_response, planar_positions, unit_vector
from sionna_hybrid.layers.channel import MmWaveChannel
from sionna_hybrid.numerics.checks import check_count
from sionna_hybrid.numerics.linalg import abs2

# Array responses in memory at a time.
_PIECE = 2**20


class Elements(NamedTuple):
    """The elements of an array that share a polarisation."""

    indices: np.ndarray  # [n], their rows of a precoder
    positions: np.ndarray  # [n, 3], in wavelengths
    field: Callable[[np.ndarray, np.ndarray], Any]  # zenith, azimuth -> the field's two components


@tf.autograph.experimental.do_not_convert
def beam_pattern(
    f: Any,
    azimuth: Any,
    zenith: Any = math.pi / 2,
    *,
    array: Any = None,
    orientation: Any = (0.0, 0.0, 0.0),
    precision: str | None = None,
) -> tf.Tensor:
    """The power that each column of `f` sends in each direction, in both polarisations together.

    It is linear, and relative to one isotropic antenna that sends unit power.

    Args:
        f: `[..., Nt, Ns]`, such as a design's `f` or `f_rf`.
        azimuth, zenith: radians, as in Sionna. They broadcast together, and must be known
            values, not tensors of a graph.
        array: `None` for a linear array, `(rows, columns)` for a planar one, an `MmWaveChannel`
            for its transmit array, a Sionna `PanelArray` or a sionna-rt `PlanarArray`.
        orientation: the array's bearing, downtilt and slant in radians, as in Sionna.
        precision: "single", "double", or `None` for that of `sionna.phy.config`.

    Returns:
        `[..., *directions, Ns]`.
    """
    types = precision_of(precision)
    f = types.complex("f", f, "num_tx_ant, num_streams")
    batch = Batch("f", f, 2)
    flat = batch.finite("f", f, 2)
    with tf.init_scope():
        groups = elements_of(array, f)
        directions = _local_directions(azimuth, zenith, orientation)
    x, y, z = directions.reshape(-1, 3).T
    angles = np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)

    field = 0
    for group in groups:
        with tf.init_scope():
            element = np.stack(group.field(*angles), -1)
        factor = _array_factor(tf.gather(flat, group.indices, axis=1), group.positions, directions)
        field += factor[..., None] * tf.constant(element[:, None].astype(complex), types.cdtype)
    gain = tf.reduce_sum(abs2(field), -1)
    return batch.restore(tf.reshape(gain, [-1, *directions.shape[:-1], f.shape[-1]]))


def elements_of(array: Any, f: tf.Tensor) -> list[Elements]:
    """The elements of any kind of `array`, checked against the rows of `f`."""
    # Whoever holds one of its arrays has imported the ray tracer, which is optional.
    ray_tracer = sys.modules.get("sionna.rt")
    if isinstance(array, PanelArray):
        groups = _panel_elements(array)
    elif ray_tracer is not None and isinstance(array, ray_tracer.AntennaArray):
        groups = _traced_elements(array)
    else:
        positions = planar_positions(*_own_shape(array, f.shape[-2]))
        groups = [Elements(np.arange(len(positions)), positions, _isotropic)]
    check_size("f", f, -2, sum(len(group.indices) for group in groups), "the antennas of `array`")
    return groups


def known_angles(name: str, value: Any) -> np.ndarray:
    """`value` as a NumPy array of finite real numbers."""
    try:
        angles = np.asarray(value)
    except (TypeError, ValueError, NotImplementedError):
        angles = np.asarray(None)
    if angles.dtype.kind not in "iuf" or not angles.size or not np.isfinite(angles).all():
        raise ValueError(
            f"`{name}` must hold finite angles in radians, known outside any graph, but is "
            f"{value!r}."
        )
    return angles.astype(float)


def known_orientation(orientation: Any) -> np.ndarray:
    """The bearing, downtilt and slant, `[3]`."""
    angles = known_angles("orientation", orientation).ravel()
    if angles.size != 3:
        raise ValueError(f"`orientation` must hold 3 angles, but holds {angles.size}.")
    return angles


def _local_directions(azimuth: Any, zenith: Any, orientation: Any) -> np.ndarray:
    """Unit vectors `[*directions, 3]` in the array's own coordinates."""
    azimuth, zenith = known_angles("azimuth", azimuth), known_angles("zenith", zenith)
    try:
        azimuth, zenith = np.broadcast_arrays(azimuth, zenith)
    except ValueError:
        raise ValueError(
            f"`azimuth` has shape {azimuth.shape} and `zenith` {zenith.shape}, but they must "
            "broadcast together. For a grid, give `zenith[:, None]`."
        ) from None
    rotation = Rotation.from_euler("ZYX", known_orientation(orientation)).as_matrix()
    return unit_vector(tf.constant(azimuth), tf.constant(zenith)).numpy() @ rotation


def _array_factor(weights: tf.Tensor, positions: np.ndarray, directions: np.ndarray) -> tf.Tensor:
    """The field `[batch, directions, Ns]` of isotropic elements with `weights` `[batch, n, Ns]`."""
    flat = directions.reshape(-1, 3)
    factors = []
    for piece in np.array_split(flat, min(len(flat), 1 + len(flat) * len(positions) // _PIECE)):
        responses = array_response(positions, tf.constant(piece, weights.dtype.real_dtype))
        factors.append(tf.matmul(responses, weights, adjoint_a=True))
    return tf.concat(factors, 1) * math.sqrt(len(positions))


def _own_shape(array: Any, num_ant: int) -> tuple[int, int]:
    if array is None:
        return 1, num_ant
    if isinstance(array, MmWaveChannel):
        return array.num_tx_rows, array.num_tx_ant // array.num_tx_rows
    if not isinstance(array, tuple | list) or len(array) != 2:
        raise ValueError(
            "`array` must be None, (rows, columns), an MmWaveChannel, a Sionna PanelArray or a "
            f"sionna-rt PlanarArray, but is {array!r}."
        )
    return check_count("array[0]", array[0]), check_count("array[1]", array[1])


def _isotropic(zenith: np.ndarray, azimuth: np.ndarray) -> list[np.ndarray]:
    return [np.ones_like(zenith), np.zeros_like(azimuth)]


def _panel_elements(array: PanelArray) -> list[Elements]:
    # The positions are in metres, and the wavelength has no public name.
    positions = array.ant_pos.numpy().astype(float) / float(array._lambda_0)

    def group(indices: tf.Tensor, element: Any) -> Elements:
        def field(*angles: np.ndarray) -> Any:
            return element.field(*(tf.constant(angle, array.rdtype) for angle in angles))

        return Elements(indices.numpy(), positions[indices.numpy()], field)

    groups = [group(array.ant_ind_pol1, array.ant_pol1)]
    if array.polarization == "dual":
        groups.append(group(array.ant_ind_pol2, array.ant_pol2))
    return groups


def _traced_elements(array: Any) -> list[Elements]:
    import mitsuba

    positions = np.array(array.normalized_positions, float).reshape(3, -1).T

    def group(number: int, pattern: Callable[..., Any]) -> Elements:
        def field(*angles: np.ndarray) -> list[np.ndarray]:
            components = pattern(*(mitsuba.Float(angle.astype(np.float32)) for angle in angles))
            # A component that does not vary comes as a single number.
            return [
                np.broadcast_to(np.array(part.real) + 1j * np.array(part.imag), angles[0].shape)
                for part in components
            ]

        return Elements(number * len(positions) + np.arange(len(positions)), positions, field)

    return [group(*numbered) for numbered in enumerate(array.antenna_pattern.patterns)]
