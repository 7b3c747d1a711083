"""The parts of a Keras layer that decide its results, without Keras's own bookkeeping."""

import functools
import inspect
from typing import Any

import keras

from sionna_hybrid.sweeps.fingerprints.origins import is_ours, is_users

# Keras sets these when it compiles or trains a model.
_TRAINING = ("optimizer", "history", "loss")
_HISTORY = ("shared_object_id", "build_config", "compile_config", "module")


def library_base(layer: keras.Layer) -> Any:
    """Its class, or the library's layer that a user's class extends."""
    bases = (base for base in type(layer).__mro__ if issubclass(base, keras.Layer))
    return next(base for base in bases if not is_users(base.__module__))


def defaults_of(layer_class: Any) -> dict[str, Any]:
    """For each argument its default, or `Parameter.empty`."""
    parameters = list(inspect.signature(layer_class.__init__).parameters.values())[1:]
    return {
        p.name: p.default for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)
    }


def attributes(layer: keras.Layer, mentioned: set[str]) -> dict[str, Any]:
    """Those that the user's code mentions or that a user may have set."""
    base = library_base(layer)

    def counts(name: str, value: Any) -> bool:
        if name in mentioned or _is_users_callable(value):
            return True
        if name.startswith("_") or name in _TRAINING or is_ours(base.__module__):
            return False
        return base in (keras.Layer, keras.Model) or isinstance(value, keras.Layer)

    own = ((name, value) for name, value in vars(layer).items() if name not in _bookkeeping())
    return {name: value for name, value in own if counts(name, value)}


def keras_settings(layer: keras.Layer) -> dict[str, Any]:
    """Of a layer that comes with Keras, or extends one."""
    base = library_base(layer)
    if base in (keras.Layer, keras.Model):
        return {"dtype": layer.dtype_policy.name}
    try:
        config = keras.saving.serialize_keras_object(base.get_config(layer))
    except (ValueError, TypeError, NotImplementedError):  # A layer inside cannot be saved.
        config = None
    return {"settings": _without_names(config, {}), "layers": list(getattr(layer, "layers", []))}


def lacks_weights(layer: keras.Layer) -> bool:
    """Whether its first call may yet create some."""
    has_build = type(layer).build is not keras.Layer.build
    return not layer.built and has_build and not is_ours(type(layer).build.__module__)


def _is_users_callable(value: Any) -> bool:
    function = value.func if isinstance(value, functools.partial) else value
    return callable(value) and is_users(getattr(function, "__module__", "builtins"))


@functools.cache
def _bookkeeping() -> set[str]:
    return set(vars(keras.Model(name="empty")))


def _without_names(config: Any, numbers: dict[str, int]) -> Any:
    """Keras numbers layers in the order of their making, and saves a lambda with its lines."""
    if isinstance(config, list | tuple):
        return [_without_names(inner, numbers) for inner in config]
    if not isinstance(config, dict):
        return numbers.get(config, config) if isinstance(config, str) else config
    if config.get("class_name") == "__lambda__":
        return None
    if isinstance(config.get("name"), str):
        numbers.setdefault(config["name"], len(numbers))
    return {k: _without_names(x, numbers) for k, x in config.items() if k not in _HISTORY}
