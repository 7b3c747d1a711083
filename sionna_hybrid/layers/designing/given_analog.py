"""An analog part that a layer is given: fixed phases, or a layer that finds them."""

import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import tensorflow as tf

from sionna_hybrid.adapters.installed import users_code
from sionna_hybrid.calls.inputs import Precision, as_tensor
from sionna_hybrid.design.problem import Channel, Problem
from sionna_hybrid.design.support import check_digital
from sionna_hybrid.hardware.description import Hardware
from sionna_hybrid.hardware.network import Network
from sionna_hybrid.hardware.shifters import analog_matrix
from sionna_hybrid.layers.csi.sounding import sounded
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
            f"{hardware.num_rf_chains}. Give one column for each RF chain."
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
        channel, is_served = users
        found = users_code(analog.for_users)(*sounded(channel, bool(inputs.ergodic)), is_served)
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
    return _as_matrix("`analog` gave", found, inputs, network, types)


def call_matrix(
    inputs: "Inputs",
    problem: Problem,
    num_ant: int,
    subcarriers_of: Callable[[tf.Tensor], tf.Tensor],
    types: Precision,
) -> tf.Tensor | None:
    """The same for the `f_rf` of a call. Behind delay lines it has an axis K after the first."""
    network, batch, arrays = problem.network, inputs.batch, inputs.arrays
    found = as_tensor("f_rf", inputs.f_rf)
    if network is None:
        if found.shape[-2:] != [num_ant, num_ant]:
            raise ValueError(
                f"`f_rf` has shape {found.shape}, but this layer is fully digital, and takes only "
                "the identity that its own designs have. Leave out `f_rf`."
            )
        return None
    if not network.hardware.num_delays:
        # As `no` does, it lines up with the first batch axes.
        while 2 < found.shape.rank < batch.rank + 2:
            found = found[..., None, :, :]
        return _as_matrix("`f_rf` has", found, inputs, network, types)
    _check_size("`f_rf` has", found, network)
    rank = batch.rank + bool(arrays) + 3
    found = found[..., 0, :, :, :] if found.shape.rank == rank + 1 and arrays else found
    if found.shape.rank != rank or not found.dtype.is_complex:
        raise ValueError(
            f"`f_rf` is {found.dtype.name} of shape {found.shape}, but behind delay lines it "
            "must be complex, with the axes that `design` gives it."
        )
    found = batch.finite("f_rf", tf.cast(found, types.cdtype), rank - batch.rank)
    found = subcarriers_of(merged(found) if arrays else found)
    network.hardware.check_band(True, found.shape[1])
    return analog_matrix(network.hardware.with_free_phases(), angles(found))


def _as_matrix(
    subject: str, found: Any, inputs: "Inputs", network: Network, types: Precision
) -> tf.Tensor:
    batch, arrays, name = inputs.batch, inputs.arrays, subject.split("`")[1]
    found = tf.convert_to_tensor(found)
    _check_size(subject, found, network)
    while found.shape.rank > batch.rank + bool(arrays) + 2:
        if found.shape[-3] != 1:
            raise ValueError(
                f"{subject} phases for each of {found.shape[-3]} subcarriers or samples, but they "
                "share one analog part. A `BeamSweep` needs `wideband=True` for a band."
            )
        found = found[..., 0, :, :]
    if found.shape.rank < batch.rank + 3 or not arrays:
        found = found[..., None, :, :]
    if found.shape[-3] not in (1, arrays):
        raise ValueError(f"{subject} phases for {found.shape[-3]} arrays, but there are {arrays}.")
    found = batch.finite(name, found if found.dtype.is_complex else tf.cast(found, types.rdtype), 3)
    phases = tf.cast(as_phases(found), types.rdtype) + tf.zeros([arrays or 1, 1, 1], types.rdtype)
    return analog_matrix(network.hardware, merged(phases))


def _check_size(subject: str, found: tf.Tensor, network: Network) -> None:
    expected = network.num_ant, network.hardware.num_rf_chains
    if tuple(found.shape[-2:]) != expected:
        raise ValueError(
            f"{subject} shape {found.shape}, but must end in {expected}: the antennas of the "
            "array, and `num_rf_chains`."
        )


def as_phases(x: tf.Tensor) -> tf.Tensor:
    """Real numbers as they are, and the phases of complex ones."""
    return angles(x) if x.dtype.is_complex else x
