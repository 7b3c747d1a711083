"""What every reader returns: a file's arrays, described but not yet read."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse

_PART_FIELDS = (("real", "imag"), ("re", "im"), ("r", "i"))
EMPTY = "is empty"  # the reason of an `Unreadable` that has no entries


@dataclass(frozen=True)
class Padding:
    """How a cell's members of unequal sizes were filled up with zeros."""

    axis: int | None  # in which they differ; `None` if only in that some are empty
    shares: tuple[float, ...]  # each member's size over the largest
    refusal: str  # why they cannot be stacked, unless that axis is their paths


@dataclass(frozen=True)
class Array:
    """An array of numbers in a file."""

    name: str
    shape: tuple[int, ...]  # as the program that wrote it shows it
    dtype: np.dtype
    read: Callable[[], np.ndarray]
    from_matlab: bool = False  # then the batch is usually last
    has_usual_order: bool = True
    members: Sequence["Variable"] = ()  # of a cell, or the real and imaginary parts
    num_cell_axes: int = 0  # how many of the last axes index a cell
    note: str = ""  # what the description must add
    is_nested: bool = False  # in a struct or a cell within a cell or a struct array
    num_list_axes: int = 0  # how many of the first axes index PyTorch's lists
    padding: Padding | None = None

    @property
    def is_complex(self) -> bool:
        return self.dtype.kind == "c"

    @property
    def size(self) -> int:
        return math.prod(self.shape)


@dataclass(frozen=True)
class Unreadable:
    """Something in a file that cannot be read as an array of numbers."""

    name: str
    reason: str  # continues a sentence that starts with the name
    may_be_channels: bool = False  # then no other array is silently taken in its place
    members: Sequence["Variable"] = ()
    is_nested: bool = False
    padded: Array | None = None  # what it is if its members differ in their number of paths


Variable = Array | Unreadable


def complex_dtype(dtype: np.dtype) -> np.dtype:
    """complex64 for single (or half) precision, complex128 for all else."""
    is_single = dtype.char in "efF"
    return np.dtype(np.complex64 if is_single else np.complex128)


def number_dtype(stored: np.dtype) -> np.dtype | None:
    """The type that `as_numbers` makes of `stored`, or None if that is no type of number."""
    if fields := _part_fields(stored):
        return complex_dtype(np.result_type(*(stored[field] for field in fields)))
    return stored if stored.kind in "iufc" else None


def as_numbers(stored: np.ndarray) -> np.ndarray:
    """`stored`, with records of a real and an imaginary field made complex."""
    fields = _part_fields(stored.dtype)
    return join_parts(stored[fields[0]], stored[fields[1]]) if fields else stored


def join_parts(real: np.ndarray, imag: np.ndarray, dtype: np.dtype | None = None) -> np.ndarray:
    joined = np.empty(real.shape, dtype or complex_dtype(np.result_type(real, imag)))
    joined.real, joined.imag = real, imag
    return joined


def dense_matrix(
    entries: np.ndarray, rows: np.ndarray, starts: np.ndarray, shape: tuple[int, ...]
) -> np.ndarray:
    """A matrix that is stored by its columns' entries, as MATLAB's sparse ones are."""
    # SciPy checks the order of the starts only if the last is above 0, and then trusts them.
    if (starts[1:] < starts[:-1]).any():
        raise ValueError("a sparse matrix has its columns out of order")
    matrix = scipy.sparse.csc_array((entries, rows, starts), shape=shape)
    matrix.check_format(full_check=True)
    return matrix.toarray()


def _part_fields(dtype: np.dtype) -> tuple[str, str] | None:
    names = {name.lower(): name for name in dtype.names or ()}
    for real, imag in _PART_FIELDS:
        if set(names) == {real, imag} and all(dtype[n].kind in "iuf" for n in names.values()):
            return names[real], names[imag]
    return None
