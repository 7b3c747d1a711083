"""A design with a gradient that costs nothing until it is asked for."""

from collections.abc import Callable
from typing import Any

import tensorflow as tf

from sionna_hybrid.calls.first_order import as_final
from sionna_hybrid.calls.graphs import run_graph
from sionna_hybrid.numerics.batching import map_in_pieces

_MATRICES = ("f_rf", "f_bb", "f")
# Channel coefficients, and channels, worked on at a time.
_PIECE, _MAX_ITEMS = 2**19, 128
_FIRST_ONLY = (
    "A `differentiable` design has first derivatives only, and only in reverse mode. This asks "
    "for forward mode or for a second derivative, as a gradient penalty or a Hessian does."
)


def held(values: Any) -> Any:
    """Nested tensors without their gradients."""
    return tf.nest.map_structure(tf.stop_gradient, values)


def with_gradient(
    design: Any, inputs: dict[str, tf.Tensor], moving: Callable[..., Any], **shared: Any
) -> Any:
    """`design`, whose matrices follow `h` and `no` as `moving`, of `precoding/moving/`, says."""
    found = {name: getattr(design, name) for name in _MATRICES if hasattr(design, name)}

    @tf.custom_gradient
    def follow(h: tf.Tensor, no: tf.Tensor) -> tuple[list[tf.Tensor], Callable[..., Any]]:
        def gradient(*upstream: tf.Tensor) -> list[tf.Tensor]:
            dense = {
                name: tf.ensure_shape(tf.convert_to_tensor(x), found[name].shape)
                for name, x in zip(found, upstream, strict=True)
            }
            given = held({"h": h, "no": no, "found": found, "upstream": dense})
            gradients = run_graph(_pull_back, {"items": given}, moving=moving, **shared)
            return as_final(gradients, [h, no, *dense.values()], _FIRST_ONLY)

        return [tf.identity(x) for x in found.values()], gradient

    followed = tf.nest.flatten(follow(inputs["h"], inputs["no"]))
    return design._replace(**dict(zip(found, followed, strict=True)))


def _pull_back(items: dict[str, Any], moving: Callable[..., Any], **shared: Any) -> list[tf.Tensor]:
    dtypes = [items["h"].dtype, items["no"].dtype]
    shared = _in_double(shared)

    def one_piece(piece: dict[str, Any]) -> list[tf.Tensor]:
        piece = _in_double(piece)
        sources = [piece["h"], piece["no"]]
        with tf.GradientTape(watch_accessed_variables=False) as tape:
            tape.watch(sources)
            moved = moving(*sources, piece["found"], dtypes[0], **shared)
        gradients = tape.gradient(moved, sources, piece["upstream"], unconnected_gradients="zero")
        return [
            tf.cast(tf.convert_to_tensor(x), to) for x, to in zip(gradients, dtypes, strict=True)
        ]

    width = max(1, min(_MAX_ITEMS, _PIECE // items["h"].shape[1:].num_elements()))
    return map_in_pieces(one_piece, items, dtypes, width)


def _in_double(values: Any) -> Any:
    def cast(x: Any) -> Any:
        if not tf.is_tensor(x):
            return x
        return tf.cast(x, tf.complex128 if x.dtype.is_complex else tf.float64)

    return tf.nest.map_structure(cast, values)
