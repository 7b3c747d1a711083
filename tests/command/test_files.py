"""The command reads what `load_channels` reads."""

import argparse

import numpy as np
import pandas as pd
import pytest

from sionna_hybrid.command.options.shared import parse_frequencies

CHEAP = "--streams 1 --modulation gaussian --snr 0"
RNG = np.random.default_rng(0)


def random(*shape):
    return RNG.normal(size=(*shape, 2)) @ [1, 1j]


def test_compare_takes_paths_frequencies_and_absent_receivers(command):
    a, tau = random(4, 1, 2, 1, 4, 3, 1), RNG.uniform(0, 1e-7, (4, 1, 1, 3))
    a[2] = np.nan
    np.savez("cir.npz", a=a, t=tau)
    line = f"compare --channel cir.npz {CHEAP} --schemes digital --out run --axes sionna-cir"
    line += " --frequencies=-1e7:1e7:1e7 --delays t"
    assert "--skip-invalid leaves" in command(line, status=1).err
    assert "left out 1 of the 4 channels" in command(f"{line} --skip-invalid").err
    turns = np.exp(-2j * np.pi * tau[:, 0, 0, :, None] * [-1e7, 0, 1e7])
    h = np.einsum("brtp,bpk->bkrt", a[:, 0, :, 0, :, :, 0], turns)[[0, 1, 3]]
    expected = np.log2(1 + np.linalg.norm(h, 2, axis=(2, 3)) ** 2).mean()
    assert pd.read_csv("run/results.csv")["rate"][0] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    "line",
    [
        "compare --skip-invalid",
        "compare --channel cdl-a --frequencies 0",
        "reproduce table2 --max-wait 5",
    ],
)
def test_an_option_that_would_do_nothing_is_refused(command, line):
    assert "has no meaning" in command(line, status=1).err


def test_frequencies_read_as_in_matlab():
    assert parse_frequencies("[-3e4:15e3:0, 1e6]") == [-3e4, -15e3, 0, 1e6]
    assert parse_frequencies("0:0.1:0.3") == pytest.approx([0, 0.1, 0.2, 0.3])
    for text in "", "a", "nan", "inf", "1:2", "0:0:1", "1:1:0", "0:1:1e9", "0:1e6:15e3":
        with pytest.raises(argparse.ArgumentTypeError):
            parse_frequencies(text)
