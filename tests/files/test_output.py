import errno
import os

import pytest

from sionna_hybrid.files import output


@pytest.mark.parametrize("has_links", [True, False])
def test_of_two_writers_only_the_first_creates_a_file(tmp_path, monkeypatch, has_links):
    def no_link(*_):
        raise OSError(errno.EPERM, os.strerror(errno.EPERM))

    if not has_links:
        monkeypatch.setattr(os, "link", no_link)
    path = tmp_path / "file"
    assert output.write_atomically(path, b"first", replace=False)
    assert not output.write_atomically(path, b"second", replace=False)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"first"]


def test_a_result_that_appears_during_the_write_is_kept(tmp_path, monkeypatch):
    path = tmp_path / "result"
    monkeypatch.setattr(os, "fsync", lambda _: path.write_bytes(b"theirs"))
    with pytest.raises(FileExistsError, match="overwrite"):
        output.write_result(path, b"ours", overwrite=False)
    assert path.read_bytes() == b"theirs"
