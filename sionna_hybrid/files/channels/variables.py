"""What every reader returns: a file's arrays, described but not yet read."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .errors import listing, shape_text

_PART_FIELDS = (("real", "imag"), ("re", "im"), ("r", "i"))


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


def join_parts(real: np.ndarray, imag: np.ndarray) -> np.ndarray:
    joined = np.empty(real.shape, complex_dtype(np.result_type(real, imag)))
    joined.real, joined.imag = real, imag
    return joined


def _part_fields(dtype: np.dtype) -> tuple[str, str] | None:
    names = {name.lower(): name for name in dtype.names or ()}
    for real, imag in _PART_FIELDS:
        if set(names) == {real, imag} and all(dtype[n].kind in "iuf" for n in names.values()):
            return names[real], names[imag]
    return None


def stack_cell(name: str, cell_shape: Sequence[int], members: Sequence[Variable]) -> Variable:
    """A MATLAB cell, its members in column order, as one array with the cell's axes last."""
    arrays = [member for member in members if isinstance(member, Array)]
    if not arrays:
        nested = any(m.may_be_channels for m in members if isinstance(m, Unreadable))
        return Unreadable(name, "is a cell with no arrays of numbers in it", nested, members)

    first_of_shape = {array.shape: array for array in reversed(arrays)}
    if len(arrays) < len(members) or len(first_of_shape) > 1:
        examples = [a for a in arrays if first_of_shape[a.shape] is a]
        sizes = [f"{array.name} is {shape_text(array.shape)}" for array in examples]
        sizes += [f"{m.name} {m.reason}" for m in members if isinstance(m, Unreadable)][:1]
        largest = max(examples, key=lambda array: array.size)
        reason = (
            f"has members of unequal sizes: {listing(sizes)}; "
            f'to pick one, set variable to its name, such as "{largest.name}"'
        )
        return Unreadable(name, reason, largest.size > 1, members)

    cell_axes = tuple(size for size in cell_shape if size != 1)
    shape = arrays[0].shape + cell_axes
    return Array(
        name,
        shape,
        np.result_type(*{array.dtype for array in arrays}),
        lambda: np.stack([array.read() for array in arrays], axis=-1).reshape(shape, order="F"),
        from_matlab=True,
        members=members,
        num_cell_axes=len(cell_axes),
        note=f"{len(arrays)} members, stacked last" if cell_axes else "",
    )
