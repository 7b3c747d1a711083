"""From a path to channels: list the file, choose the variable, order the axes, check."""

import os
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sionna_hybrid.files.text import one_line

from .axes import arrange, describe_result, find_layout, parse_axes
from .choosing import choose_variable
from .errors import ChannelFileError, shape_text
from .formats import first_bytes, list_variables
from .memory import require_memory
from .variables import complex_dtype


class ChannelFile(NamedTuple):
    """A file's channels, and how they were read."""

    h: np.ndarray  # [batch, Nr, Nt] or [batch, K, Nr, Nt]
    description: str  # one line: the variable, its axes and the resulting shape


def load_channels(
    path: str | os.PathLike[str],
    variable: str | None = None,
    axes: str | Sequence[str] | None = None,
) -> np.ndarray:
    """Read channel matrices from a .mat, .npy, .npz, HDF5 or CSV file.

    Args:
        path: The file.
        variable: The array to read, such as `"H_test"`, `"data/H"`, `"sim.H"` or `"H_all{2}"`.
            Needed only if several could be the channels.
        axes: The array's axes in order, from `batch`, `subcarrier`, `rx`, `tx` and `reim`.
            Axes of length one may be left out. The default is `"rx,tx"` for a matrix, and for
            three axes `"rx,tx,batch"` in MATLAB's files and `"batch,rx,tx"` in others, provided
            that it gives no more receive than transmit antennas.

    Returns:
        `[batch, Nr, Nt]`, or `[batch, K, Nr, Nt]` with a subcarrier axis. It is complex64 if the
        file is in single precision, and complex128 otherwise.

    Raises:
        ValueError: The file is damaged, ambiguous or too large, or has NaN or infinite entries.
        OSError: The file is missing or cannot be opened.
    """
    return read_channels(path, variable, axes).h


def read_channels(
    path: str | os.PathLike[str],
    variable: str | None = None,
    axes: str | Sequence[str] | None = None,
) -> ChannelFile:
    """As `load_channels`, with a line that says how the file was read."""
    if variable is not None and not isinstance(variable, str):
        raise ValueError(f"variable must be a name or None; got {variable!r}")
    names = None if axes is None else parse_axes(axes)
    file = Path(os.path.expanduser(path))
    start = first_bytes(file)
    try:
        h, how = _read(file, start, variable, names)
    except ChannelFileError as error:
        raise ChannelFileError(one_line(f"{file}: {error}")) from None
    except MemoryError as error:
        raise ChannelFileError(one_line(f"{file}: is too large for the memory")) from error
    except Exception as error:  # On damaged bytes, the readers raise errors of a dozen types.
        if isinstance(error, BlockingIOError):  # HDF5's lock: another program is writing it.
            raise OSError(one_line(f"{file} is open for writing in another program")) from error
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise ChannelFileError(one_line(f"{file}: is damaged or cut short ({cause})")) from error
    return ChannelFile(h, one_line(f"{file}: {how}"))


def _read(
    path: Path, start: bytes, variable: str | None, names: Sequence[str] | None
) -> tuple[np.ndarray, str]:
    with ExitStack() as open_files:
        array = choose_variable(list_variables(path, start, open_files), variable)
        subject = f"{array.name} {shape_text(array.shape)}"
        if array.size == 0:
            raise ChannelFileError(f"{subject} is empty")
        require_memory(array.size * complex_dtype(array.dtype).itemsize, subject)
        layout = find_layout(array, names)
        h = arrange(array.read(), layout)
    _check_finite(h, array.name)

    is_real = not array.is_complex and "reim" not in layout
    notes = [array.note] * bool(array.note) + ["real numbers"] * is_real
    return h, (
        f"read {', '.join([subject, *notes])}{',' * bool(notes)} as "
        f'"{",".join(layout)}"{" (assumed)" * (names is None)}: '
        f"{describe_result(layout)}, shape {shape_text(h.shape)}"
    )


def _check_finite(h: np.ndarray, name: str) -> None:
    bad = np.flatnonzero(~np.isfinite(h).reshape(len(h), -1).all(axis=1))
    if bad.size:
        fault = "NaN" if np.isnan(h[bad[0]]).any() else "infinite"
        others = f"; {bad.size} of the {len(h)} channels are not finite" if bad.size > 1 else ""
        raise ChannelFileError(
            f"{name} has {fault} entries in channel {bad[0]} (counting from 0){others}"
        )
