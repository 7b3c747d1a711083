"""Reading HDF5 files, which include MATLAB's v7.3. Nothing outside the file is opened."""

import math

import h5py
import numpy as np
import scipy.sparse

from .errors import ChannelFileError
from .memory import require_memory
from .variables import Array, Unreadable, Variable, as_numbers, number_dtype, stack_cell

_MATLAB_NUMBERS = {"double", "single"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
_MEMBER_BYTES = 1000  # roughly what it takes to hold one member of a cell open
_ELSEWHERE = "points to data in another file, which is never followed; load that file itself"


def hdf5_variables(file: h5py.File, from_matlab: bool) -> list[Variable]:
    """The datasets of every group. MATLAB's get the axes and the names that MATLAB shows."""
    variables: list[Variable] = []
    groups, seen = [("", file["/"])], {file["/"]}
    for prefix, group in groups:
        for key in group:
            name, link = f"{prefix}{key}", group.get(key, getlink=True)
            if isinstance(link, h5py.ExternalLink):
                variables.append(Unreadable(name, _ELSEWHERE, may_be_channels=True))
            # A soft link may lead through an external one, and its target is listed anyway.
            if not isinstance(link, h5py.HardLink) or key in ("#refs#", "#subsystem#"):
                continue
            node = group[key]
            if isinstance(node, h5py.Dataset) or "MATLAB_sparse" in node.attrs:
                variables.append(_variable(name, node, from_matlab))
            elif isinstance(node, h5py.Group) and node not in seen:
                seen.add(node)
                groups.append((name + ("." if _matlab_class(node) else "/"), node))
    return variables


def _variable(name: str, node: h5py.HLObject, from_matlab: bool, in_cell: bool = False) -> Variable:
    matlab_class = _matlab_class(node)
    from_matlab = from_matlab or bool(matlab_class)
    if matlab_class and matlab_class not in _MATLAB_NUMBERS | {"cell"}:
        return Unreadable(name, f"is a MATLAB {matlab_class}, not numbers", in_cell)
    if "MATLAB_sparse" in node.attrs:
        return _sparse(name, node)
    if not isinstance(node, h5py.Dataset):
        return Unreadable(name, "is a group, not numbers", in_cell)
    if _is_stored_elsewhere(node):
        return Unreadable(name, _ELSEWHERE, may_be_channels=True)
    if node.shape is None or node.attrs.get("MATLAB_empty", 0):
        return Unreadable(name, "is empty")
    if from_matlab and h5py.check_ref_dtype(node.dtype) is h5py.Reference:
        return Unreadable(name, "is a cell in a cell", True) if in_cell else _cell(name, node)
    dtype = number_dtype(node.dtype)
    if dtype is None:
        return Unreadable(name, f"holds {node.dtype}, not numbers")

    def read() -> np.ndarray:
        # HDF5 would give zeros for what an interrupted job never wrote.
        if not _is_fully_written(node):
            raise ChannelFileError(f"{name} was created, but not all of it was written")
        values = as_numbers(node[...])
        return values.T if from_matlab else values

    return Array(name, node.shape[::-1] if from_matlab else node.shape, dtype, read, from_matlab)


def _cell(name: str, references: h5py.Dataset) -> Variable:
    """A cell, or one field of a struct array."""
    if not _is_fully_written(references):
        return Unreadable(name, "was created, but not all of it was written", True)
    require_memory(references.size * _MEMBER_BYTES, name)
    parent, _, field = name.rpartition(".")
    is_field = bool(parent) and not _matlab_class(references)
    file = references.file
    members = [
        _variable(f"{parent}({n}).{field}" if is_field else f"{name}{{{n}}}", file[r], True, True)
        for n, r in enumerate(references[...].flat, start=1)
    ]
    return stack_cell(name, references.shape[::-1], members)


def _sparse(name: str, group: h5py.Group) -> Variable:
    keys = ("data", "ir", "jc")
    if not all(isinstance(group.get(key, getlink=True), h5py.HardLink) for key in keys):
        return Unreadable(name, "is a sparse matrix with no entries")
    parts = [group[key] for key in keys]
    dtype = number_dtype(parts[0].dtype)
    if dtype is None or any(_is_stored_elsewhere(p) or not _is_fully_written(p) for p in parts):
        return Unreadable(name, "is a sparse matrix whose entries are not in the file", True)
    shape = (int(group.attrs["MATLAB_sparse"]), parts[2].size - 1)

    def read() -> np.ndarray:
        require_memory(sum(part.nbytes for part in parts), name)
        matrix = scipy.sparse.csc_array(tuple(as_numbers(p[...]) for p in parts), shape=shape)
        matrix.check_format(full_check=True)
        return matrix.toarray()

    return Array(name, shape, dtype, read, from_matlab=True)


def _matlab_class(node: h5py.HLObject) -> str:
    value = node.attrs.get("MATLAB_class", "")
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _is_stored_elsewhere(dataset: h5py.Dataset) -> bool:
    return bool(dataset.is_virtual or dataset.external)


def _is_fully_written(dataset: h5py.Dataset) -> bool:
    if dataset.chunks is None:
        return dataset.size == 0 or dataset.id.get_storage_size() > 0
    counts = (-(-size // chunk) for size, chunk in zip(dataset.shape, dataset.chunks, strict=True))
    return dataset.id.get_num_chunks() >= math.prod(counts)
