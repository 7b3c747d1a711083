"""Tracing a function once, for every batch size. Tracing is most of the time of a first call."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import tensorflow as tf

from sionna_hybrid.numerics.batching import is_aligned
from sionna_hybrid.numerics.internals import inside_xla, is_recorded, pure_function

Function = TypeVar("Function", bound=Callable[..., Any])

# A design's graph takes 50 to 100 MB.
_MAX_GRAPHS = 128


def as_graph(function: Callable[..., Any], specs: list[tf.TensorSpec]) -> Any:
    return tf.function(function, autograph=False).get_concrete_function(*specs)


class GraphCache:
    """The graphs that have been traced so far. `trace` makes one of a function and its specs."""

    def __init__(self, trace: Callable[..., Any] = as_graph) -> None:
        self._trace = trace
        self._traced: dict[Any, Any] = {}

    def run(self, function: Callable[..., Any], batched: dict[str, Any], **shared: Any) -> Any:
        """`function(**batched, **shared)` as a graph.

        The tensors in `batched` have a first axis of any size. Whatever is not a tensor must be
        hashable, and is part of what tells graphs apart.
        """
        leaves = tf.nest.flatten((batched, shared))
        num_batched = len(tf.nest.flatten(batched))
        specs = tuple(_spec(leaf, i < num_batched) for i, leaf in enumerate(leaves))
        key = (function, tuple(sorted(batched)), tuple(sorted(shared)), specs, is_aligned.get())
        if key not in self._traced:
            if len(self._traced) >= _MAX_GRAPHS:
                del self._traced[next(iter(self._traced))]
            arguments = tf.nest.pack_sequence_as((batched, shared), list(specs))
            signature = [spec for spec in specs if isinstance(spec, tf.TensorSpec)]
            self._traced[key] = self._trace(_of_tensors(function, arguments), signature)
        return self._traced[key](*[leaf for leaf in leaves if tf.is_tensor(leaf)])


def traced_once(function: Function) -> Function:
    """For a function without side effects that graphs call often, with the same shapes.

    Tensors among its positional arguments have a batch axis first.
    """
    cache = GraphCache(pure_function)

    def positional(arguments: tuple[Any, ...]) -> Any:
        return function(*arguments)

    @functools.wraps(function)
    def reused(*arguments: Any) -> Any:
        tensors = [x for x in tf.nest.flatten(arguments) if tf.is_tensor(x)]
        # A function may add its own derivative for a tape, and XLA needs the sizes that it has.
        if tf.executing_eagerly() or inside_xla() or any(map(is_recorded, tensors)):
            return function(*arguments)
        return cache.run(positional, {"arguments": arguments})

    return cast(Function, reused)


def _spec(leaf: Any, is_batched: bool) -> Any:
    if not tf.is_tensor(leaf):
        return leaf
    return tf.TensorSpec([None, *leaf.shape[1:]] if is_batched else leaf.shape, leaf.dtype)


def _of_tensors(function: Callable[..., Any], arguments: tuple[dict, dict]) -> Callable[..., Any]:
    specs = tf.nest.flatten(arguments)

    def with_tensors(*tensors: tf.Tensor) -> Any:
        remaining = iter(tensors)
        leaves = [next(remaining) if isinstance(s, tf.TensorSpec) else s for s in specs]
        batched, shared = tf.nest.pack_sequence_as(arguments, leaves)
        return function(**batched, **shared)

    return with_tensors
