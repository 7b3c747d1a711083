"""What keeps a sound HDF5 file from being read is not called damage."""

import errno
import os

import h5py
import pytest
from numpy.testing import assert_array_equal

from sionna_hybrid.files.channels import load_channels
from tests.files.channels.files import H, cell, refusal, usual


@pytest.fixture
def fail_to_open(monkeypatch):
    """Makes HDF5's own driver fail, with the error that h5py raises for it."""

    def fail(code, what="unable to lock file"):
        class File(h5py.File):
            def __init__(self, name, *args, **kwargs):
                if isinstance(name, str | os.PathLike):
                    raise OSError(code, f"Unable to synchronously open file ({what})")
                super().__init__(name, *args, **kwargs)

        monkeypatch.setattr(h5py, "File", File)

    return fail


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, 524])
def test_a_file_system_without_locks_is_read(save, fail_to_open, code):
    paths = [save("h5", H=usual("h5", H)), save("v73", H=cell(*H))]
    fail_to_open(code)
    for path in paths:
        assert_array_equal(load_channels(path), H)


def test_a_writers_lock_is_heeded(save, fail_to_open):
    path = save("h5", H=H)
    fail_to_open(errno.EAGAIN)
    with pytest.raises(OSError, match="open for writing"):
        load_channels(path)


def test_a_file_that_its_writer_has_not_closed_says_so(tmp_path):
    with h5py.File(tmp_path / "open.h5", "w", libver="latest") as file:
        file["H"] = H
        file.flush()
        (tmp_path / "copy.h5").write_bytes((tmp_path / "open.h5").read_bytes())
    with pytest.raises(OSError, match="never closed"):
        load_channels(tmp_path / "copy.h5")


def test_a_fault_of_the_disk_is_the_systems_error(save, fail_to_open):
    path = save("h5", H=H)
    fail_to_open(errno.EIO, "file read failed")
    with pytest.raises(OSError, match=path.name) as caught:
        load_channels(path)
    assert caught.value.errno == errno.EIO


def test_a_compression_filter_that_is_not_installed_is_named(tmp_path):
    # HDF5 keeps the numbers from 256 to 511 for tests, so no plugin has this one.
    options = {"chunks": H.shape, "compression": 300, "allow_unknown_filter": True}
    with h5py.File(tmp_path / "packed.h5", "w") as file:
        dataset = file.create_dataset("H", H.shape, H.dtype, **options)
        dataset.id.write_direct_chunk((0, 0, 0), H.tobytes())
    assert "filter 300, which is not installed" in refusal(tmp_path / "packed.h5")
