"""Reading MATLAB v5 and v7 files with SciPy, one variable at a time."""

import io
import math
import os
import struct
import zlib
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import IO, Any, NamedTuple

import numpy as np
import scipy.io
import scipy.sparse

from .errors import ChannelFileError
from .mat_headers import CELL, COMPRESSED, MATRIX, STRUCT, TAG_BYTES, Header, parse_header
from .memory import require_memory
from .variables import Array, Unreadable, Variable, stack_cell

FILE_HEADER_BYTES = 128
# Far more than a name and the dimensions take, compressed or not.
_PEEK_BYTES = 4096


class _Stored(NamedTuple):
    """Where one variable lies in the file."""

    file: IO[bytes]
    file_header: bytes
    byte_order: str
    start: int  # of its tag
    length: int  # after its tag
    is_compressed: bool

    def peek(self) -> tuple[Header, int]:
        """Its header, without what it holds, and its uncompressed length."""
        self.file.seek(self.start + TAG_BYTES * self.is_compressed)
        data = self.file.read(_PEEK_BYTES)
        if self.is_compressed:
            data = zlib.decompressobj().decompress(data, _PEEK_BYTES)
        element_type, length = struct.unpack_from(self.byte_order + "II", data)
        if element_type != MATRIX:
            raise ValueError(f"there is no variable at byte {self.start}")
        matrix = memoryview(data)[TAG_BYTES:][:length]
        return parse_header(matrix, self.byte_order, whole=False), TAG_BYTES + length

    def unpack(self) -> tuple[Header, bytes]:
        """Its whole header, checked, and an uncompressed MAT-file that holds it alone."""
        header, length = self.peek()
        require_memory(length, header.name)
        self.file.seek(self.start + TAG_BYTES * self.is_compressed)
        if self.is_compressed:
            inflater = zlib.decompressobj()
            data = inflater.decompress(self.file.read(self.length), length + 1)
            if len(data) > length:
                raise ValueError(f"{header.name} is longer than it declares")
        else:
            data = self.file.read(length)
        header = parse_header(memoryview(data)[TAG_BYTES:], self.byte_order, whole=True)
        return header, self.file_header + data

    def load(self) -> Any:
        header, alone = self.unpack()
        require_memory(header.num_bytes(), header.name)
        return scipy.io.loadmat(io.BytesIO(alone))[header.name]


def mat_variables(file: IO[bytes]) -> list[Variable]:
    """The arrays of a workspace, with those in its structs and cells."""
    variables: list[Variable] = []
    for stored in _stored_variables(file):
        header, _ = stored.peek()
        if not header.name:  # MATLAB's own data on objects and functions
            continue
        if header.array_class in (CELL, STRUCT):
            try:
                header, _ = stored.unpack()
            except ChannelFileError:  # A smaller variable beside it can still be read.
                reason = "is too large for the memory that is available"
                variables.append(Unreadable(header.name, reason, may_be_channels=True))
                continue
        variables += _flatten(header.name, header, cache(stored.load))
    return variables


def _stored_variables(file: IO[bytes]) -> Iterator[_Stored]:
    file_header = file.read(FILE_HEADER_BYTES)
    byte_order = "<" if file_header.endswith(b"IM") else ">"
    start, end = FILE_HEADER_BYTES, file.seek(0, os.SEEK_END)
    while start < end:
        file.seek(start)
        tag = file.read(TAG_BYTES).ljust(TAG_BYTES, b"\0")
        element_type, length = struct.unpack(byte_order + "II", tag)
        if start + TAG_BYTES + length > end:
            raise ValueError(f"it ends at byte {end}, within a variable")
        yield _Stored(file, file_header, byte_order, start, length, element_type == COMPRESSED)
        start += TAG_BYTES + length


def _flatten(name: str, header: Header, load: Callable[[], Any]) -> Iterator[Variable]:
    """`header` as variables: itself, or one for each field of a struct."""
    if header.array_class == CELL:
        members = [
            _array(f"{name}{{{index + 1}}}", child, partial(_member, load, index))
            for index, child in enumerate(header.children)
        ]
        yield stack_cell(name, header.shape, members)
    elif header.array_class == STRUCT and header.children:
        for column, field in enumerate(header.fields):
            children = header.children[column :: len(header.fields)]
            loads = [partial(_member, load, index, column) for index in range(len(children))]
            if math.prod(header.shape) == 1:
                yield from _flatten(f"{name}.{field}", children[0], loads[0])
            else:
                members = [
                    _array(f"{name}({index + 1}).{field}", child, loads[index])
                    for index, child in enumerate(children)
                ]
                yield stack_cell(f"{name}.{field}", header.shape, members)
    else:
        yield _array(name, header, load)


def _member(load: Callable[[], Any], index: int, field: int | None = None) -> Any:
    member = load().T.flat[index]
    return member if field is None else member[field]


def _array(name: str, header: Header, load: Callable[[], Any]) -> Variable:
    dtype = header.dtype
    if header.children:
        return Unreadable(name, "is a cell or a struct within another", may_be_channels=True)
    if dtype is None:
        return Unreadable(name, "is text, logical or a MATLAB object, not numbers")

    def read() -> np.ndarray:
        values = load()
        if scipy.sparse.issparse(values):
            values.check_format(full_check=True)
            values = values.toarray()
        # MATLAB stores whole numbers in the smallest type that holds them.
        return values.astype(dtype, copy=False)

    return Array(name, header.shape, dtype, read, from_matlab=True)
