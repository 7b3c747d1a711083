"""Files laid out as `torch.save` of PyTorch 2 lays them out, written without PyTorch."""

import io
import pickle
import sys
import types
import zipfile
from collections import OrderedDict
from typing import NamedTuple
from unittest import mock

import numpy as np

_STORAGES = {"c16": "ComplexDouble", "c8": "ComplexFloat", "f8": "Double", "f4": "Float"}
_STORAGES |= {"f2": "Half", "u2": "BFloat16", "i8": "Long"}


class View(NamedTuple):
    """A tensor that shares `storage`. Strides and the offset count elements."""

    storage: np.ndarray
    offset: int
    shape: tuple
    strides: tuple
    flags: dict | None = None


def whole(array, flags=None):
    array = np.ascontiguousarray(array)
    strides = tuple(step // array.itemsize for step in array.strides)
    return View(array.ravel(), 0, array.shape, strides, flags)


class _Storage:
    def __init__(self, values):
        self.values = values


def _named(module, name):
    setattr(module, name, type(name, (), {"__module__": module.__name__}))
    return getattr(module, name)


def torch_entries(value, protocol=2):
    """The archive's entries for `value`, in which each array or `View` is a tensor."""
    torch, utils = types.ModuleType("torch"), types.ModuleType("torch._utils")
    rebuild = _named(utils, "_rebuild_tensor_v2")
    kinds = {code: _named(torch, f"{name}Storage") for code, name in _STORAGES.items()}
    entries = {"byteorder": b"little", "version": b"3\n"}

    class Pickler(pickle.Pickler):
        def reducer_override(self, value):
            value = whole(value) if isinstance(value, np.ndarray) else value
            if not isinstance(value, View):
                return NotImplemented
            flags = [value.flags] if value.flags else []
            return rebuild, (_Storage(value.storage), *value[1:4], False, OrderedDict(), *flags)

        def persistent_id(self, storage):
            if not isinstance(storage, _Storage):
                return None
            key, values = str(len(entries) - 2), storage.values
            entries[f"data/{key}"] = values.tobytes()
            return "storage", kinds[values.dtype.str[1:]], key, "cpu", values.size

    content = io.BytesIO()
    with mock.patch.dict(sys.modules, {"torch": torch, "torch._utils": utils}):
        Pickler(content, protocol).dump(value)
    return {"data.pkl": content.getvalue()} | entries


def write_entries(path, entries):
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in entries.items():
            archive.writestr(f"channels/{name}", content)
    return path


def torch_save(value, path, protocol=2):
    return write_entries(path, torch_entries(value, protocol))
