"""All that this package takes from outside TensorFlow's public interface."""

from collections.abc import Callable
from typing import Any

import tensorflow as tf
from tensorflow.python.eager import context, record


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


def with_autograph(function: Callable[..., Any]) -> Callable[..., Any]:
    """Others' code as `tf.function` would run it: it may branch on tensors, unlike ours."""
    if tf.executing_eagerly():
        return function
    context = tf.__internal__.autograph.control_status_ctx()
    enabled = type(context)(type(context.status).ENABLED)
    return tf.__internal__.autograph.tf_convert(lambda *a, **k: function(*a, **k), enabled)
