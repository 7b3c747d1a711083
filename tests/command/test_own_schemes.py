"""`compare` with a function from the user's file."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sionna_hybrid as sh

SOURCE = """
import numpy as np

def antennas(h, no, num_rf_chains):
    return np.eye(4)[:, :num_rf_chains], np.eye(num_rf_chains)[:, [INDEX]]

def digital(h, no, num_streams):
    return np.eye(4)[:, : h.shape[1] * num_streams] / 2

def loud(h, no):
    return np.ones((4, 1))

if __name__ == "__main__":
    raise SystemExit(3)
"""
COMPARE = "compare --modulation gaussian --snr 0 --out run --channel h.npy --axes batch,rx,tx"


@pytest.fixture(autouse=True)
def file(h, monkeypatch):
    monkeypatch.syspath_prepend(".")  # So that the path is put back afterwards.
    Path("Mine.py").write_text(SOURCE.replace("INDEX", "0"))


def test_a_function_runs_on_each_hardware_and_again_after_an_edit(command, h):
    line = f"{COMPARE} --streams 1 --rf-chains 2,3 --schemes Mine.py:antennas,digital"
    for index in (0, 1):
        Path("Mine.py").write_text(SOURCE.replace("INDEX", str(index)))
        assert ("is not the one" in command(line).err) == bool(index)
        table = pd.read_csv("run/results.csv")
        assert list(table["scheme"][:2]) == [f"Mine.py:antennas {n} chains" for n in (2, 3)]
        assert list(table["rf_chains"]) == [2, 3, 4]
        rate = np.log2(1 + np.linalg.norm(h[..., index], axis=1) ** 2).mean()
        np.testing.assert_allclose(table["rate"][:2], rate, rtol=1e-4)
    watts = sh.PowerModel().consumed(4, 2, None, np.eye(4, 2, dtype=bool))
    assert table["watts"][0] == pytest.approx(watts)
    command(line)
    assert len(list(Path("run").rglob("*.npz"))) == 2


def test_a_function_serves_several_users_and_its_chains_are_reported(command, h):
    printed = command(f"{COMPARE} --users 2 --schemes Mine.py:digital")
    assert "Mine.py:digital uses 4 RF chains" in printed.err
    [row] = pd.read_csv("run/results.csv").itertuples()
    assert row.watts == pytest.approx(sh.PowerModel().consumed(4))

    def bits(a):
        return np.log2(np.linalg.det(np.eye(2) + a @ a.conj().T / 4).real)

    rates = [bits(x[:, :2]) - bits(x[:, [1 - i % 2]]) for i, x in enumerate(h[:4])]
    assert row.rate == pytest.approx(sum(rates) / 2, rel=1e-4)


@pytest.mark.parametrize(
    ("scheme", "status", "cause"),
    [
        ("Mine.py:loud", 1, "'Mine.py:loud' at 0 dB: `function` gave a precoder with a squared"),
        ("Mine.py:other", 1, "Mine.py has no function 'other'"),
        ("absent.py:f", 1, "absent.py: No such file"),
        ("broken.py:f", 1, "broken.py failed: SyntaxError"),
        ("Mine.py", 2, "FILE.py:FUNCTION"),
    ],
)
def test_a_fault_is_one_line(command, scheme, status, cause):
    Path("broken.py").write_text("def f(")
    assert cause in command(f"{COMPARE} --streams 1 --schemes {scheme}", status).err
