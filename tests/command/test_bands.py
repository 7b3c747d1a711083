"""The command over a band, with delays and in the near field."""

import numpy as np
import pandas as pd
import pytest
import scipy.io

from tests.reference import gaussian_rate
from tests.wideband_channels import direct_response, offsets, through_lines

CHEAP = "--streams 1 --modulation gaussian --snr 0"


@pytest.mark.slow
def test_a_design_file_holds_the_delays_that_make_its_matrices(command):
    h = direct_response((1, 32), [[0.9], [-1.2]], [[np.pi / 2]] * 2, [[9.0]] * 2, offsets(4, 0.2))
    h = h.conj().swapaxes(-1, -2)
    np.save("wide.npy", h)
    line = f"design wide.npy --axes batch,subcarrier,rx,tx {CHEAP} --bandwidth 60e9 --num-delays 8"
    command(line)
    with np.load("wide-design.npz") as saved:
        np.testing.assert_allclose(saved["frequencies"], offsets(4, 0.2))
        f_rf = through_lines(
            saved["phases"], saved["delays"], offsets(4, 0.2), np.ones((32, 1), bool)
        )
        np.testing.assert_allclose(saved["F_RF"], f_rf, atol=1e-5)
        rates = gaussian_rate(h @ f_rf @ saved["F_BB"], 1.0).mean(1)
        np.testing.assert_allclose(saved["rate"], rates, rtol=1e-4)
    assert rates.min() > 0.95
    for layout, shape in [("", (8, 1, 2)), ("--keep-layout", (2, 1, 8, 1))]:
        command(f"{line} {layout} --out d.mat --overwrite")
        assert scipy.io.loadmat("d.mat")["delays"].shape == shape


@pytest.mark.slow
def test_compare_runs_each_number_of_delays_and_counts_their_power(command):
    command(
        f"compare {CHEAP} --rx-antennas 1 --tx-antennas 32 --paths 1 --carrier-frequency 300e9 "
        "--bandwidth 60e9 --subcarriers 4 --delay-spread 1e-9 --distances 1,5 --num-delays 0,8 "
        "--channels 8 --out out"
    )
    table = pd.read_csv("out/results.csv")
    assert table["delays"].tolist() == [0, 8, 0]
    none, delayed, digital = table["rate"]
    assert 1.1 * none < 0.98 * digital < delayed < digital
    assert table["watts"][1] - table["watts"][0] == pytest.approx(0.8)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("compare --num-delays 4", "needs a band"),
        ("compare --bandwidth 1e9", "--carrier-frequency is missing"),
        ("compare --subcarriers 4", "--subcarriers has no meaning"),
        ("compare --max-delay 1e-9", "--max-delay has no meaning"),
        ("compare --carrier-frequency 3e11 --bandwidth 1e9 --frequencies 0,1", "not both"),
        ("compare --channel cdl-a --bandwidth 1e9", "--bandwidth has no meaning"),
        ("compare --channel h.npy --distances 1,2", "--distances has no meaning"),
        ("design h.npy --bandwidth 1e9 --num-delays 2", "no subcarriers"),
    ],
)
def test_options_that_do_not_fit_together_are_named(command, line, message):
    assert message in command(line, 1).err
