"""Refusing the second derivative of a result whose gradient was found by a shortcut.

To an outer tape such a gradient looks constant, so the second derivative would be zero without a
word. The gradient is therefore multiplied by a one that raises when it is differentiated.
"""

import math
from collections.abc import Callable
from typing import Any

import tensorflow as tf

from sionna_hybrid.numerics.internals import inside_xla, is_recorded, may_be_recorded


def first_order_only(values: Any, what: str) -> Any:
    """Nested `values`, in which whatever follows from them has first derivatives alone."""
    if tf.executing_eagerly() and not may_be_recorded():
        return values
    sources = [x for x in tf.nest.flatten(values) if _is_smooth(x)]
    message = (
        f"{what} have first derivatives only, and this asks for a second one, as a gradient "
        "penalty or a Hessian does. Stop the gradient of the first, or use finite differences."
    )

    @tf.custom_gradient
    def guarded(x: tf.Tensor) -> tuple[tf.Tensor, Callable[[tf.Tensor], tf.Tensor]]:
        return tf.identity(x), lambda upstream: as_final([upstream], sources, message)[0]

    return tf.nest.map_structure(lambda x: guarded(x) if _is_smooth(x) else x, values)


def as_final(gradients: list[Any], sources: list[tf.Tensor], message: str) -> list[tf.Tensor]:
    """`gradients`, whose own derivative in any of `sources` raises `message`."""

    def refuse(_: tf.Tensor) -> list[tf.Tensor]:
        if tf.executing_eagerly() or inside_xla():
            raise NotImplementedError(message)
        # A tape traces derivatives that it may never run. NaN stays if XLA drops the assertion.
        with tf.control_dependencies([tf.debugging.Assert(False, [message])]):
            return [tf.fill(tf.shape(x), tf.cast(math.nan, x.dtype)) for x in sources]

    @tf.custom_gradient
    def one(*_: tf.Tensor) -> tuple[tf.Tensor, Callable[[tf.Tensor], list[tf.Tensor]]]:
        return tf.ones([]), refuse

    gradients = [tf.convert_to_tensor(x) for x in gradients]
    if any(map(is_recorded, sources)):
        # Else the outer tape might first work back through the gradients, slowly or in vain.
        sources, gradients = [*sources, *gradients], [tf.stop_gradient(x) for x in gradients]
    factor = one(*sources)
    return [x * tf.cast(factor, x.dtype) for x in gradients]


def _is_smooth(x: Any) -> bool:
    return tf.is_tensor(x) and (x.dtype.is_floating or x.dtype.is_complex)
