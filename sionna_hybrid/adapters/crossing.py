"""Tensors and gradients between PyTorch and TensorFlow, by DLPack."""

import contextvars
import dataclasses
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import tensorflow as tf
import torch
from torch.autograd import forward_ad

from sionna_hybrid.calls.forks import check_not_forked
from sionna_hybrid.numerics.internals import is_recorded

# In bytes. TensorFlow's kernels end the process on memory that is aligned to less.
_ALIGNMENT = 64

_current: contextvars.ContextVar["Crossing | None"] = contextvars.ContextVar("call", default=None)


def as_tensorflow(tensor: torch.Tensor) -> tf.Tensor:
    """The same memory, unless it is on another device, strided, or not aligned."""
    plain = tensor.detach().cpu().resolve_conj().resolve_neg().contiguous()
    if plain.data_ptr() % _ALIGNMENT:
        plain = plain.clone()
    # Axes of size 1 may have any stride, and TensorFlow reads them all.
    plain = plain.view(-1).view(plain.shape)
    return tf.experimental.dlpack.from_dlpack(torch.utils.dlpack.to_dlpack(plain))


def as_torch(tensor: tf.Tensor) -> torch.Tensor:
    """The same memory, unless TensorFlow holds it on another device."""
    if "CPU" not in tensor.backing_device:
        with tf.device("CPU:0"):
            tensor = tf.identity(tensor)
    return torch.from_dlpack(tf.experimental.dlpack.to_dlpack(tensor))


class Crossing:
    """One call from PyTorch into TensorFlow, with any calls back that it makes.

    Whatever enters with a gradient is a source on a tape. Whatever leaves is, to PyTorch, a
    function of the sources so far, so autograd joins the pieces, and reaches weights on its side.
    A second tape records the same, for the gradient of the first one's gradient.
    """

    def __init__(self, device: Any = "cpu") -> None:
        check_not_forked()
        self._device = device
        self._tapes = [
            tf.GradientTape(persistent=True, watch_accessed_variables=False) for _ in range(2)
        ]
        self._sources: list[tuple[torch.Tensor, tf.Tensor]] = []
        self._entered: list[torch.Tensor] = []

    @classmethod
    def current(cls) -> "Crossing":
        return _current.get() or cls()

    @contextmanager
    def recording(self) -> Iterator["Crossing"]:
        token = _current.set(self)
        try:
            with self._tapes[1], self._tapes[0]:
                yield self
        finally:
            _current.reset(token)

    def enter(self, values: Any) -> Any:
        """Nested `values` with TensorFlow's tensors for PyTorch's."""

        def entered(value: torch.Tensor) -> tf.Tensor:
            if forward_ad.unpack_dual(value).tangent is not None:
                raise NotImplementedError(
                    "sionna_hybrid's modules have no forward-mode derivatives. Use `backward` or "
                    "torch.autograd.grad."
                )
            tensor = as_tensorflow(value)
            self._entered.append(value)
            if value.requires_grad and torch.is_grad_enabled() and _current.get() is self:
                for tape in self._tapes:
                    tape.watch(tensor)
                self._sources.append((value, tensor))
            return tensor

        return mapped(entered, values, torch.Tensor)

    def leave(self, values: Any, copies: bool = False) -> Any:
        """The reverse. Memory that something else reads is copied, since users write in place."""
        tensors: list[tf.Tensor] = []
        mapped(tensors.append, values, tf.Tensor)
        followed = [x for x in tensors if self._sources and is_recorded(x)]
        found = {}
        if followed:
            devices, sources = ["cpu"] * len(followed), [x for _, x in self._sources]
            record = _Record(lambda _: followed, devices, sources, self._tapes, list(self._entered))
            outputs = _Recorded.apply(record, *(x for x, _ in self._sources))
            found = {id(x): output for x, output in zip(followed, outputs, strict=True)}
        taken = {x.data_ptr() for x in self._entered if x.device.type == "cpu"}

        def left(value: tf.Tensor) -> torch.Tensor:
            if id(value) in found:
                return found[id(value)].to(self._device)
            tensor = as_torch(value)
            is_shared = copies or tensor.data_ptr() in taken
            taken.add(tensor.data_ptr())
            return tensor.to(self._device, copy=is_shared)

        return mapped(left, values, tf.Tensor)

    def call_torch(self, function: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
        """`function` of PyTorch's tensors on TensorFlow's. Sizes become Python's integers."""

        def sized(x: tf.Tensor) -> Any:
            return int(x) if x.dtype.is_integer and not x.shape.rank else x

        args, kwargs = self.leave(mapped(sized, (args, kwargs), tf.Tensor), copies=True)
        return self.enter(function(*args, **kwargs))


@dataclasses.dataclass(frozen=True)
class _Record:
    """Results in TensorFlow, and what it takes to differentiate them."""

    # Gives the results. If it has to compute them, it does so on the tape that it is given.
    results: Callable[[tf.GradientTape | None], list[tf.Tensor | None]]
    devices: list[Any]  # of the results, in PyTorch
    sources: list[tf.Tensor]
    tapes: list[tf.GradientTape]  # one for each order of derivative that is left
    entered: list[torch.Tensor]  # whose memory the tapes share


class _Recorded(torch.autograd.Function):
    """A record as a node of PyTorch's graph. Its gradient is another such node."""

    @staticmethod
    def forward(context: Any, record: _Record, *sources: torch.Tensor) -> Any:
        context.record = record
        context.set_materialize_grads(False)
        context.save_for_backward(*sources, *record.entered)
        return tuple(
            None if x is None else as_torch(x).to(device, copy=True)
            for x, device in zip(record.results(None), record.devices, strict=True)
        )

    @staticmethod
    def backward(context: Any, *upstream: torch.Tensor | None) -> Any:
        check_not_forked()
        record = context.record
        # This raises if a tensor that the tapes share has been written to since.
        sources = context.saved_tensors[: len(record.sources)]
        used = {i: g for i, g in enumerate(upstream) if g is not None}
        if not used:
            return (None,) * (1 + len(sources))
        if not record.tapes:
            raise NotImplementedError(
                "sionna_hybrid's modules have no third derivatives. For a product with a Hessian, "
                "use torch.autograd.functional.vhp: hvp differentiates three times."
            )
        tape, *later = record.tapes
        weights = [as_tensorflow(g) for g in used.values()]

        def gradients(outer: tf.GradientTape | None) -> list[tf.Tensor | None]:
            results = record.results(tape)
            with outer or nullcontext():
                if outer:
                    outer.watch(weights)
                found = tape.gradient([results[i] for i in used], record.sources, weights)
                return [None if g is None else tf.convert_to_tensor(g) for g in found]

        devices = [x.device for x in sources]
        derived = _Record(gradients, devices, record.sources + weights, later, record.entered)
        return None, *_Recorded.apply(derived, *sources, *used.values())


def mapped(function: Callable[[Any], Any], values: Any, kind: Any) -> Any:
    """`function` of each `kind` in lists, tuples, records and dictionaries."""
    if isinstance(values, kind):
        return function(values)
    if isinstance(values, dict):
        return {name: mapped(function, x, kind) for name, x in values.items()}
    if not isinstance(values, list | tuple):
        return values
    items = [mapped(function, x, kind) for x in values]
    if isinstance(values, list):
        return items
    return type(values)(*items) if hasattr(values, "_fields") else tuple(items)
