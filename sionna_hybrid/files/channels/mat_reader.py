"""Reading MATLAB v5 and v7 files, one variable at a time."""

import os
import struct
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from functools import cache
from typing import IO, NamedTuple

import numpy as np

from .containers import gather
from .errors import ChannelFileError
from .mat_headers import CELL, COMPRESSED, MATRIX, SPARSE, STRUCT, TAG_BYTES, Header, parse_header
from .memory import require_memory
from .variables import Array, Unreadable, Variable, dense_matrix, join_parts

FILE_HEADER_BYTES = 128
# Far more than a name and the dimensions take, compressed or not.
_PEEK_BYTES = 4096
_BYTES_AT_ONCE = 2**20

_Unpack = Callable[[], tuple[Header, memoryview]]


class _Stored(NamedTuple):
    """Where one variable lies in the file."""

    file: IO[bytes]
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

    def unpack(self) -> tuple[Header, memoryview]:
        """Its whole header, checked, and the uncompressed bytes that this points into."""
        header, length = self.peek()
        require_memory(length, header.name)
        self.file.seek(self.start + TAG_BYTES * self.is_compressed)
        data = self._inflated(length + 1) if self.is_compressed else self.file.read(length)
        if len(data) > length:
            raise ValueError(f"{header.name} is longer than it declares")
        matrix = memoryview(data)[TAG_BYTES:]
        return parse_header(matrix, self.byte_order, whole=True), matrix

    def _inflated(self, most: int) -> bytearray:
        """In parts, so that the compressed bytes and a second copy are never held."""
        data, inflater = bytearray(), zlib.decompressobj()
        for at in range(0, self.length, _BYTES_AT_ONCE):
            if len(data) < most:
                packed = self.file.read(min(_BYTES_AT_ONCE, self.length - at))
                data += inflater.decompress(packed, most - len(data))
        return data


def mat_variables(file: IO[bytes], open_files: ExitStack) -> list[Variable]:
    """The arrays of a workspace, with those in its structs and cells."""
    variables: list[Variable] = []
    for stored in _stored_variables(file):
        header, _ = stored.peek()
        if not header.name:  # MATLAB's own data on objects and functions
            continue
        if header.array_class not in (CELL, STRUCT):
            variables.append(_array(header.name, header, stored.unpack))
            continue
        try:
            header = stored.unpack()[0]
        except ChannelFileError:  # A smaller variable beside it can still be read.
            reason = "is too large for the memory that is available"
            variables.append(Unreadable(header.name, reason, may_be_channels=True))
            continue
        unpack_once = cache(stored.unpack)  # for all of its members
        open_files.callback(unpack_once.cache_clear)
        variables += _flatten(header.name, header, unpack_once)
    return variables


def _stored_variables(file: IO[bytes]) -> Iterator[_Stored]:
    byte_order = "<" if file.read(FILE_HEADER_BYTES).endswith(b"IM") else ">"
    start, end = FILE_HEADER_BYTES, file.seek(0, os.SEEK_END)
    while start < end:
        file.seek(start)
        tag = file.read(TAG_BYTES).ljust(TAG_BYTES, b"\0")
        element_type, length = struct.unpack(byte_order + "II", tag)
        if start + TAG_BYTES + length > end:
            raise ValueError(f"it ends at byte {end}, within a variable")
        yield _Stored(file, byte_order, start, length, element_type == COMPRESSED)
        start += TAG_BYTES + length


def _flatten(name: str, header: Header, unpack: _Unpack) -> list[Variable]:
    """`header` as variables: itself, or those in its members and fields."""

    def members(names: list[str], children: Sequence[Header]) -> dict[str, list[Variable]]:
        return {n: _flatten(n, child, unpack) for n, child in zip(names, children, strict=True)}

    if header.array_class == CELL:
        names = [f"{name}{{{n + 1}}}" for n in range(len(header.children))]
        return gather(name, header.shape, members(names, header.children), is_cell=True)
    if header.array_class != STRUCT or not header.children:
        return [_array(name, header, lambda: (header, unpack()[1]))]
    variables = []
    for column, field in enumerate(header.fields):
        whole, children = f"{name}.{field}", header.children[column :: len(header.fields)]
        if len(children) == 1:
            variables += _flatten(whole, children[0], unpack)
        else:
            names = [f"{name}({n + 1}).{field}" for n in range(len(children))]
            variables += gather(whole, header.shape, members(names, children), is_cell=False)
    return variables


def _array(name: str, header: Header, unpack: _Unpack) -> Variable:
    dtype = header.dtype
    if dtype is None:
        return Unreadable(name, "is text, logical or a MATLAB object, not numbers")

    def joined(parts: list[np.ndarray]) -> np.ndarray:
        return join_parts(parts[0], parts[1], dtype) if len(parts) == 2 else parts[0].astype(dtype)

    def read() -> np.ndarray:
        whole, data = unpack()
        parts = [np.frombuffer(data, part.stored, part.size, part.start) for part in whole.parts]
        if header.array_class != SPARSE:
            return joined(parts).reshape(header.shape, order="F")
        rows, starts = (indices.astype(np.int64) for indices in parts[:2])
        count = starts[-1]  # There may be room for more entries than there are.
        entries = joined([part[:count] for part in parts[2:]])
        return dense_matrix(entries, rows[:count], starts, header.shape)

    return Array(name, header.shape, dtype, read, from_matlab=True)
