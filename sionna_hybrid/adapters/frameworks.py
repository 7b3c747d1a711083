"""Calling a user's function with the arrays that it was written for."""

import contextlib
import functools
import inspect
import sys
import types
from collections.abc import Callable
from typing import Any

import numpy as np
import tensorflow as tf

from sionna_hybrid.adapters.installed import sionna

FRAMEWORKS = ("numpy", "tensorflow", "torch")
_PACKAGES = {"torch": "torch", "tensorflow": "tensorflow", "keras": "tensorflow"}


class UsersFunction:
    """`function` on eager tensors. Without a `framework`, it has the first that it runs in."""

    def __init__(self, function: Callable[..., Any], framework: str | None) -> None:
        self._function, self.framework = function, framework

    def __call__(self, *tensors: tf.Tensor) -> Any:
        if self.framework is not None:
            return self._run(self.framework, tensors)
        errors = {}
        for name in dict.fromkeys([likely_framework(self._function), *FRAMEWORKS]):
            if name not in sys.modules:
                continue
            try:
                result = self._run(name, tensors)
            except Exception as error:  # Each library refuses another's arrays in its own way.
                errors[name] = error
            else:
                self.framework = name
                return result
        first, *others = errors
        notes = [f"With the arrays of {name}: {errors[name]!r:.200}" for name in others]
        hint = f"That was with the arrays of {first}. `framework` says which the function takes."
        errors[first].add_note("\n".join([hint, *notes]))
        raise errors[first]

    def _run(self, framework: str, tensors: tuple[tf.Tensor, ...]) -> Any:
        function = self._function
        if framework == "torch" and sionna.FRAMEWORK == "PyTorch":
            return sionna.block(function)(*tensors)
        # Copies, since the function may write to them.
        arrays = tensors if framework == "tensorflow" else [np.array(x) for x in tensors]
        if framework == "torch":
            import torch

            arrays = [torch.from_numpy(x) for x in arrays]
        result = function(*arrays)
        return sionna.block(lambda: result)()


def likely_framework(function: Any) -> str:
    """From the class of a layer or a module, or from the names that a function uses."""
    while isinstance(function, functools.partial):
        function = function.func
    reached = [getattr(function, "__self__", function)]
    code = function if inspect.isroutine(function) else type(function).__call__
    with contextlib.suppress(TypeError, ValueError):
        names = inspect.getclosurevars(code)
        reached += [*names.nonlocals.values(), *names.globals.values()]
    packages = (name.partition(".")[0] for value in reached for name in _modules(value))
    return next((_PACKAGES[name] for name in packages if name in _PACKAGES), "numpy")


def without_torch(value: Any) -> Any:
    """A torch tensor that no gradient can cross to, as under Sionna 1, as a NumPy array."""
    torch = sys.modules.get("torch")
    return value.numpy(force=True) if torch and isinstance(value, torch.Tensor) else value


def _modules(value: Any) -> list[str]:
    if isinstance(value, types.ModuleType):
        return [value.__name__]
    return [kind.__module__ for kind in type(value).__mro__]
