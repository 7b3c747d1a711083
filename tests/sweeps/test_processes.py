"""Sweeps in a second process: on the same folder, and in a script that lacks a guard."""

import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from threading import Barrier

import numpy as np
import pytest

from sionna_hybrid.sweeps.measuring import Bench
from sionna_hybrid.sweeps.store import Store
from sionna_hybrid.sweeps.study import Piece
from tests.sweeps.small import pieces, rate, run

pytest.importorskip("distributed")

# One process serves all tests, since loading TensorFlow takes most of their time. It runs a
# sweep for each line that it gets, and waits for another line before each piece.
SCRIPT = """
import json
from sionna_hybrid.sweeps.measuring import Bench
from tests.sweeps.small import run

def report(**options):
    try:
        print(run(**options)["rate"][0], flush=True)
    except (ValueError, RuntimeError) as error:
        print(error, flush=True)

report(workers=1)

measure = Bench.measure
Bench.measure = lambda *piece: input("ready\\n") and measure(*piece)
while line := input():
    report(**json.loads(line))
"""


class Other:
    def __init__(self, process, log):
        self._process, self.log = process, log
        self.first_words = process.stdout.readline()

    def tell(self, line):
        print(line, file=self._process.stdin, flush=True)
        self.said = self._process.stdout.readline().strip()

    def begin(self, out, **options):
        self.tell(json.dumps({"out": str(out), **options}))
        assert self.said == "ready"

    def step(self):
        if self.said == "ready":
            self.tell("go")

    def finish(self):
        while self.said == "ready":
            self.step()
        return self.said


@pytest.fixture(scope="module")
def other(tmp_path_factory):
    folder = tmp_path_factory.mktemp("script")
    (folder / "study.py").write_text(SCRIPT)
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    words = [sys.executable, folder / "study.py"]
    with (
        (folder / "log").open("w") as log,
        subprocess.Popen(words, stderr=log, env=environment, **pipes) as process,
    ):
        yield Other(process, folder / "log")
        process.kill()


def test_a_script_without_a_guard_is_told_so_and_nothing_else(other):
    assert "study.py" in other.first_words
    assert 'if __name__ == "__main__":' in other.first_words
    assert "Traceback" not in other.log.read_text()


def test_of_two_sweeps_that_began_on_an_empty_folder_the_later_is_refused(other, tmp_path):
    other.begin(tmp_path, snr_db=10)
    run(out=tmp_path)
    before = pieces(tmp_path)
    assert "snr_db was [0.0] and is now [10.0]" in other.finish()
    assert pieces(tmp_path) == before and len(before) == 4


@pytest.mark.parametrize("overwrite", [False, True])
def test_two_runs_of_one_sweep_both_end_right(other, tmp_path, monkeypatch, overwrite):
    measure, counts = Bench.measure, []

    def in_turn(*piece):
        other.step()
        counts.append(len(pieces(tmp_path)))
        return measure(*piece)

    monkeypatch.setattr(Bench, "measure", in_turn)
    other.begin(tmp_path, overwrite=overwrite)
    ours = run(out=tmp_path, overwrite=overwrite)["rate"][0]
    assert [ours, float(other.finish())] == pytest.approx([rate()] * 2, rel=1e-5)
    assert counts == [1, 2, 3, 4]
    assert run(out=tmp_path)["rate"][0] == ours and len(counts) == 4


@pytest.mark.parametrize("overwrite", [False, True])
def test_a_sweep_whose_folder_was_taken_over_stops_and_spoils_nothing(other, tmp_path, overwrite):
    other.begin(tmp_path, snr_db=10, overwrite=overwrite)
    other.step()
    run(out=tmp_path, overwrite=True)
    before = pieces(tmp_path)
    assert "other settings" in other.finish()
    assert pieces(tmp_path) == before


def test_of_many_that_claim_a_folder_at_one_moment_one_gets_it(tmp_path):
    def claim(folder, seed):
        store = Store(folder, {"release": "1", "seed": seed}, overwrite=False)
        barrier.wait()
        try:
            store.save(Piece(seed, 0), {"rate": np.ones(1)})
        except ValueError:
            return None
        return seed

    barrier = Barrier(4)
    with ThreadPoolExecutor(4) as pool:
        for folder in (tmp_path / str(n) for n in range(20)):
            [winner] = set(pool.map(claim, [folder] * 4, range(4))) - {None}
            assert list(pieces(folder)) == [f"batch{winner:06}-snr000.npz"]
            assert json.loads((folder / "sweep.json").read_text())["settings"]["seed"] == winner
