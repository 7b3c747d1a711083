"""Binary channel files that must be refused."""

import io
import pickle
import struct
import zipfile
import zlib
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_array_equal

from sionna_hybrid.files.channels import load_channels, memory
from tests.files.channels.files import (
    BATCH_LAST,
    KINDS,
    H,
    cell,
    refusal,
    usual,
)


@pytest.mark.parametrize(("value", "word"), [(np.nan, "NaN"), (np.inf, "infinite")])
@pytest.mark.parametrize("kind", ["v7", "npy"])
def test_a_bad_entry_is_refused_with_its_channel(save, kind, value, word):
    h = H.copy()
    h[3, 1, 7] = value
    assert f"{word} entries in channel 3" in refusal(save(kind, H=usual(kind, h)))


@pytest.mark.parametrize("kind", KINDS)
def test_a_file_cut_anywhere_is_refused(save, kind):
    path = save(kind, H=usual(kind, H))
    data = path.read_bytes()
    for length in [*range(20, len(data), 211), len(data) - 1]:
        path.write_bytes(data[:length])
        assert "cut short" in refusal(path)


@pytest.mark.parametrize("suffix", [".mat", ".npy", ".npz", ".h5", ".csv"])
@pytest.mark.parametrize("data", [b"", b"\x89PNG\r\n\x1a\n\0\0", b"<html>Not found</html>"])
def test_an_empty_or_foreign_file_is_refused(tmp_path, suffix, data):
    path = tmp_path / f"channels{suffix}"
    path.write_bytes(data)
    causes = ("is not a MATLAB", "binary data", "no numbers") if data else ("is empty",)
    assert any(cause in refusal(path) for cause in causes)


def test_an_unknown_number_type_is_refused(save):
    path = save("v5", H=BATCH_LAST)
    tag = struct.pack("<II", 9, 8 * H.size)
    path.write_bytes(path.read_bytes().replace(tag, struct.pack("<II", 200, 8 * H.size)))
    assert "no known type" in refusal(path)


def test_damaged_text_beside_the_channels_does_not_crash_the_process(save):
    path = save("v5", sim={"H": BATCH_LAST, "name": "some text"})
    tag = struct.pack("<II", 16, 9)
    assert tag in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(tag, struct.pack("<II", 60000, 9)))
    assert_array_equal(load_channels(path), H)


def test_a_sparse_matrix_whose_columns_point_anywhere_is_refused(save):
    path = save("v5", H=scipy.sparse.csc_array(np.ones((2, 2))))
    starts = struct.pack("<3i", 0, 2, 4)
    path.write_bytes(path.read_bytes().replace(starts, struct.pack("<3i", 0, 10**9, 0)))
    assert "out of order" in refusal(path)


def test_arrays_saved_one_after_another_are_not_read_in_part(tmp_path):
    with (path := tmp_path / "loop.npy").open("wb") as file:
        np.save(file, H[0])
        np.save(file, H[1])
    assert "more data" in refusal(path)


def test_a_missing_file_or_a_folder_is_an_os_error(tmp_path):
    with pytest.raises(FileNotFoundError):
        load_channels(tmp_path / "missing.mat")
    with pytest.raises(OSError, match=tmp_path.name):
        load_channels(tmp_path)


class TouchesWhenUnpickled:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_nothing_is_unpickled(save, tmp_path):
    marker = tmp_path / "unpickled"
    objects = cell(TouchesWhenUnpickled(marker))
    assert "pickled" in refusal(save("npy", H=objects))
    assert "pickled" in refusal(save("npz", H=objects))
    assert_array_equal(load_channels(save("npz", H=H, settings=objects)), H)
    (path := tmp_path / "pickle.npy").write_bytes(pickle.dumps(objects))
    assert "is not a" in refusal(path)
    assert not marker.exists()


@pytest.mark.parametrize("way", ["link", "virtual", "raw"])
def test_hdf5_data_in_another_file_is_not_followed(save, tmp_path, way):
    other, path = save("h5", H=H), tmp_path / "pointer.h5"
    with h5py.File(path, "w") as file:
        if way == "link":
            file["H"] = h5py.ExternalLink(other, "data/H")
            file["alias"] = h5py.SoftLink("/H")
        elif way == "virtual":
            layout = h5py.VirtualLayout(H.shape, H.dtype)
            layout[:] = h5py.VirtualSource(other, "data/H", H.shape)
            file.create_virtual_dataset("H", layout)
        else:
            file.create_dataset("H", data=H, external=tmp_path / "raw.bin")
    assert "another file" in refusal(path)
    assert "no variable" in refusal(path, variable="alias")


def test_hdf5_that_was_written_in_part_is_not_filled_with_zeros(tmp_path):
    with h5py.File(path := tmp_path / "partial.h5", "w") as file:
        file.create_dataset("H", H.shape, H.dtype, chunks=(1, 2, 16))[:3] = H[:3]
    assert "not all of it was written" in refusal(path)


class TestDeclaredSize:
    SHAPE = (10**9, 64, 1024)

    def test_npy_and_npz(self, tmp_path):
        header = io.BytesIO()
        fields = {"descr": "<c16", "fortran_order": False, "shape": self.SHAPE}
        np.lib.format.write_array_header_1_0(header, fields)
        (tmp_path / "h.npy").write_bytes(header.getvalue())
        with zipfile.ZipFile(tmp_path / "h.npz", "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("H.npy", header.getvalue())
        assert "too large" in refusal(tmp_path / "h.npy")
        assert "too large" in refusal(tmp_path / "h.npz")

    def test_chunked_hdf5(self, tmp_path):
        with h5py.File(path := tmp_path / "h.h5", "w") as file:
            file.create_dataset("H", self.SHAPE, complex, chunks=(1, 64, 1024), compression="gzip")
        assert "too large" in refusal(path)

    @pytest.mark.parametrize("compress", [False, True])
    @pytest.mark.parametrize(
        ("value", "cause"), [(BATCH_LAST, "too large"), (cell(*H, shape=(1, 1, 5)), "declares")]
    )
    def test_mat(self, save, compress, value, cause):
        path = save("v5", H=value)
        data = path.read_bytes()
        body = data[128:].replace(struct.pack("<3i", *value.shape), struct.pack("<3i", *self.SHAPE))
        if compress:
            body = zlib.compress(body)
            body = struct.pack("<II", 15, len(body)) + body
        path.write_bytes(data[:128] + body)
        assert cause in refusal(path)

    @pytest.mark.parametrize("kind", ["v7", "v73", "npz"])
    def test_only_the_chosen_variable_has_to_fit(self, save, monkeypatch, kind):
        path = save(kind, H=usual(kind, H), zeros=np.zeros((100, 1000), complex))
        monkeypatch.setattr(memory, "available_memory", lambda: 10**6)
        assert_array_equal(load_channels(path), H)
        assert "too large" in refusal(path, variable="zeros")
