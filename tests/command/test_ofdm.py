"""`compare` on a whole OFDM link."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.layers.ofdm.links import qpsk_ber

SMALL = "--subcarriers 12 --channels 4 --out run"


def results():
    settings = json.loads(Path("run/sweep.json").read_text())["settings"]
    return pd.read_csv("run/results.csv"), settings


def test_an_uncoded_link_on_a_file_has_the_closed_forms_ber(command):
    np.save("band.npy", np.ones([20, 12, 1, 2]))
    channel = "--channel band.npy --axes batch,subcarrier,rx,tx"
    command(f"compare {channel} --receiver-csi perfect --schemes digital --snr 0 --out run")
    row = results()[0].iloc[0]
    assert row["bits"] == 20 * 12 * 12 * 2
    assert row["ber"] == pytest.approx(qpsk_ber(2.0), rel=0.15)


@pytest.mark.parametrize(("size", "gain"), [(1, 2), (12, 1 + 0.5**0.5)])
def test_grouped_subcarriers_share_the_strongest_beam_of_their_covariance(command, size, gain):
    np.save("band.npy", np.tile([[[1, 1]], [[1, 1j]]], [4, 6, 1, 1]))
    line = "compare --channel band.npy --axes batch,subcarrier,rx,tx --modulation gaussian"
    command(f"{line} --subcarriers-per-group {size} --schemes digital --snr 0 --out run")
    assert results()[0]["rate"][0] == pytest.approx(np.log2(1 + gain), rel=1e-3)


@pytest.mark.slow
def test_one_line_gives_bler_and_throughput_across_their_fall(command):
    channel = "--channel cdl-c --bs-panel 2x2:cross --ut-panel 1x1:VH --speed 3"
    options = "--carrier-frequency 39e9 --delay-spread 30e-9 --mcs 4,12 --schemes digital:rzf"
    printed = command(f"compare {channel} {options} {SMALL}")
    assert "BLER" in printed.out and "throughput" in printed.out and "+/-" not in printed.out
    assert "3 m/s with ideal CSI on every symbol" in printed.err
    table, settings = results()
    config = settings["channel"]["config"]
    assert [config[x] for x in ("carrier_frequency", "delay_spread", "speed")] == [39e9, 30e-9, 3]
    assert list(config["bs_panel"].values())[:4] == [2, 2, "cross", "38.901"]
    assert list(config["ut_panel"].values())[:4] == [1, 1, "VH", "omni"]
    # Two streams on 12 of 14 symbols, at the rates of TS 38.214.
    for name, bits in [("MCS 4", 2 * 308 / 1024), ("MCS 12", 4 * 434 / 1024)]:
        rows = table[table["scheme"] == f"digital:rzf {name}"]
        assert rows["bler"].iloc[0] == 1 and rows["bler"].iloc[-1] <= 0.25
        assert rows["throughput"].max() == pytest.approx(bits * 2 * 12 / 14, rel=0.1)
    np.testing.assert_allclose(table["energy_efficiency"], table["throughput"] / table["watts"])


@pytest.mark.slow
def test_the_uplink_of_several_users_has_each_ones_throughput(command):
    command(f"compare --channel umi --bs-panel 2x2 --uplink --users 2 --snr 40 {SMALL}")
    table = results()[0]
    assert list(table["scheme"]) == ["hybrid", "digital"] and list(table["rf_chains"]) == [2, 4]
    assert (table["throughput_user0"] + table["throughput_user1"] > 0).all()


@pytest.mark.slow
def test_an_adaptive_link_ends_at_the_tables_highest_mcs(command):
    np.save("band.npy", np.ones([4, 24, 1, 2]))
    line = "compare --channel band.npy --axes batch,subcarrier,rx,tx --ofdm --adaptive --out run"
    command(f"{line} --schemes digital:rzf --snr 0,40")
    table = results()[0]
    assert table["mcs"][0] < 10 and table["mcs"][1] >= 27
    assert table["throughput"][1] == pytest.approx(6 * table["coderate"][1] * 12 / 14, rel=0.05)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--mcs 3 --modulation qpsk", "--modulation has no meaning with --mcs"),
        ("--mcs 0 --coderate 1/2", "--coderate has no meaning with --mcs"),
        ("--mcs 29", "--mcs"),
        ("--mcs-table 2", "--mcs-table has no meaning"),
        ("--ofdm --block-length 8", "no meaning with an OFDM link"),
        ("--channel umi --tx-antennas 8", "--bs-panel"),
        ("--channel uma --delay-spread 1e-7", "draws its own"),
        ("--bs-panel 2x2", "no meaning with --channel mmwave"),
        ("--ofdm --users 5 --subcarriers 12", "pilots of 5 streams"),
        ("--uplink --subcarriers-per-group 4", "no meaning with --uplink"),
        ("--uplink --schemes hybrid:mi", "without objectives"),
        ("--channel cdl-a --speed 3", "--speed has no meaning"),
        ("--ofdm --adaptive --mcs 3", "--mcs has no meaning with --adaptive"),
        ("--ofdm --schemes hybrid:conventional", "only for --adaptive"),
    ],
)
def test_options_that_do_not_go_together_are_refused(command, line, message):
    assert message in command(f"compare {line}", 1).err


def test_a_mistyped_panel_is_refused(command):
    assert "ROWSxCOLUMNS" in command("compare --bs-panel 4by8", 2).err
