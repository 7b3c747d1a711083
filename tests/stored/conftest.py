import shutil

import pytest

from sionna_hybrid.sweeps.measuring import Bench


@pytest.fixture
def measured(request, tmp_path, monkeypatch):
    """Works in a copy of the module's `STORED` files, and lists the pieces that are computed."""
    monkeypatch.chdir(shutil.copytree(request.module.STORED, tmp_path / "copy"))
    pieces, measure = [], Bench.measure
    monkeypatch.setattr(Bench, "measure", lambda *x: pieces.append(x[1]) or measure(*x))
    return pieces
