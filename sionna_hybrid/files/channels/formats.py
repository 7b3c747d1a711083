"""Telling a file's format from its first bytes, and handing it to its reader."""

import stat
import zipfile
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import h5py

from .csv_reader import csv_variable
from .errors import ChannelFileError
from .hdf5_reader import hdf5_variables, open_hdf5
from .mat_reader import FILE_HEADER_BYTES, mat_variables
from .memory import require_memory
from .numpy_reader import npy_variable, npz_variables
from .torch_reader import TORCH_WAY_OUT, is_torch_archive, torch_variables
from .variables import Array, Variable

_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat")
_MAT_5_MARKS = (b"\x00\x01IM", b"\x01\x00MI")  # the version, in either byte order
_OLD_TORCH_MARK = b"\x8a\x0a" + 0x1950A86A20F9469CFC6C.to_bytes(10, "little")  # a pickled number
_OLD_TORCH_MARK_WITHIN = 32
# Each entry of a table is a Python string before it is a number.
_TEXT_EXPANSION = 4


def first_bytes(path: Path) -> bytes:
    """The start of the file. Raises `OSError` if it is missing or cannot be read."""
    mode = path.stat().st_mode
    if not stat.S_ISREG(mode) and not stat.S_ISDIR(mode):  # Opening a pipe could wait for ever.
        raise OSError(f"{path} is not a regular file")
    with path.open("rb") as file:
        return file.read(FILE_HEADER_BYTES)


def list_variables(path: Path, start: bytes, open_files: ExitStack) -> list[Variable]:
    """What the file holds. It can be read until `open_files` is closed."""
    if not start:
        raise ChannelFileError("is empty")
    if start.startswith(b"\x93NUMPY"):
        return [npy_variable("the array", lambda: path.open("rb"))]
    if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        archive = open_files.enter_context(zipfile.ZipFile(path))
        return torch_variables(archive) if is_torch_archive(archive) else npz_variables(archive)
    if _OLD_TORCH_MARK in start[:_OLD_TORCH_MARK_WITHIN]:
        raise ChannelFileError(f"is in the format of PyTorch before 1.6; {TORCH_WAY_OUT}")
    if h5py.is_hdf5(path):
        file = open_hdf5(path, open_files)
        variables = hdf5_variables(file, from_matlab=start.startswith(b"MATLAB"))
        if path.suffix.lower() == ".mat":
            return [_without_usual_order_unless_matlab(variable) for variable in variables]
        return variables
    if start[FILE_HEADER_BYTES - 4 :] in _MAT_5_MARKS:
        return mat_variables(open_files.enter_context(path.open("rb")), open_files)
    if start.startswith(b"MATLAB") and path.suffix.lower() not in _TEXT_SUFFIXES:
        raise ChannelFileError("is damaged or cut short: it has only the start of a MAT-file")
    if start.startswith(b"# Created by Octave"):
        raise ChannelFileError("is in Octave's text format; write it again with save -v7")
    if start.startswith(b"version https://git-lfs"):
        raise ChannelFileError("is a Git LFS pointer, not the data; run git lfs pull")
    if path.suffix.lower() in _TEXT_SUFFIXES:
        require_memory(_TEXT_EXPANSION * path.stat().st_size, "the table")
        return [csv_variable(path.read_bytes())]
    raise ChannelFileError(
        "is not a MATLAB (v5 to v7.3), .npy, .npz, HDF5 or PyTorch file, "
        f"and is not named as a table is ({', '.join(_TEXT_SUFFIXES)})"
    )


def _without_usual_order_unless_matlab(variable: Variable) -> Variable:
    """In a .mat file that lacks MATLAB's marks, the axes may be reversed or not."""
    if isinstance(variable, Array) and not variable.from_matlab:
        return replace(variable, has_usual_order=False, note="plain HDF5, in its stored order")
    return variable
