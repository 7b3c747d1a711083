"""From users' batch axes to the one axis that the mathematics takes, and back."""

import math
from collections.abc import Sequence
from typing import Any

import tensorflow as tf

from sionna_hybrid.numerics.batching import Nest, select, sizes
from sionna_hybrid.numerics.internals import inside_xla


class Batch:
    """The leading axes of a call, as set by one argument, and which of its items are valid.

    A bad value raises an error. XLA drops assertions, so there the item is computed on zeros,
    which cannot hang or spoil its neighbours, and `restore` turns its results into NaN.
    """

    def __init__(self, name: str, tensor: tf.Tensor, item_rank: int) -> None:
        self.name = name
        self.rank = tensor.shape.rank - item_rank
        self.shape = sizes(tensor)[: self.rank]
        self._static = tensor.shape[: self.rank]
        self._valid: tf.Tensor | None = None

    def flatten(self, name: str, tensor: tf.Tensor, item_rank: int) -> tf.Tensor:
        """`tensor`, whose leading axes broadcast to the batch, as `[items, ...]`."""
        split = tensor.shape.rank - item_rank
        leading = tensor.shape[:split]
        fits = split <= self.rank and all(
            size in (1, None, own) or own is None
            for size, own in zip(leading[::-1], self._static[::-1], strict=False)
        )
        if not fits:
            raise ValueError(
                f"`{name}` has batch shape {leading}, but must match the batch shape "
                f"{self._static} of `{self.name}`, or broadcast to it."
            )
        item = sizes(tensor)[split:]
        if leading != self._static or not leading.is_fully_defined():
            tensor = tf.broadcast_to(tensor, self.shape + item)
        return _reshaped(tensor, [math.prod(self.shape), *item])

    def finite(self, name: str, tensor: tf.Tensor, item_rank: int) -> tf.Tensor:
        """Like `flatten`, for an argument that must be finite."""
        flat = self.flatten(name, tensor, item_rank)
        is_finite = tf.math.is_finite(tf.math.real(flat)) & tf.math.is_finite(tf.math.imag(flat))
        valid = tf.reduce_all(is_finite, _item_axes(item_rank))
        return self.require(valid, flat, f"`{name}` must be finite, but holds NaN or infinity.")

    def noise(
        self, no: tf.Tensor, item: Sequence[int] = (), axes: str = "", name: str = "no"
    ) -> tf.Tensor:
        """`no`, or another power, as `[items, *item]`. As in Sionna, it fills the first axes.

        `item` holds the axes within an item along which it may vary, and `axes` their names.
        """
        given, rank = no.shape, self.rank + len(item)
        while no.shape.rank > rank and no.shape[-1] == 1:
            no = no[..., 0]
        no = no[(..., *[None] * (rank - no.shape.rank))]
        pairs = zip(no.shape[self.rank :], item, strict=False)
        fits = no.shape.rank == rank and all(size in (1, None, own) for size, own in pairs)
        if len(item) and not fits:
            raise ValueError(
                f"`{name}` has shape {given}, but after the batch axes of `{self.name}` it may "
                f"only have the sizes {item} ({axes}), or 1 for any of them."
            )
        flat = self.flatten(name, no, len(item))
        valid = tf.reduce_all(tf.math.is_finite(flat) & (flat >= 0), _item_axes(len(item)))
        flat = self.require(valid, flat, f"`{name}` must be finite and not negative.")
        return tf.ensure_shape(flat + tf.zeros(item, flat.dtype), [None, *item])

    def restore(self, results: Nest) -> Nest:
        """Results `[items, ...]` with the users' batch axes."""

        def unflatten(x: tf.Tensor) -> tf.Tensor:
            if self._valid is not None:
                is_number = x.dtype.is_floating or x.dtype.is_complex
                x = select(self._valid, x, tf.cast(math.nan if is_number else 0.0, x.dtype))
            return _reshaped(x, self.shape + sizes(x)[1:])

        return tf.nest.map_structure(unflatten, results)

    def require(self, valid: tf.Tensor, flat: tf.Tensor, message: str) -> tf.Tensor:
        """`flat`, after raising `message` or zeroing the items that are not `valid`."""
        if tf.executing_eagerly():
            if not valid.numpy().all():
                raise ValueError(
                    f"{message} The first bad item is number {valid.numpy().argmin()}."
                )
            return flat
        if not inside_xla():
            with tf.control_dependencies([tf.debugging.Assert(tf.reduce_all(valid), [message])]):
                return tf.identity(flat)
        self._valid = valid if self._valid is None else self._valid & valid
        return select(valid, flat, tf.zeros([], flat.dtype))


def _item_axes(item_rank: int) -> tf.Tensor:
    return tf.constant(list(range(1, item_rank + 1)), tf.int32)


def _reshaped(tensor: tf.Tensor, shape: list[Any]) -> tf.Tensor:
    """`tf.reshape`, without the fixed costs that would dominate an eager call on one matrix."""
    if not tf.executing_eagerly():
        return tf.reshape(tensor, shape)
    if tensor.shape.as_list() == shape:
        return tensor
    return tf.raw_ops.Reshape(tensor=tensor, shape=tf.constant(shape, tf.int64))


def with_time_axis(name: str, symbols: tf.Tensor, matrix_name: str, matrix: tf.Tensor) -> tf.Tensor:
    """Vectors `[..., n]` or `[..., T, n]` for matrices `[..., rows, columns]`, as `[..., T, n]`."""
    rank = matrix.shape.rank
    if symbols.shape.rank == rank - 1:
        symbols = symbols[..., None, :]
    fits = symbols.shape.rank == rank and all(
        None in pair or 1 in pair or pair[0] == pair[1]
        for pair in zip(symbols.shape[:-2], matrix.shape[:-2], strict=True)
    )
    # A single matrix serves symbols with any leading axes.
    if not fits and rank > 2:
        raise ValueError(
            f"`{name}` must have the batch axes {matrix.shape[:-2]} of `{matrix_name}`, then an "
            f"optional time axis and one more axis, but has shape {symbols.shape}."
        )
    return symbols


def multiply(name: str, symbols: tf.Tensor, matrix_name: str, matrix: tf.Tensor) -> tf.Tensor:
    """Each vector of `symbols` `[..., n]` or `[..., T, n]` times its `matrix` `[..., m, n]`."""
    product = tf.matmul(
        with_time_axis(name, symbols, matrix_name, matrix), matrix, transpose_b=True
    )
    return product[..., 0, :] if symbols.shape.rank < matrix.shape.rank else product
