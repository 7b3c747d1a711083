"""Graphs that are traced once and then serve every batch size and every layer instance."""

from collections.abc import Callable
from typing import Any

import tensorflow as tf

from sionna_hybrid.calls.first_order import first_order_only
from sionna_hybrid.calls.forks import check_not_forked
from sionna_hybrid.numerics.batching import Nest
from sionna_hybrid.numerics.internals import inside_xla
from sionna_hybrid.rates.alphabet import Alphabet

# A design's graph holds tens of megabytes; a long scan over sizes must not hoard them.
_MAX_GRAPHS = 128


class GraphCache:
    """The graphs that have been traced so far."""

    def __init__(self) -> None:
        self._traced: dict[Any, Any] = {}

    def run(self, function: Callable[..., Nest], batched: dict[str, Any], **shared: Any) -> Nest:
        """`function(**batched, **shared)` as a graph.

        The tensors in `batched` have a first axis of any size. Whatever is not a tensor must be
        hashable, and is part of what tells graphs apart.
        """
        check_not_forked()
        if any(isinstance(x, Alphabet) for x in shared.values()):
            # Their gradients come piece by piece, from tables, or with a projection held constant.
            batched, shared = first_order_only((batched, shared), "An alphabet's rates and LLRs")
        if inside_xla():
            # Loops are traced differently for XLA, which compiles anew for each shape anyway.
            return tf.autograph.experimental.do_not_convert(function)(**batched, **shared)
        leaves = tf.nest.flatten((batched, shared))
        num_batched = len(tf.nest.flatten(batched))
        specs = tuple(_spec(leaf, i < num_batched) for i, leaf in enumerate(leaves))
        key = (function, tuple(sorted(batched)), tuple(sorted(shared)), specs)
        if key not in self._traced:
            if len(self._traced) >= _MAX_GRAPHS:
                del self._traced[next(iter(self._traced))]
            self._traced[key] = _trace(
                function, tf.nest.pack_sequence_as((batched, shared), list(specs))
            )
        return self._traced[key](*[leaf for leaf in leaves if tf.is_tensor(leaf)])


run_graph = GraphCache().run


def _spec(leaf: Any, is_batched: bool) -> Any:
    if not tf.is_tensor(leaf):
        return leaf
    return tf.TensorSpec([None, *leaf.shape[1:]] if is_batched else leaf.shape, leaf.dtype)


def _trace(function: Callable[..., Any], arguments: tuple[dict, dict]) -> Callable[..., Any]:
    specs = tf.nest.flatten(arguments)

    def with_tensors(*tensors: tf.Tensor) -> Any:
        remaining = iter(tensors)
        leaves = [next(remaining) if isinstance(s, tf.TensorSpec) else s for s in specs]
        batched, shared = tf.nest.pack_sequence_as(arguments, leaves)
        return function(**batched, **shared)

    signature = [spec for spec in specs if isinstance(spec, tf.TensorSpec)]
    return tf.function(with_tensors, autograph=False).get_concrete_function(*signature)
