"""The elements of our arrays, of Sionna's panels and of the ray tracer's arrays."""

import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf
from sionna.phy.channel.tr38901 import PanelArray

from sionna_hybrid.adapters.installed import sionna
from sionna_hybrid.adapters.precision import precision_of
from sionna_hybrid.calls.inputs import check_size
from sionna_hybrid.channel.arrays import SPEED_OF_LIGHT, planar_positions
from sionna_hybrid.choices import MAX_ANTENNAS
from sionna_hybrid.layers.channels.mmwave import MmWaveChannel
from sionna_hybrid.numerics.checks import check_count, check_limit


class Elements(NamedTuple):
    """The elements of an array that share a polarisation."""

    indices: np.ndarray  # [n], their rows of a precoder
    positions: np.ndarray  # [n, 3], in wavelengths
    field: Callable[[np.ndarray, np.ndarray], Any]  # zenith, azimuth -> the field's two components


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


def carrier_of(array: Any) -> float | None:
    """The frequency that `array` was made for, if it knows."""
    if isinstance(array, PanelArray):
        return SPEED_OF_LIGHT / _wavelength(array)
    return array.carrier_frequency if isinstance(array, MmWaveChannel) else None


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
    shape = check_count("array[0]", array[0]), check_count("array[1]", array[1])
    check_limit("The number of antennas in `array`", shape[0] * shape[1], MAX_ANTENNAS)
    return shape


def _isotropic(zenith: np.ndarray, azimuth: np.ndarray) -> list[np.ndarray]:
    return [np.ones_like(zenith), np.zeros_like(azimuth)]


def _wavelength(array: PanelArray) -> float:
    return float(array._lambda_0)  # It has no public name.


def _panel_elements(array: PanelArray) -> list[Elements]:
    positions = sionna.as_numpy(array.ant_pos).astype(float) / _wavelength(array)

    def group(indices: tf.Tensor, element: Any) -> Elements:
        def field(*angles: np.ndarray) -> Any:
            dtype = precision_of(array.precision).rdtype
            return sionna.block(element.field)(*(tf.constant(angle, dtype) for angle in angles))

        own = sionna.as_numpy(indices)
        return Elements(own, positions[own], field)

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
