import numpy as np
import pytest

from sionna_hybrid.command import main


@pytest.fixture
def h(tmp_path, monkeypatch):
    """Five 2×4 channels, also saved as h.npy in the working folder."""
    monkeypatch.chdir(tmp_path)
    parts = np.random.default_rng(0).normal(size=(2, 5, 2, 4))
    channels = (parts[0] + 1j * parts[1]) / np.sqrt(2)
    np.save("h.npy", channels)
    return channels


@pytest.fixture
def command(capsys, h):
    """Runs a command line, checks its exit status, and returns what it printed."""

    def run(line, status=0):
        actual = main(line.split())
        printed = capsys.readouterr()
        assert actual == status, printed.err
        return printed

    return run
