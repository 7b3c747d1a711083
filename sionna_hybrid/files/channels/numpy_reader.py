"""Reading .npy and .npz files, never their pickles."""

import zipfile
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial
from typing import IO

import numpy as np
from numpy.lib import format as npy

from .errors import ChannelFileError
from .variables import Array, Unreadable, Variable, as_numbers, number_dtype

_Opener = Callable[[], AbstractContextManager[IO[bytes]]]


def npz_variables(archive: zipfile.ZipFile) -> list[Variable]:
    names = [name for name in archive.namelist() if name.endswith(".npy")]
    if not names:
        raise ChannelFileError(
            "is a zip archive or a spreadsheet, with no NumPy arrays in it; "
            "unpack it, or save it as CSV"
        )
    return [npy_variable(name.removesuffix(".npy"), partial(archive.open, name)) for name in names]


def npy_variable(name: str, open_stream: _Opener) -> Variable:
    with open_stream() as stream:
        is_first_version = npy.read_magic(stream) == (1, 0)
        read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
        shape, _, stored = read_header(stream)
    if stored.hasobject:
        reason = (
            "holds pickled Python objects, which are never loaded because they can run code; "
            "save an array of numbers"
        )
        return Unreadable(name, reason, may_be_channels=shape != ())
    dtype = number_dtype(stored)
    if dtype is None:
        return Unreadable(name, f"holds {stored}, not numbers")

    def read() -> np.ndarray:
        with open_stream() as stream:
            values = npy.read_array(stream, allow_pickle=False)
            # Reading to the end also makes a zip archive test its checksum.
            if stream.read(1):
                raise ChannelFileError(
                    "has more data than its header declares, as when np.save is called "
                    "several times on one open file; save one stacked array"
                )
        return as_numbers(values)

    return Array(name, shape, dtype, read)
