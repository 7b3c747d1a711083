"""The headers of the arrays in a MATLAB v5 or v7 file.

SciPy reads the values, but it cannot list a file that holds an object, does not tell what is
complex or what a cell holds, and allocates whatever a header declares.
"""

import math
import struct
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .variables import complex_dtype

TAG_BYTES = 8
MATRIX, COMPRESSED = 14, 15  # types of element
CELL, STRUCT, SPARSE, _OPAQUE = 1, 2, 5, 17  # classes of array

_COMPLEX_FLAG, _LOGICAL_FLAG = 0x800, 0x200
_CLASS_DTYPES = dict(enumerate(["f8", "f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4"], SPARSE))
_CLASS_DTYPES |= {14: "i8", 15: "u8"}
_NUMBER_BYTES = {1: 1, 2: 1, 3: 2, 4: 2, 5: 4, 6: 4, 7: 4, 9: 8, 12: 8, 13: 8}  # by element type


class Header(NamedTuple):
    name: str
    array_class: int
    shape: tuple[int, ...]
    dtype: np.dtype | None  # None unless it holds numbers
    fields: tuple[str, ...] = ()
    children: tuple["Header", ...] = ()  # in column order; a struct's, field by field within that

    def num_bytes(self) -> int:
        """The size of the numbers in it, at any depth, once they are read."""
        own = 0
        if self.dtype is not None and self.array_class != SPARSE:
            own = math.prod(self.shape) * self.dtype.itemsize
        return own + sum(child.num_bytes() for child in self.children)


def parse_header(matrix: memoryview, byte_order: str, whole: bool) -> Header:
    """Describe the array in `matrix`; with `whole`, also check and describe all that it holds."""
    if not matrix:  # how MATLAB stores [] in a cell
        return Header("", 0, (0, 0), np.dtype(float))
    elements = _elements(matrix, byte_order)
    (flags,) = struct.unpack_from(byte_order + "I", _next(elements))
    array_class = flags & 0xFF
    if array_class == _OPAQUE:  # has no dimensions
        return Header(_text(_next(elements)), array_class, (), None)
    sizes = _next(elements)
    shape = struct.unpack(f"{byte_order}{len(sizes) // 4}I", sizes)

    dtype = None
    if array_class in _CLASS_DTYPES and not flags & _LOGICAL_FLAG:
        dtype = np.dtype(_CLASS_DTYPES[array_class])
        dtype = complex_dtype(dtype) if flags & _COMPLEX_FLAG else dtype
    header = Header(_text(_next(elements)), array_class, shape, dtype)
    if not whole:
        return header
    if array_class in (CELL, STRUCT):
        return _with_children(header, elements, byte_order)
    if array_class in _CLASS_DTYPES:
        _check_numbers(header, list(elements), num_parts=2 if flags & _COMPLEX_FLAG else 1)
    return header


_Element = tuple[int, memoryview]


def _with_children(header: Header, elements: Iterator[_Element], byte_order: str) -> Header:
    expected, fields = math.prod(header.shape), []
    if header.array_class == STRUCT:
        (width,) = struct.unpack(byte_order + "I", _next(elements))
        names = _next(elements)
        fields = [_text(names[at : at + width]) for at in range(0, len(names), max(width, 1))]
        expected *= len(fields)
    children = tuple(parse_header(matrix, byte_order, whole=True) for _, matrix in elements)
    if len(children) != expected:
        raise ValueError(f"an array declares {expected} members and holds {len(children)}")
    return header._replace(fields=tuple(fields), children=children)


def _check_numbers(header: Header, parts: list[_Element], num_parts: int) -> None:
    is_sparse = header.array_class == SPARSE  # then two arrays of indices come first
    # SciPy indexes a table with the type, unchecked, so a wrong one can crash the process.
    if len(parts) < num_parts + 2 * is_sparse or any(t not in _NUMBER_BYTES for t, _ in parts):
        raise ValueError("an array's numbers are missing or of no known type")
    size = math.prod(header.shape)
    if not is_sparse and any(len(data) != size * _NUMBER_BYTES[t] for t, data in parts):
        raise ValueError(f"an array does not hold the {size} numbers that it declares")


def _elements(data: memoryview, byte_order: str) -> Iterator[_Element]:
    """The type and the content of each element in `data`."""
    at = 0
    while at + TAG_BYTES <= len(data):
        element_type, length = struct.unpack_from(byte_order + "II", data, at)
        at += TAG_BYTES
        if short_length := element_type >> 16:  # up to four bytes are kept in the tag itself
            yield element_type & 0xFFFF, data[at - 4 : at][:short_length]
        else:
            yield element_type, data[at : at + length]
            at += length + -length % TAG_BYTES


def _next(elements: Iterator[_Element]) -> memoryview:
    for _, content in elements:
        return content
    raise ValueError("an array's header is incomplete")


def _text(data: memoryview) -> str:
    return bytes(data).partition(b"\0")[0].decode("latin-1")
