"""Reading what `torch.save` writes, without PyTorch and without running its pickle.

The file is a zip archive. `data.pkl` gives each tensor's storage, offset, shape and strides, and
`data/KEY` holds a storage's bytes.
"""

import zipfile
from typing import Any

import numpy as np

from .errors import ChannelFileError
from .memory import require_memory
from .pickles import Call, read_pickle
from .variables import Array, Unreadable, Variable, as_numbers, number_dtype

TORCH_WAY_OUT = "load it in PyTorch, and write the channels with np.save"

_BFLOAT16 = np.dtype([("upper_half", "u2")])  # of a float32
_TYPES = {
    "torch.ComplexDoubleStorage": "c16",
    "torch.ComplexFloatStorage": "c8",
    "torch.complex32": [("real", "f2"), ("imag", "f2")],
    "torch.DoubleStorage": "f8",
    "torch.FloatStorage": "f4",
    "torch.HalfStorage": "f2",
    "torch.BFloat16Storage": _BFLOAT16,
    "torch.LongStorage": "i8",
    "torch.IntStorage": "i4",
    "torch.ShortStorage": "i2",
    "torch.CharStorage": "i1",
    "torch.ByteStorage": "u1",
    **{f"torch.uint{8 * size}": f"u{size}" for size in (2, 4, 8)},
}
# The second has its type as one more argument, and an untyped storage.
_TENSOR, _TYPED_TENSOR = "torch._utils._rebuild_tensor_v2", "torch._utils._rebuild_tensor_v3"
_PARAMETER, _WITH_ATTRIBUTES = "torch._utils._rebuild_parameter", "torch._tensor._rebuild_from_type"
_DICTS = ("collections.OrderedDict", "collections.defaultdict")
_SETTINGS = ("device", "Size", "dtype", "scalar", "complex", "range", "encode", "Path", "set")
# An opcode of one byte can become a list or a variable of a few hundred.
_PICKLE_EXPANSION = 100
_MAX_NAME_LENGTH = 1000
_BYTES_AT_ONCE = 2**24


def is_torch_archive(archive: zipfile.ZipFile) -> bool:
    return any(name.partition("/")[2] == "data.pkl" for name in archive.namelist())


def torch_variables(archive: zipfile.ZipFile) -> list[Variable]:
    """The tensors, also those in dicts, lists and tuples."""
    return _Archive(archive).variables()


class _Archive:
    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive
        self._entries = {info.filename.partition("/")[2]: info for info in archive.infolist()}
        # After `torch.serialization.set_crc32_options(False)`, every checksum is written as 0.
        if not any(info.CRC for info in archive.infolist()):
            for info in archive.infolist():
                del info.CRC  # zipfile then checks none.
        self._seen: set[int] = set()
        self._byte_order: Any = "<"
        if "byteorder" in self._entries:
            with archive.open(self._entries["byteorder"]) as stream:
                self._byte_order = {b"little": "<", b"big": ">"}[stream.read(16)]

    def variables(self) -> list[Variable]:
        require_memory(_PICKLE_EXPANSION * self._entries["data.pkl"].file_size, "its pickle")
        found = self._walk("", read_pickle(self._bytes("data.pkl").tobytes()))
        if not found:
            raise ChannelFileError(f"holds no tensors; {TORCH_WAY_OUT}")
        return found

    def _walk(self, name: str, value: Any) -> list[Variable]:
        if len(name) > _MAX_NAME_LENGTH:
            raise ValueError("a name in it has no end")
        if isinstance(value, Call) and value.name not in _DICTS:
            return self._object(name or "the tensor", value)
        # A pickle may hold one container many times, or within itself.
        if not isinstance(value, Call | dict | list | tuple) or id(value) in self._seen:
            return []
        self._seen.add(id(value))
        if isinstance(value, list | tuple):
            members = [self._walk(f"{name}[{n}]", member) for n, member in enumerate(value)]
            return _stacked(name or "the list", members)
        items = value.items if isinstance(value, Call) else value
        prefix = f"{name}/" if name else ""
        return [v for key, member in items.items() for v in self._walk(prefix + key, member)]

    def _object(self, name: str, call: Call) -> list[Variable]:
        if call.arguments is None or call.name.endswith(_SETTINGS):
            return []
        if call.name.startswith(_PARAMETER):
            return self._object(name, call.arguments[0])
        if call.name.startswith(_WITH_ATTRIBUTES):
            return self._object(name, Call(call.arguments[0].name, call.arguments[2]))
        if call.name in (_TENSOR, _TYPED_TENSOR):
            return [self._tensor(name, call.arguments, has_type=call.name == _TYPED_TENSOR)]
        reason = f"is no plain tensor: it needs {call.name:.80} to be run, which is never done"
        return [Unreadable(name, f"{reason}; {TORCH_WAY_OUT}", may_be_channels=True)]

    def _tensor(self, name: str, arguments: tuple[Any, ...], has_type: bool) -> Variable:
        storage, offset, shape, strides, _, _, *rest = arguments
        [(_, storage_type, key, _, count)] = storage.arguments
        type_name = (rest.pop(0) if has_type else storage_type).name
        if type_name not in _TYPES:
            return Unreadable(name, f"is of the type {type_name:.80}; {TORCH_WAY_OUT}")
        stored = np.dtype(_TYPES[type_name]).newbyteorder(self._byte_order)  # type: ignore[call-overload]
        # PyTorch conjugates and negates a view by a flag, and saves the numbers as they were.
        flags = {flag for flag, is_set in (rest[0] if rest and rest[0] else {}).items() if is_set}
        if flags - {"conj", "neg"}:
            return Unreadable(name, f"has flags that are not known; {TORCH_WAY_OUT}", True)

        numbers = (offset, count, *shape, *strides)
        if not isinstance(key, str) or any(type(n) is not int or n < 0 for n in numbers):
            raise ValueError(f"{name} has a size that is no whole number")
        num_bytes = self._entries[f"data/{key}"].file_size
        last = offset + sum((size - 1) * step for size, step in zip(shape, strides, strict=True))
        is_inside = 0 in shape or (last + 1) * stored.itemsize <= num_bytes
        if not is_inside or num_bytes != count * (1 if has_type else stored.itemsize):
            raise ValueError(f"{name} does not fit its storage")

        def read() -> np.ndarray:
            require_memory(num_bytes, f"the storage of {name}")
            steps = [step * stored.itemsize for step in strides]
            data = self._bytes(f"data/{key}")
            view = np.ndarray(shape, stored, data, offset * stored.itemsize, steps)
            if stored.names == _BFLOAT16.names:
                view = (view["upper_half"].astype(np.uint32) << 16).view(np.float32)
            values = as_numbers(view)
            values = np.conj(values) if "conj" in flags else values
            return np.negative(values) if "neg" in flags else values

        return Array(name, tuple(shape), number_dtype(stored) or np.dtype(np.float32), read)

    def _bytes(self, entry: str) -> np.ndarray:
        """Read in parts, so that no second copy is held and no more than is declared unpacks."""
        data = np.empty(self._entries[entry].file_size, np.uint8)
        with self._archive.open(self._entries[entry]) as stream:
            for start in range(0, len(data), _BYTES_AT_ONCE):
                part = data[start : start + _BYTES_AT_ONCE]
                part[:] = np.frombuffer(stream.read(len(part)), np.uint8, len(part))
        return data


def _stacked(name: str, members: list[list[Variable]]) -> list[Variable]:
    """A list of like tensors as one array, its own axis first; any other, member by member."""
    variables = [variable for member in members for variable in member]
    arrays = [v for v in variables if isinstance(v, Array) and v.name.endswith("]")]
    kinds = {(array.shape, array.dtype) for array in arrays}
    if len(kinds) != 1 or not len(arrays) == len(variables) == len(members):
        return variables
    [(shape, dtype)] = kinds

    def read() -> np.ndarray:
        stack = np.empty((len(arrays), *shape), dtype)
        for index, array in enumerate(arrays):
            stack[index] = array.read()
        return stack

    note = f"{len(arrays)} members, stacked first"
    depth = 1 + min(array.num_list_axes for array in arrays)
    whole = (len(arrays), *shape)
    return [Array(name, whole, dtype, read, members=arrays, note=note, num_list_axes=depth)]
