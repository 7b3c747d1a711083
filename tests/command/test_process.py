"""What only a new process can show."""

import os
import subprocess
import sys
import time
from pathlib import Path

import pytest

from sionna_hybrid import startup

PLAIN_ENVIRONMENT = {key: value for key, value in os.environ.items() if not key.startswith("TF_")}


@pytest.mark.slow
def test_the_command_starts_quietly_and_goes_on_after_a_kill(command):
    line = (
        "compare --streams 1 --modulation gaussian --schemes digital --tx-antennas 4 "
        "--rx-antennas 2 --paths 3 --snr 0 --channels 100 --batch-size 1 --out"
    )
    words = [sys.executable, "-m", "sionna_hybrid", *line.split(), "killed"]
    with open("log", "wb") as log:
        process = subprocess.Popen(words, stdout=log, stderr=log, env=PLAIN_ENVIRONMENT)
        while process.poll() is None and not list(Path("killed").glob("pieces/*.npz")):
            time.sleep(0.005)
        process.kill()
        process.wait()
    first, *rest = Path("log").read_text("utf-8").splitlines()
    assert first.startswith("mmWave")
    assert all("piece" in text for text in rest if text)
    assert 0 < len(list(Path("killed").glob("pieces/*.npz"))) < 100

    assert "saved earlier" in command(f"{line} killed").err
    command(f"{line} whole")
    assert Path("killed/results.csv").read_bytes() == Path("whole/results.csv").read_bytes()


@pytest.mark.parametrize(
    ("line", "status"),
    [("--help", 0), ("--version", 0), ("compare --help", 0), ("compare --power-model a=1", 2)],
)
def test_help_and_a_mistyped_option_load_no_heavy_library(line, status):
    words = [sys.executable, "-X", "importtime", "-m", "sionna_hybrid", *line.split()]
    done = subprocess.run(words, capture_output=True, text=True)
    loaded = {row.split("|")[-1].strip() for row in done.stderr.splitlines()}
    assert done.returncode == status
    assert "argparse" in loaded
    assert not loaded & {"tensorflow", "keras", "sionna", "pandas", "scipy", "matplotlib"}


@pytest.mark.slow
def test_the_commands_workers_know_its_layers_and_are_quiet(tmp_path):
    line = (
        "compare --channel cdl-a --streams 1 --modulation gaussian --schemes digital --snr 0 "
        "--tx-antennas 4 --rx-antennas 2 --channels 2 --workers 1"
    )
    words = [Path(sys.executable).with_name("sionna-hybrid"), *line.split()]
    done = subprocess.run(
        words, capture_output=True, text=True, env=PLAIN_ENVIRONMENT, cwd=tmp_path
    )
    _, *progress, last = done.stderr.splitlines()
    assert last.startswith("Wrote")
    assert all("piece" in text for text in progress if text)


def test_importing_the_library_loads_no_dask_and_silences_nothing():
    check = (
        "import logging, os, sys, sionna_hybrid; "
        "print('dask' in sys.modules, os.environ.get('TF_CPP_MIN_LOG_LEVEL') == '3', "
        "logging.root.manager.disable)"
    )
    done = subprocess.run(
        [sys.executable, "-c", check], capture_output=True, text=True, env=PLAIN_ENVIRONMENT
    )
    assert done.stdout.split() == ["False", "False", "0"]


@pytest.mark.parametrize(
    ("argv", "original", "expected"),
    [
        (["/env/bin/sionna-hybrid", "compare"], [], True),
        (["-m", "compare"], ["python", "-u", "-m", "sionna_hybrid", "compare"], True),
        (["-m", "sionna_hybrid"], ["python", "-m", "other", "sionna_hybrid"], False),
        (["study.py", "sionna-hybrid"], [], False),
    ],
)
def test_only_the_command_counts_as_the_command(monkeypatch, argv, original, expected):
    monkeypatch.setattr(sys, "argv", argv)
    monkeypatch.setattr(sys, "orig_argv", original)
    assert startup.is_command() == expected


@pytest.mark.parametrize(
    ("program", "raised"), [("a.py", ImportError), ("sionna-hybrid", SystemExit)]
)
def test_an_unknown_sionna_is_refused_and_in_the_command_without_a_traceback(
    monkeypatch, tmp_path, program, raised
):
    (tmp_path / "sionna").mkdir()
    (tmp_path / "sionna" / "__init__.py").write_text('__version__ = "3.0.1"')
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "sionna")
    monkeypatch.setattr(sys, "argv", [program])
    monkeypatch.setattr(startup, "is_sionna_2", startup.is_sionna_2.__wrapped__)
    monkeypatch.setenv("TF_CPP_MIN_LOG_LEVEL", "3")
    with pytest.raises(raised, match=r"needs Sionna 1\.2 or 2, and found Sionna 3\.0\.1"):
        startup.load_libraries()
