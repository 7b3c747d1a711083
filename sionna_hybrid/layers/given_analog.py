"""An analog part that a precoder is given: fixed phases, or a layer that finds them."""

from typing import Any

import numpy as np
import tensorflow as tf

from sionna_hybrid.adapters.installed import users_code
from sionna_hybrid.calls.batch import Batch
from sionna_hybrid.calls.inputs import Precision
from sionna_hybrid.design.analog import HybridDesign
from sionna_hybrid.design.objectives.mi import Goal
from sionna_hybrid.hardware.network import Hardware
from sionna_hybrid.hardware.shifters import analog_matrix
from sionna_hybrid.numerics.batching import sizes
from sionna_hybrid.numerics.linalg import abs2, energy, scaled


def checked_analog(analog: Any, hardware: Hardware) -> Any:
    """`None`, a layer, or a NumPy matrix."""
    if analog is None or callable(analog):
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
    analog: Any, batch: Batch, inputs: dict[str, tf.Tensor], hardware: Hardware, types: Precision
) -> tf.Tensor:
    """F_RF `[items, Nt, Nrf]` for the flat `inputs`, with a gradient in the layer's weights."""
    h, no = (tf.reshape(x, batch.shape + sizes(x)[1:]) for x in (inputs["h"], inputs["no"]))
    found = users_code(analog)(h, no) if callable(analog) else analog
    found = tf.convert_to_tensor(found)
    if inputs["h"].shape.rank == 4 and found.shape.rank == h.shape.rank:
        if found.shape[-3] != 1:
            raise ValueError(
                f"`analog` gave phases for each of {found.shape[-3]} subcarriers, but a band has "
                "one analog part. A `BeamSweep` needs `wideband=True` for that."
            )
        found = found[..., 0, :, :]
    expected = h.shape[-1], hardware.num_rf_chains
    if tuple(found.shape[-2:]) != expected:
        raise ValueError(
            f"`analog` gave shape {found.shape}, but must end in {expected}: the transmit "
            "antennas of `h`, and `num_rf_chains`."
        )
    found = batch.finite(
        "analog", found if found.dtype.is_complex else tf.cast(found, types.rdtype), 2
    )
    return analog_matrix(hardware, tf.cast(as_phases(found), types.rdtype))


def as_phases(x: tf.Tensor) -> tf.Tensor:
    """Real numbers as they are, and the phases of complex ones, with no gradient at zero."""
    return tf.math.angle(tf.where(abs2(x) > 0, x, tf.ones_like(x))) if x.dtype.is_complex else x


def following(design: HybridDesign, f_rf: tf.Tensor, goal: Goal) -> HybridDesign:
    """`design` as a function of its `f_rf`, at constant power.

    The baseband is at its best, so holding it changes the rate's gradient by nothing.
    """
    f_rf = f_rf[:, None] if design.f_bb.shape.rank == 4 else f_rf
    sent = energy(f_rf @ design.f_bb)
    if goal.shares_power:
        sent = tf.reduce_mean(sent, -1, keepdims=True)
    f_bb = scaled(design.f_bb, tf.sqrt(goal.power / sent))
    return design._replace(f_rf=f_rf, f_bb=f_bb, f=f_rf @ f_bb)
