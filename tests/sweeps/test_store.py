import errno
import json
import os

import numpy as np
import pandas as pd
import pytest

import sionna_hybrid as sh
from sionna_hybrid.sweeps.measuring import Bench


def run(out, **changes):
    """Six pieces, with layers made anew, as another process would make them."""
    arguments = {
        "channel": sh.MmWaveChannel(2, 4, 3),
        "schemes": {"beam": sh.DigitalPrecoder(1)},
        "snr_db": [0, 10],
        "num_channels": 25,
        "batch_size": 10,
    }
    return sh.sweep(**arguments | changes, out=out)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def measured(monkeypatch):
    """The pieces that were computed, not loaded."""
    pieces, measure = [], Bench.measure

    def recording(self, piece, *others):
        pieces.append(piece)
        return measure(self, piece, *others)

    monkeypatch.setattr(Bench, "measure", recording)
    return pieces


@pytest.mark.parametrize("overwrite", [False, True])
def test_only_missing_damaged_and_misplaced_pieces_run_again(tmp_path, measured, overwrite):
    expected = run(tmp_path)
    files = sorted((tmp_path / "pieces").iterdir())
    files[1].unlink()
    files[2].write_bytes(files[2].read_bytes()[:-30])
    files[3].write_bytes(files[0].read_bytes())
    measured.clear()
    pd.testing.assert_frame_equal(run(tmp_path, overwrite=overwrite), expected, check_exact=True)
    assert measured == [(0, 1), (1, 0), (1, 1)]


def test_a_later_release_goes_on_from_the_pieces_and_says_so(tmp_path, measured, monkeypatch):
    expected = run(tmp_path)
    min((tmp_path / "pieces").iterdir()).unlink()
    monkeypatch.setattr("sionna_hybrid.sweeps.study.__version__", "99.0")
    measured.clear()
    with pytest.warns(UserWarning, match="this is 99.0"):
        pd.testing.assert_frame_equal(run(tmp_path), expected, check_exact=True)
    assert measured == [(0, 0)]
    run(tmp_path, overwrite=True)
    assert len(measured) == 1 + 6


@pytest.mark.parametrize(
    ("changes", "difference"),
    [
        ({"seed": 1}, "seed was 0 and is now 1"),
        ({"snr_db": [0]}, r"snr_db was \[0.0, 10.0\] and is now \[0.0\]"),
        ({"channel": sh.MmWaveChannel(2, 4, 2)}, "channel.num_paths was 3 and is now 2"),
        ({"channel": np.ones((25, 2, 4))}, "channel was 'MmWaveChannel' and is now 'an array'"),
    ],
)
def test_other_settings_are_refused_with_the_difference(tmp_path, changes, difference):
    run(tmp_path)
    before = contents(tmp_path)
    with pytest.raises(ValueError, match=difference):
        run(tmp_path, **changes)
    assert contents(tmp_path) == before


def test_one_changed_entry_of_an_array_is_another_setting(tmp_path):
    h = np.ones((25, 2, 4))
    run(tmp_path, channel=h)
    h[-1, -1, -1] = 2
    with pytest.raises(ValueError, match=r"channel\.sha256"):
        run(tmp_path, channel=h)


def test_overwriting_discards_the_old_pieces_and_nothing_else(tmp_path):
    run(tmp_path)
    (tmp_path / "pieces" / "mine.npz").write_text("mine")
    table = run(tmp_path, seed=1, snr_db=[0], overwrite=True)
    pd.testing.assert_frame_equal(table, run(None, seed=1, snr_db=[0]), check_exact=True)
    assert len(contents(tmp_path / "pieces")) == 3 + 1
    assert (tmp_path / "pieces" / "mine.npz").read_text() == "mine"


def test_a_sweep_that_cannot_run_discards_nothing(tmp_path):
    run(tmp_path)
    before = contents(tmp_path)
    with pytest.raises(ValueError, match="do not divide"):
        run(
            tmp_path, schemes={"a": sh.HybridPrecoder(1, 3, connectivity="partial")}, overwrite=True
        )
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("text", "cause"),
    [(json.dumps({"format_version": 3}), "in format 3"), ("[1]", "damaged"), ("{", "damaged")],
)
def test_a_later_or_foreign_settings_file_is_refused(tmp_path, text, cause):
    (tmp_path / "sweep.json").write_text(text)
    with pytest.raises(ValueError, match=cause):
        run(tmp_path)
    assert (tmp_path / "sweep.json").read_text() == text


def test_a_full_disk_leaves_whole_pieces_to_go_on_from(tmp_path, monkeypatch, measured):
    def fill_up(descriptor):
        if len(measured) > 2:
            os.ftruncate(descriptor, 10)
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fill_up)
        with pytest.raises(OSError, match=r"batch000001-snr000\.npz: No space left"):
            run(tmp_path)
    assert len(contents(tmp_path / "pieces")) == 2
    measured.clear()
    table = run(tmp_path)
    assert len(measured) == 4
    pd.testing.assert_frame_equal(table, run(None), check_exact=True)


def test_an_unwritable_folder_is_refused_before_any_work(tmp_path, measured):
    (tmp_path / "file").write_text("mine")
    for out in (tmp_path / "file", tmp_path / "file" / "below"):
        with pytest.raises(OSError, match="Cannot write to the folder"):
            run(out)
    assert not measured
