"""Valid files of each format that is parsed here, and seeded ways of damaging them."""

import io
import struct
import zipfile
import zlib

import numpy as np
import scipy.io
import scipy.sparse

from tests.files.channels.files import H, cell
from tests.files.channels.torch_files import torch_entries

SMALL = H[:3, :, :4]
_EXTREMES = [b"\xff" * 4, b"\xff\xff\xff\x7f", b"\0" * 4, b"\0\0\0\x01", b"9999", b"1e999"]


def damaged(data, rng):
    """`data` cut, or with up to three places changed, dropped or repeated."""
    if rng.random() < 0.2:
        return data[: rng.integers(len(data))]
    data = bytearray(data)
    for _ in range(rng.integers(1, 4)):
        at, length, way = rng.integers(len(data)), rng.integers(1, 17), rng.integers(6)
        if way == 0:
            data[at] ^= 1 << rng.integers(8)
        elif way == 1:
            data[at] = rng.integers(256)
        elif way in (2, 3):  # Sizes lie on multiples of four.
            at, word = at - at % 4 * (way == 2), _EXTREMES[rng.integers(len(_EXTREMES))]
            data[at : at + len(word)] = word
        else:
            data[at : at + length] = data[at : at + length] * (2 if way == 4 else 0)
    return bytes(data)


def _written(write):
    content = io.BytesIO()
    write(content)
    return content.getvalue()


def _zipped(entries):
    def write(content):
        with zipfile.ZipFile(content, "w") as archive:
            for name, data in entries.items():
                archive.writestr(zipfile.ZipInfo(f"h/{name}"), data)

    return _written(write)


def _mat(value, compress=False):
    data = _written(
        lambda content: scipy.io.savemat(content, {"H": value}, do_compression=compress)
    )
    return b"MATLAB 5.0".ljust(116) + data[116:]  # without the date


def _compressed(data):
    body = zlib.compress(data[128:])
    return data[:128] + struct.pack("<II", 15, len(body)) + body


_NESTED = _mat(cell({"user": cell(*({"H": h, "name": "a"} for h in SMALL))}))
_NPY = _written(lambda content: np.save(content, SMALL))
_TORCH = torch_entries({"H": list(SMALL), "cfg": {"snr": (1.5, 2)}})
_CSV = "a title\n" + "".join(",".join(f"{x:.3f}" for x in row) + "\n" for row in SMALL[0])

# The suffix, the bytes to damage, and what makes a file of them. A checksum would stop most
# damage before it reached the parser, so it is also done inside compressed and zipped files.
FORMATS = {
    "mat": (".mat", _mat(SMALL.transpose(1, 2, 0)), bytes),
    "mat, nested": (".mat", _NESTED, bytes),
    "mat, sparse": (".mat", _mat(scipy.sparse.csc_array(SMALL[0])), bytes),
    "mat, compressed": (".mat", _mat(cell(*SMALL), compress=True), bytes),
    "mat, before compression": (".mat", _NESTED, _compressed),
    "npy": (".npy", _NPY, bytes),
    "npz": (".npz", _zipped({"H.npy": _NPY}), bytes),
    "torch": (".pt", _zipped(_TORCH), bytes),
    "torch's pickle": (
        ".pt",
        _TORCH["data.pkl"],
        lambda data: _zipped(_TORCH | {"data.pkl": data}),
    ),
    "csv": (".csv", _CSV.encode(), bytes),
    "csv, UTF-16": (".csv", _CSV.replace(",", ";").replace(".", ",").encode("utf-16"), bytes),
}
