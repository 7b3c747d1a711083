"""An analog part that a layer is given: fixed phases, or a layer that finds them."""

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
import tensorflow as tf

from sionna_hybrid.adapters.installed import users_code
from sionna_hybrid.calls.inputs import Precision
from sionna_hybrid.design.problem import Channel, Problem
from sionna_hybrid.design.support import check_digital
from sionna_hybrid.hardware.description import Hardware
from sionna_hybrid.hardware.shifters import analog_matrix
from sionna_hybrid.numerics.bands import merged, split
from sionna_hybrid.numerics.batching import sizes
from sionna_hybrid.numerics.linalg import angles

if TYPE_CHECKING:
    from sionna_hybrid.layers.designing.designer import Inputs


def checked_analog(analog: Any, hardware: Hardware | None, is_band: bool) -> Any:
    """`None`, a layer, or a NumPy matrix."""
    if hardware is None:
        check_digital(analog=(analog, None))
    if hasattr(analog, "for_users") and analog.wideband and not is_band:
        warnings.warn(
            "`analog` sweeps a band, so it takes the last batch axis for subcarriers, which then "
            "share their beams. Give it and this layer the same `wideband`.",
            stacklevel=4,
        )
    if hardware is None or analog is None or callable(analog):
        return analog
    if isinstance(analog, tf.Variable) or hasattr(analog, "trainable"):
        raise ValueError("`analog` is a variable. To train it, give a layer that returns it.")
    matrix = finite_matrix("analog", analog, "[num_tx_ant, num_rf_chains]")
    if matrix.shape[1] != hardware.num_rf_chains:
        raise ValueError(
            f"`analog` has {matrix.shape[1]} columns, but `num_rf_chains` is "
            f"{hardware.num_rf_chains}."
        )
    return matrix


def finite_matrix(name: str, value: Any, axes: str) -> np.ndarray:
    """A constant argument, as a copy."""
    matrix = np.array(value)
    if matrix.ndim != 2 or matrix.dtype.kind not in "iufc" or not np.isfinite(matrix).all():
        raise ValueError(
            f"`{name}` must be finite numbers of shape {axes}, but is {matrix.dtype} of shape "
            f"{matrix.shape}, or holds NaN or infinity."
        )
    return matrix


def given_matrix(
    analog: Any,
    inputs: "Inputs",
    users: tuple[Channel, tf.Tensor] | None,
    problem: Problem,
    types: Precision,
) -> tf.Tensor:
    """F_RF `[items · arrays, Nt, Nrf]`, with a gradient in the weights of `analog`."""
    batch, arrays, network = inputs.batch, inputs.arrays, problem.network
    assert network is not None
    if users and hasattr(analog, "for_users"):
        found = _swept(analog, *users)
        found = (
            split(found, arrays) if arrays else tf.reshape(found, batch.shape + sizes(found)[1:])
        )
    elif callable(analog):
        h, no = (tf.reshape(x, batch.shape + sizes(x)[1:]) for x in (inputs.h, inputs.no))
        found = users_code(analog)(h, no)
        if hasattr(analog, "for_users") and analog.wideband:
            found = found[..., None, :, :]
    else:
        found = analog
    found = tf.convert_to_tensor(found)
    expected = network.num_ant, network.hardware.num_rf_chains
    if tuple(found.shape[-2:]) != expected:
        raise ValueError(
            f"`analog` gave shape {found.shape}, but must end in {expected}: the antennas of the "
            "array, and `num_rf_chains`."
        )
    while found.shape.rank > batch.rank + bool(arrays) + 2:
        if found.shape[-3] != 1:
            raise ValueError(
                f"`analog` gave phases for each of {found.shape[-3]} subcarriers, but a band has "
                "one analog part. A `BeamSweep` needs `wideband=True` for that."
            )
        found = found[..., 0, :, :]
    if found.shape.rank < batch.rank + 3 or not arrays:
        found = found[..., None, :, :]
    if found.shape[-3] not in (1, arrays):
        raise ValueError(
            f"`analog` gave phases for {found.shape[-3]} arrays, but there are {arrays}."
        )
    found = batch.finite(
        "analog", found if found.dtype.is_complex else tf.cast(found, types.rdtype), 3
    )
    phases = tf.cast(as_phases(found), types.rdtype) + tf.zeros([arrays or 1, 1, 1], types.rdtype)
    return analog_matrix(network.hardware, merged(phases))


def as_phases(x: tf.Tensor) -> tf.Tensor:
    """Real numbers as they are, and the phases of complex ones."""
    return angles(x) if x.dtype.is_complex else x


def _swept(sweep: Any, channel: Channel, is_served: tf.Tensor) -> tf.Tensor:
    """The pilots go out in the first symbol."""
    h = channel.h[:, :, 0]
    no = tf.reduce_mean(channel.no[:, :, 0], -1) + tf.zeros(h.shape[1:3], channel.no.dtype)
    return users_code(sweep.for_users)(h, no, is_served)
