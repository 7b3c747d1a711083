"""The sizes of docs/sweeps.md, from both sides."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import sionna_hybrid as sh
from sionna_hybrid.command.options.parser import parse
from sionna_hybrid.sweeps.sizes import snr_points


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory is Linux's")
def test_absurd_sizes_are_refused_under_a_cap_on_memory_and_time(tmp_path):
    # Each thread's stack counts as memory, so their number must not follow the machine's cores.
    threads = ("TF_NUM_INTRAOP_THREADS", "TF_NUM_INTEROP_THREADS", "OMP_NUM_THREADS")
    changes = dict.fromkeys(threads, "2") | {"PYTHONPATH": str(Path(__file__).parents[2])}
    words = [sys.executable, Path(__file__).with_name("absurd_sizes.py")]
    done = subprocess.run(
        words, env=os.environ | changes, cwd=tmp_path, capture_output=True, text=True, timeout=600
    )
    assert done.returncode == 0, done.stderr[-2000:]
    assert json.loads(done.stdout.splitlines()[-1]) == []


def test_a_range_is_a_list_of_snrs_up_to_the_limit():
    assert snr_points(range(-4, 5, 4)) == [-4, 0, 4]
    assert len(snr_points([n / 10 for n in range(1000)])) == 1000
    with pytest.raises(ValueError, match="1 to 1000 numbers"):
        snr_points([n / 10 for n in range(1001)])


def test_a_huge_count_works_where_something_else_ends_the_work():
    setting = sh.MmWaveChannel(1, 1, 1), {"beam": sh.DigitalPrecoder(1, 1)}, -10
    table = sh.sweep(*setting, bicm=False, num_channels=sys.maxsize, batch_size=4, target_errors=1)
    assert table["channels"][0] == 4
    assert sh.sweep(*setting, bicm=False, num_channels=4, batch_size=10**9)["channels"][0] == 4


@pytest.mark.parametrize(
    ("option", "most"), [("users", 4096), ("subcarriers", 65536), ("workers", 1024)]
)
def test_an_option_goes_up_to_its_limit(option, most, capsys):
    assert getattr(parse(["compare", f"--{option}", str(most)]), option) == most
    with pytest.raises(SystemExit):
        parse(["compare", f"--{option}", str(most + 1)])
    assert f"above the limit of {most:,}" in capsys.readouterr().err
