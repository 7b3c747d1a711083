"""All that this package takes from outside TensorFlow's public interface."""

import contextlib
import threading
from collections.abc import Callable, Iterator
from typing import Any

import tensorflow as tf
from tensorflow.python.eager import context, record
from tensorflow.python.framework import ops

# `_replaced` changes a module, so threads take turns.
_REPLACING = threading.RLock()


def inside_xla() -> bool:
    """Whether the code being traced will be compiled by XLA."""
    return tf.__internal__.get_enclosing_xla_context() is not None


def is_recorded(tensor: tf.Tensor) -> bool:
    """Whether a tape that is recording holds a way from what it watches to `tensor`."""
    return record.should_record_backprop([tensor])


def may_be_recorded() -> bool:
    """Whether any tape or forward accumulator is recording."""
    return record.could_possibly_record()


def has_started() -> bool:
    """Whether the runtime has made its devices and their threads, as its first tensor does."""
    runtime = context.context_safe()
    return runtime is not None and runtime._initialized


def pure_function(function: Callable[..., Any], specs: list[tf.TensorSpec], **marks: bool) -> Any:
    """A graph that is traced without the search for side effects to keep and to put in order."""
    attributes = {"_disable_acd": True, **marks}
    traced = tf.function(function, autograph=False, experimental_attributes=attributes)
    return traced.get_concrete_function(*specs)


def without_grappler(function: Callable[..., Any], specs: list[tf.TensorSpec]) -> Any:
    """A `pure_function` that Grappler leaves alone, also inside a user's own graph.

    Optimising a solver's graph takes seconds, and makes it no faster. The marks keep it out of
    the caller's optimisation, and the options out of its own. Its results have no gradient.
    """
    with _without_stack_traces(), _sharing_constants(), _forgetting_gradients():
        graph = pure_function(function, specs, _noinline=True, _tf_data_function=True)
    config = context.context().config
    config.graph_options.rewrite_options.disable_meta_optimizer = True
    config.graph_options.optimizer_options.do_function_inlining = True
    options = context.FunctionCallOptions(config_proto=config)

    def run(*tensors: tf.Tensor) -> Any:
        runtime = context.context()
        usual, runtime.function_call_options = runtime.function_call_options, options
        try:
            return _detached(graph(*_detached(tensors)))
        finally:
            runtime.function_call_options = usual

    run.graph = graph.graph  # type: ignore[attr-defined]
    return run


def with_autograph(function: Callable[..., Any]) -> Callable[..., Any]:
    """Others' code as `tf.function` would run it: it may branch on tensors, unlike ours."""
    if tf.executing_eagerly():
        return function
    context = tf.__internal__.autograph.control_status_ctx()
    enabled = type(context)(type(context.status).ENABLED)
    return tf.__internal__.autograph.tf_convert(lambda *a, **k: function(*a, **k), enabled)


def _detached(tensors: Any) -> Any:
    if tf.executing_eagerly() and not may_be_recorded():
        return tensors
    return tf.nest.map_structure(lambda x: x if x is None else tf.stop_gradient(x), tensors)


def _without_stack_traces() -> contextlib.AbstractContextManager[None]:
    """Each node would keep Python's stack, and copying those is half the time to load a graph."""
    return _replaced("_create_c_op", lambda usual, *a, **k: usual(*a, **k, extract_traceback=False))


def _sharing_constants() -> contextlib.AbstractContextManager[None]:
    """A third of all nodes would be numbers, axes and shapes, and most of them alike."""
    made: dict[Any, tf.Tensor] = {}

    def constant(usual: Any, value: Any, dtype: Any, shape: Any, *others: Any, **more: Any) -> Any:
        entries = value if type(value) in (list, tuple) else [value]
        if shape is not None or any(type(x) not in (bool, int, float) for x in entries):
            return usual(value, dtype, shape, *others, **more)
        key = (ops.get_default_graph(), repr(value), dtype)
        if key not in made:
            made[key] = usual(value, dtype, shape, *others, **more)
        return made[key]

    return _replaced("_create_graph_constant", constant)


@contextlib.contextmanager
def _forgetting_gradients() -> Iterator[None]:
    """TensorFlow's table of custom gradients would keep a graph that has one for ever."""
    names = []

    def register(usual: Any, name: str) -> Any:
        names.append(name)
        return usual(name)

    try:
        with _replaced("RegisterGradient", register):
            yield
    finally:
        for name in names:
            if name.startswith("CustomGradient"):
                ops._gradient_registry._registry.pop(name, None)


@contextlib.contextmanager
def _replaced(name: str, replacement: Callable[..., Any]) -> Iterator[None]:
    """In this thread, calls of `ops.<name>` go to `replacement(the usual function, ...)`."""
    thread = threading.get_ident()

    def either(*args: Any, **kwargs: Any) -> Any:
        is_ours = threading.get_ident() == thread
        return replacement(usual, *args, **kwargs) if is_ours else usual(*args, **kwargs)

    with _REPLACING:
        usual = getattr(ops, name)
        setattr(ops, name, either)
        try:
            yield
        finally:
            setattr(ops, name, usual)
