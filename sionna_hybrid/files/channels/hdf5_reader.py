"""Reading HDF5 files, which include MATLAB's v7.3. Nothing outside the file is opened."""

import math
from contextlib import ExitStack
from pathlib import Path

import h5py
import numpy as np

from .containers import gather
from .errors import ChannelFileError
from .memory import require_memory
from .variables import EMPTY, Array, Unreadable, Variable, as_numbers, dense_matrix, number_dtype

_MATLAB_NUMBERS = {"double", "single"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
_MEMBER_BYTES = 1000  # roughly what it takes to hold one member of a cell open
_ELSEWHERE = "points to data in another file, which is never followed; load that file itself"


def open_hdf5(path: Path, open_files: ExitStack) -> h5py.File:
    """The file, under HDF5's lock against writers where the file system has locks."""
    try:
        return open_files.enter_context(h5py.File(path, "r"))
    except OSError as error:
        if isinstance(error, BlockingIOError) or "unable to lock" not in str(error).lower():
            raise
    # HDF5 never locks a Python file, whereas HDF5_USE_FILE_LOCKING overrides `locking=False`.
    return open_files.enter_context(h5py.File(open_files.enter_context(path.open("rb")), "r"))


def hdf5_variables(file: h5py.File, from_matlab: bool) -> list[Variable]:
    """The datasets of every group. MATLAB's get the axes and the names that MATLAB shows."""
    return _Walk(from_matlab).group("", file["/"])


class _Walk:
    """Goes through groups and cells, each once: links and references may form loops."""

    def __init__(self, from_matlab: bool) -> None:
        self._from_matlab = from_matlab
        self._seen: set[h5py.HLObject] = set()
        self._num_members = 0

    def group(self, prefix: str, group: h5py.Group) -> list[Variable]:
        variables: list[Variable] = []
        self._seen.add(group)
        for key in group:
            name, link = f"{prefix}{key}", group.get(key, getlink=True)
            if isinstance(link, h5py.ExternalLink):
                variables.append(Unreadable(name, _ELSEWHERE, may_be_channels=True))
            # A soft link may lead through an external one, and its target is listed anyway.
            if isinstance(link, h5py.HardLink) and key not in ("#refs#", "#subsystem#"):
                variables += self._node(name, group[key], in_cell=False)
        return variables

    def _node(self, name: str, node: h5py.HLObject, in_cell: bool) -> list[Variable]:
        matlab_class = _matlab_class(node)
        from_matlab = self._from_matlab or in_cell or bool(matlab_class)
        if isinstance(node, h5py.Group) and "MATLAB_sparse" not in node.attrs:
            if node not in self._seen and (not in_cell or matlab_class == "struct"):
                inner = self.group(name + ("." if matlab_class else "/"), node)
                if inner or not in_cell:
                    return inner
            return [Unreadable(name, "is a group, not numbers", True)] * in_cell
        if from_matlab and matlab_class in ("", "cell") and _holds_references(node):
            return self._cell(name, node)
        if isinstance(node, h5py.Datatype) and not in_cell:
            return []
        return [_variable(name, node, from_matlab, matlab_class, in_cell)]

    def _cell(self, name: str, references: h5py.Dataset) -> list[Variable]:
        """A cell, or one field of a struct array."""
        if not _is_fully_written(references):
            return [Unreadable(name, "was created, but not all of it was written", True)]
        if references in self._seen:
            return [Unreadable(name, "is a cell that the file holds twice", True)]
        self._seen.add(references)
        self._num_members += references.size
        require_memory(self._num_members * _MEMBER_BYTES, name)
        parent, _, field = name.rpartition(".")
        is_field = bool(parent) and not _matlab_class(references)
        members, file = {}, references.file
        for n, reference in enumerate(references[...].flat, start=1):
            member = f"{parent}({n}).{field}" if is_field else f"{name}{{{n}}}"
            members[member] = self._node(member, file[reference], in_cell=True)
        return gather(name, references.shape[::-1], members, is_cell=not is_field)


def _holds_references(node: h5py.HLObject) -> bool:
    if not isinstance(node, h5py.Dataset) or h5py.check_ref_dtype(node.dtype) is not h5py.Reference:
        return False
    return node.shape is not None and not _is_stored_elsewhere(node)


def _variable(
    name: str, node: h5py.HLObject, from_matlab: bool, matlab_class: str, in_cell: bool
) -> Variable:
    if matlab_class and matlab_class not in _MATLAB_NUMBERS | {"cell"}:
        return Unreadable(name, f"is a MATLAB {matlab_class}, not numbers", in_cell)
    if "MATLAB_sparse" in node.attrs:
        return _sparse(name, node)
    if not isinstance(node, h5py.Dataset):
        return Unreadable(name, "is a type, not numbers")
    if _is_stored_elsewhere(node):
        return Unreadable(name, _ELSEWHERE, may_be_channels=True)
    if node.shape is None or node.attrs.get("MATLAB_empty", 0):
        return Unreadable(name, EMPTY)
    dtype = number_dtype(node.dtype)
    if dtype is None:
        return Unreadable(name, f"holds {node.dtype}, not numbers")

    def read() -> np.ndarray:
        # HDF5 would give zeros for what an interrupted job never wrote.
        if not _is_fully_written(node):
            raise ChannelFileError(f"{name} was created, but not all of it was written")
        values = as_numbers(_entries(name, node))
        return values.T if from_matlab else values

    return Array(name, node.shape[::-1] if from_matlab else node.shape, dtype, read, from_matlab)


def _entries(name: str, dataset: h5py.Dataset) -> np.ndarray:
    try:
        return dataset[...]
    except OSError:
        settings = dataset.id.get_create_plist()
        for code, *_ in map(settings.get_filter, range(settings.get_nfilters())):
            if not h5py.h5z.filter_avail(code):
                raise ChannelFileError(
                    f"{name} is compressed with HDF5's filter {code}, which is not installed; "
                    "import hdf5plugin first, or save it with gzip"
                ) from None
        raise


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
        entries, rows, starts = (as_numbers(part[...]) for part in parts)
        return dense_matrix(entries, rows, starts, shape)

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
