"""The headers of the arrays in a MATLAB v5 or v7 file, and where their numbers lie.

SciPy cannot list a file that holds an object, does not tell what is complex or what a cell holds,
allocates whatever a header declares, and can crash the process on a damaged one.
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
# By type of element. MATLAB stores whole numbers in the smallest type that holds them.
_STORED_DTYPES = dict(enumerate(["i1", "u1", "i2", "u2", "i4", "u4", "f4"], 1))
_STORED_DTYPES |= {9: "f8", 12: "i8", 13: "u8"}


class Part(NamedTuple):
    """A run of numbers within a variable's uncompressed bytes."""

    stored: np.dtype
    start: int
    size: int


class Header(NamedTuple):
    name: str
    array_class: int
    shape: tuple[int, ...]
    dtype: np.dtype | None  # None unless it holds numbers
    fields: tuple[str, ...] = ()
    children: tuple["Header", ...] = ()  # in column order; a struct's, field by field within that
    parts: tuple[Part, ...] = ()  # real and imaginary; before them, a sparse array's indices


class _Element(NamedTuple):
    type: int
    start: int
    content: memoryview


def parse_header(matrix: memoryview, byte_order: str, whole: bool, start: int = 0) -> Header:
    """Describe the array in `matrix`; with `whole`, also check and describe all that it holds."""
    if not matrix:  # how MATLAB stores [] in a cell
        return Header("", 0, (0, 0), np.dtype(float))
    elements = _elements(matrix, byte_order, start)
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
        return _with_parts(header, list(elements), byte_order, bool(flags & _COMPLEX_FLAG))
    return header


def _with_children(header: Header, elements: Iterator[_Element], byte_order: str) -> Header:
    expected, fields = math.prod(header.shape), []
    if header.array_class == STRUCT:
        (width,) = struct.unpack(byte_order + "I", _next(elements))
        names = _next(elements)
        fields = [_text(names[at : at + width]) for at in range(0, len(names), max(width, 1))]
        expected *= len(fields)
    children = tuple(parse_header(e.content, byte_order, True, e.start) for e in elements)
    if len(children) != expected:
        raise ValueError(f"an array declares {expected} members and holds {len(children)}")
    return header._replace(fields=tuple(fields), children=children)


def _with_parts(header: Header, found: list[_Element], byte_order: str, is_complex: bool) -> Header:
    is_sparse = header.array_class == SPARSE
    count = 1 + is_complex + 2 * is_sparse
    if len(found) != count or any(element.type not in _STORED_DTYPES for element in found):
        raise ValueError("an array's numbers are missing or of no known type")
    size, parts = math.prod(header.shape), []
    for element in found:
        stored = np.dtype(byte_order + _STORED_DTYPES[element.type])
        if not is_sparse and len(element.content) != size * stored.itemsize:
            raise ValueError(f"an array does not hold the {size} numbers that it declares")
        parts.append(Part(stored, element.start, len(element.content) // stored.itemsize))
    return header._replace(parts=tuple(parts))


def _elements(data: memoryview, byte_order: str, start: int) -> Iterator[_Element]:
    """The elements in `data`, which itself begins at `start`."""
    at = 0
    while at + TAG_BYTES <= len(data):
        element_type, length = struct.unpack_from(byte_order + "II", data, at)
        at += TAG_BYTES
        if short_length := element_type >> 16:  # up to four bytes are kept in the tag itself
            yield _Element(element_type & 0xFFFF, start + at - 4, data[at - 4 : at][:short_length])
        else:
            yield _Element(element_type, start + at, data[at : at + length])
            at += length + -length % TAG_BYTES


def _next(elements: Iterator[_Element]) -> memoryview:
    for element in elements:
        return element.content
    raise ValueError("an array's header is incomplete")


def _text(data: memoryview) -> str:
    return bytes(data).partition(b"\0")[0].decode("latin-1")
