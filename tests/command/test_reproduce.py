import numpy as np
import pandas as pd
import pytest
from scipy import special

import sionna_hybrid as sh
from sionna_hybrid.paper import estimates, factorizations, paper
from sionna_hybrid.sweeps.channels import draw
from tests.reference import water_filling_rate


def curves(shifts_db, snr_db=(-30, -25, -20, -15, -10)):
    """Rates of 8 bits at most, for schemes whose curves are shifted copies of one another."""
    offsets = np.random.default_rng(0).normal(size=40)
    rows = [
        (scheme, snr, item, 8 * special.expit((snr + 22 + offset + shift) / 4))
        for scheme, shift in shifts_db.items()
        for snr in snr_db
        for item, offset in enumerate(offsets)
    ]
    return pd.DataFrame(rows, columns=["scheme", "point", "item", "value"])


def test_the_gain_in_db_is_the_shift_between_curves_and_is_never_extrapolated():
    gains = estimates.snr_gains(curves({"ours": 1.7, "theirs": 0}), "ours", "theirs", limit=8)
    assert list(gains["point"]) == [-25, -20, -15, -10]
    np.testing.assert_allclose(gains[["low", "value", "high"]], 1.7, atol=0.01)


def test_schemes_are_compared_only_where_both_ran():
    samples = pd.concat([curves({"fast": 1}), curves({"slow": 0}, [-20])])
    means = samples[samples["point"] == -20].groupby("scheme")["value"].mean()
    [row] = estimates.compared(samples, "fast", "slow", "difference").to_dict("records")
    assert (row["point"], row["value"]) == (-20, pytest.approx(means["fast"] - means["slow"]))
    assert estimates.snr_gains(samples, "slow", "fast", limit=8).empty


def test_fig_1_has_each_methods_error_and_table_1_the_papers_times(command, monkeypatch):
    monkeypatch.setattr(paper, "ANTENNAS", (32,))
    monkeypatch.setattr(paper, "TABLE_1", {name: row[:1] for name, row in paper.TABLE_1.items()})
    monkeypatch.setattr(factorizations, "METHODS", ("bfgs", "hd-am"))
    printed = command("reproduce fig1 table1 --channels 8 --out out").out
    targets = factorizations.gaussian_targets(32, 8)
    split = sh.factorize(targets, 4, "hd-am")
    error = np.sum(np.abs(targets - split.f_rf @ split.f_bb) ** 2) / 8
    errors = pd.read_csv("out/fig1.csv").set_index(["quantity", "scheme"])["value"]
    assert errors["error", "hd-am"] == pytest.approx(error, rel=1e-4)
    assert f"{error:.3f} +/-" in printed
    times = pd.read_csv("out/table1.csv").set_index(["quantity", "scheme"])["paper"]
    assert (times["ms", "bfgs"], times["ratio", "hd-am"]) == pytest.approx((14, 8 / 14))


def test_table_2_sets_the_papers_share_beside_ours_and_goes_on_from_its_folder(
    command, monkeypatch
):
    schemes = (paper.WATER_FILLING, "bfgs:water-filling")
    small = paper.SETUPS["table2"]._replace(num_tx_ant=8, schemes=schemes, ratios=())
    monkeypatch.setitem(paper.SETUPS, "table2", small)
    line = "reproduce table2 --channels 6 --slow-snr -10 --out out"
    printed = command(line).out
    table = pd.read_csv("out/table2.csv").set_index(["quantity", "scheme", "snr_db"])
    h = draw(sh.MmWaveChannel(4, 8, 8), 6, seed=0, batch=0)
    expected = water_filling_rate(h, 10.0, 4).mean()
    assert table["value"]["rate", schemes[0], -10] == pytest.approx(expected, rel=1e-4)
    share = table.loc["ratio", schemes[1], -10]
    assert 0.95 < share["value"] <= 1 + 1e-6  # An exact fit is 1 up to rounding.
    assert share["paper"] == pytest.approx(0.9893, abs=1e-4)
    assert "0.9893" in printed
    assert command(line).out == printed
    assert "num_channels was 6 and is now 7" in command(line.replace("6", "7"), 1).err


@pytest.mark.parametrize(
    ("options", "status", "cause"),
    [
        ("fig4", 2, "'fig4' is none of fig1, table1"),
        ("fig2 --slow-snr -21", 1, "-21, which is none of -30"),
        ("--quick --channels 5", 2, "not allowed with"),
    ],
)
def test_a_mistake_gets_one_line(command, options, status, cause):
    [line] = command(f"reproduce {options}", status).err.splitlines()
    assert cause in line
