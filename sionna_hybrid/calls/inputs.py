"""Users' arguments as checked tensors of one precision."""

import dataclasses
import warnings
from typing import Any

import numpy as np
import tensorflow as tf

from sionna_hybrid.calls.forks import check_not_forked
from sionna_hybrid.calls.ray_tracer import refuse_split_parts
from sionna_hybrid.choices import MAX_ANTENNAS, MAX_BATCH_SIZE, MAX_ENTRIES
from sionna_hybrid.numerics.checks import check_count, check_entries, check_limit
from sionna_hybrid.numerics.internals import inside_xla

_HALF_TYPES = {
    tf.float16: "keeps three digits and only sizes from 6e-8 to 65504",
    tf.bfloat16: "keeps two digits",
}
_EXACT_IN_ANY_TYPE = ("bits",)
_ANTENNA_AXES = ("num_rx_ant", "num_tx_ant")
_SMALLER_BATCHES = "Work in several smaller batches."


@dataclasses.dataclass(frozen=True)
class Precision:
    """Sionna's name of a precision, and its types."""

    name: str
    rdtype: tf.DType
    cdtype: tf.DType

    def complex(self, name: str, value: Any, axes: str = "") -> tf.Tensor:
        """`value` as a complex tensor whose last axes, named in `axes`, have known sizes."""
        refuse_split_parts(name, value)
        return _with_axes(
            name, tf.cast(_warn_if_half(name, as_tensor(name, value)), self.cdtype), axes
        )

    def real(self, name: str, value: Any, axes: str = "") -> tf.Tensor:
        """Like `complex`, for an argument that must be real."""
        tensor = _warn_if_half(name, as_tensor(name, value))
        if tensor.dtype.is_complex:
            raise ValueError(f"`{name}` must be real, but has type {tensor.dtype.name}.")
        return _with_axes(name, tf.cast(tensor, self.rdtype), axes)


PRECISIONS = {
    "single": Precision("single", tf.float32, tf.complex64),
    "double": Precision("double", tf.float64, tf.complex128),
}


def as_tensor(name: str, value: Any) -> tf.Tensor:
    """`value` as a tensor. Python numbers keep their double precision."""
    check_not_forked()
    if isinstance(value, np.ndarray):  # A view or a mapped file takes no memory until it is copied.
        check_entries(f"`{name}`", *value.shape, way=_SMALLER_BATCHES)
    try:
        if not any(tf.is_tensor(x) or hasattr(x, "__tf_tensor__") for x in _heads(value)):
            value = np.asarray(value)
        tensor = tf.convert_to_tensor(value)
    except (TypeError, ValueError, tf.errors.InvalidArgumentError) as error:
        raise ValueError(f"`{name}` must be an array of numbers: {error}") from None
    if tensor.dtype == tf.string:
        raise ValueError(f"`{name}` must be an array of numbers, but holds text.")
    return tensor


def as_batch_size(value: Any, entries_each: int = 1) -> Any:
    """A number of items: a checked integer where it is known, otherwise a scalar tensor.

    `entries_each` is an item's share of the largest array that the batch needs.
    """
    most = min(MAX_BATCH_SIZE, MAX_ENTRIES // entries_each)
    what = "`batch_size`" + f", with {entries_each:,} entries an item," * (most < MAX_BATCH_SIZE)
    if not tf.is_tensor(value):
        count = check_count("batch_size", np.asarray(value).tolist(), 0)
        check_limit(what, count, most, _SMALLER_BATCHES)
        return count
    if not value.dtype.is_integer or value.shape.rank:
        raise ValueError(f"`batch_size` must be an integer of at least 0, but is {value!r}.")
    if tf.executing_eagerly():
        return as_batch_size(value.numpy(), entries_each)
    if (known := tf.get_static_value(value)) is not None:
        as_batch_size(known, entries_each)
    if known is not None or inside_xla():
        return tf.cast(value, tf.int32)
    message = f"{what} is above the limit of {most:,}. {_SMALLER_BATCHES}"
    fits = tf.debugging.Assert(tf.cast(value, tf.int64) <= most, [message])
    with tf.control_dependencies([fits]):
        return tf.identity(tf.cast(value, tf.int32))


def check_size(name: str, tensor: tf.Tensor, axis: int, size: int, meaning: str) -> None:
    """Refuses a tensor whose `axis` does not have the `size` that `meaning` explains."""
    if tensor.shape[axis] != size:
        raise ValueError(
            f"`{name}` has shape {tensor.shape}, but its axis {axis} must have size {size}: "
            f"{meaning}."
        )


def _warn_if_half(name: str, tensor: tf.Tensor) -> tf.Tensor:
    if tensor.dtype in _HALF_TYPES and name not in _EXACT_IN_ANY_TYPE:
        warnings.warn(
            f"`{name}` arrived as {tensor.dtype.name}, which {_HALF_TYPES[tensor.dtype]}, so its "
            "value may be lost. Under a mixed-precision policy Keras casts the inputs of your own "
            'layers and models: give those that pass it on dtype="float32" or autocast=False.',
            stacklevel=4,
        )
    return tensor


def _heads(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _with_axes(name: str, tensor: tf.Tensor, axes: str) -> tf.Tensor:
    names = axes.split(", ") if axes else []
    rank = tensor.shape.rank
    if rank is None or rank < len(names) or not all(tensor.shape[rank - len(names) :]):
        wanted = ", ".join(["...", *names])
        raise ValueError(
            f"`{name}` must have shape [{wanted}], with a known rank and the named sizes known "
            f"and above 0, but has shape {tensor.shape}."
        )
    for axis, size in zip(names, tensor.shape[rank - len(names) :], strict=True):
        if axis in _ANTENNA_AXES and size > MAX_ANTENNAS:
            check_limit(f"The axis {axis} of `{name}`", size, MAX_ANTENNAS)
    return tensor
