"""A design with a gradient that costs nothing until it is asked for."""

from collections.abc import Callable
from typing import Any

import tensorflow as tf

from sionna_hybrid.calls.first_order import as_final
from sionna_hybrid.calls.graphs import run_graph
from sionna_hybrid.design.problem import Channel, Problem, Solution
from sionna_hybrid.design.solve import follow
from sionna_hybrid.numerics.batching import map_in_pieces

# The fields of a `Solution` that have a gradient, and those of a `Channel` that it is in.
_MATRICES, _SOURCES = ("f_rf", "f_bb", "f"), ("h", "no", "f_rf")
# Channel coefficients, and channels, worked on at a time.
_PIECE, _MAX_ITEMS = 2**19, 128
_FIRST_ONLY = (
    "A `differentiable` design has first derivatives only, and only in reverse mode. This asks "
    "for forward mode or for a second derivative, as a gradient penalty or a Hessian does."
)


def held(values: Any) -> Any:
    """Nested tensors without their gradients."""
    return tf.nest.map_structure(lambda x: tf.stop_gradient(x) if tf.is_tensor(x) else x, values)


def with_gradient(solution: Solution, channel: Channel, problem: Problem) -> Solution:
    """`solution`, whose matrices follow `channel`. The solver's stages run again for that."""
    known = {name: x for name, x in channel._asdict().items() if x is not None}
    names = [name for name in _SOURCES if name in known]
    matrices = {name: x for name in _MATRICES if (x := getattr(solution, name)) is not None}

    @tf.custom_gradient
    def followed(*sources: tf.Tensor) -> tuple[list[tf.Tensor], Callable[..., Any]]:
        def gradient(*upstream: tf.Tensor) -> list[tf.Tensor]:
            dense = {
                name: tf.ensure_shape(tf.convert_to_tensor(x), matrices[name].shape)
                for name, x in zip(matrices, upstream, strict=True)
            }
            items = held({"known": known, "found": solution.found, "upstream": dense})
            gradients = run_graph(_pull_back, {"items": items}, problem=problem)
            return as_final(gradients, [*sources, *dense.values()], _FIRST_ONLY)

        return [tf.identity(x) for x in matrices.values()], gradient

    results = tf.nest.flatten(followed(*(known[name] for name in names)))
    return solution._replace(**dict(zip(matrices, results, strict=True)))


def _pull_back(items: dict[str, Any], problem: Problem) -> list[tf.Tensor]:
    dtypes = {name: items["known"][name].dtype for name in _SOURCES if name in items["known"]}
    problem = _in_double(problem)

    def one_piece(piece: dict[str, Any]) -> list[tf.Tensor]:
        piece = _in_double(piece)
        sources, upstream = [piece["known"][name] for name in dtypes], piece["upstream"]
        with tf.GradientTape(watch_accessed_variables=False) as tape:
            tape.watch(sources)
            moved = follow(Channel(**piece["known"]), problem, piece["found"])
        results = {name: getattr(moved, name) for name in upstream}
        gradients = tape.gradient(results, sources, upstream, unconnected_gradients="zero")
        pairs = zip(gradients, dtypes.values(), strict=True)
        return [tf.cast(tf.convert_to_tensor(x), dtype) for x, dtype in pairs]

    width = max(1, min(_MAX_ITEMS, _PIECE // items["known"]["h"].shape[1:].num_elements()))
    return map_in_pieces(one_piece, items, list(dtypes.values()), width)


def _in_double(values: Any) -> Any:
    def cast(x: Any) -> Any:
        if not tf.is_tensor(x):
            return x
        return tf.cast(x, tf.complex128 if x.dtype.is_complex else tf.float64)

    return tf.nest.map_structure(cast, values)
