"""What release 0.2.0 stored opens whole."""

import json
from pathlib import Path

import keras
import numpy as np
import pandas as pd
import pytest
import scipy.io
from sionna.phy.mimo import StreamManagement
from sionna.phy.ofdm import ResourceGrid

import sionna_hybrid as sh
from sionna_hybrid.command import main
from tests.reference import gaussian_rate
from tests.stored import calls_0_2_0 as calls

STORED = Path(__file__).with_name("release_0_2_0")
OUTPUTS = np.load(STORED / "outputs.npz")

pytestmark = pytest.mark.filterwarnings("ignore:.*begun with release", "error:The scheme")


@pytest.mark.parametrize("name", ["mask", "delays", "beam_sweep"])
def test_a_link_opens_with_its_hardware_and_sends(name):
    link = keras.saving.load_model(STORED / f"{name}.keras")
    calls.check_design(name, link.precoder, OUTPUTS[name])
    np.testing.assert_array_equal(*link(2, 60.0))
    if name == "delays":
        np.testing.assert_array_equal(link.channel.frequencies, calls.FREQUENCIES)
        assert (link.channel.carrier_frequency, link.channel.delay_spread) == (30e9, 1e-9)


def test_a_precoder_opens_with_its_users_weights():
    [precoder] = keras.saving.load_model(STORED / "users.keras").layers
    calls.check_design("users", precoder, OUTPUTS["users"])


def test_an_adaptive_link_opens_with_its_candidates_and_chooses_as_it_did():
    link = keras.saving.load_model(STORED / "adaptive.keras")
    assert (list(link.coderates), link.target_bler) == ([0.3, 0.6], 0.05)
    candidates = [(x.num_bits_per_symbol, x.objective) for x in link.precoders]
    assert candidates == [(2, "equal"), ((4, 2), "mercury")]
    result = link.transmit(calls.H, 2.0)
    assert np.count_nonzero(result.choice != OUTPUTS["choice"]) <= 1
    assert np.mean(result.throughput) > 0.85 * OUTPUTS["throughput"].mean()


@pytest.mark.parametrize(
    ("kind", "columns"),
    [
        ("users", ["rate", "weakest_rate"]),
        ("adaptation", ["throughput", "coderate", "share of 2 equal"]),
        ("importance", ["rate", "bicm_rate", "ber", "bler"]),
    ],
)
def test_a_half_finished_sweep_goes_on_from_its_pieces(measured, kind, columns):
    with pytest.warns(UserWarning, match="begun with release 0.2.0"):
        table, samples = calls.sweep(sh, kind, f"sweep-{kind}")
    assert measured == [(1, 0), (1, 1)]
    released = pd.read_csv(f"sweep-{kind}-table.csv")
    assert set(released) <= set(table)
    assert list(table["channels"]) == list(released["channels"])
    np.testing.assert_allclose(table[columns], released[columns], rtol=0.03)
    with np.load(STORED / f"sweep-{kind}/pieces/batch000000-snr000.npz") as piece:
        saved = piece[columns[0]][0]
    np.testing.assert_array_equal(samples[columns[0]][: len(saved)], saved)
    with pytest.warns(UserWarning, match="begun with release 0.2.0"):
        pd.testing.assert_frame_equal(calls.sweep(sh, kind, f"sweep-{kind}")[0], table)
    assert len(measured) == 2


@pytest.mark.parametrize("kind", ["users", "importance"])
def test_a_scheme_is_added_to_a_half_finished_sweep_on_its_channels(measured, kind):
    # With a hair more power, it is another scheme that has the same rates.
    old = calls.schemes(sh, kind)
    name = next(iter(old))
    twin = type(old[name]).from_config(old[name].get_config() | {"power": 1.0001 * old[name].power})
    before = {path: path.read_bytes() for path in Path(f"sweep-{kind}").rglob("*.*")}
    _, samples = calls.sweep(sh, kind, f"sweep-{kind}", old | {"twin": twin})
    assert np.abs(sh.paired(samples, "twin", name)["difference"]).max() < 0.01
    rates = [samples["rate"][samples["scheme"] == x] for x in ("twin", name)]
    np.testing.assert_allclose(*rates, atol=0.05)
    assert all(path.read_bytes() == content for path, content in before.items())
    assert len(list(Path(f"sweep-{kind}").rglob("*.npz"))) == 2 * 4


def test_a_users_subclass_goes_on_and_its_next_edit_is_seen(measured):
    with pytest.warns(UserWarning, match="no record of the code of the scheme 'timid'"):
        table = calls.sweep_of_a_subclass(sh, "sweep-subclass")
    assert measured == [(1, 0)]
    with pytest.warns(UserWarning, match="loss was 2.0 and is now 4.0"):
        edited = calls.sweep_of_a_subclass(sh, "sweep-subclass", 4.0)
    assert edited["rate"][0] < table["rate"][0] - 0.1
    pd.testing.assert_frame_equal(calls.sweep_of_a_subclass(sh, "sweep-subclass"), table)
    assert len(measured) == 1 + 2


def test_a_near_field_sweep_opens_and_pairs_no_scheme_with_its_uncorrected_channels(measured):
    with pytest.warns(UserWarning, match="curved the wrong way"):
        calls.sweep_in_the_near_field(sh, "sweep-near-field")
    assert not measured
    with pytest.raises(ValueError, match="does not draw the channels"):
        calls.sweep_in_the_near_field(sh, "sweep-near-field", two=sh.DigitalPrecoder(2))


def test_a_half_finished_near_field_sweep_is_kept_and_not_extended(measured):
    folder, halves = Path("sweep-near-field-half"), {"batch_size": 2}
    before = {path: path.read_bytes() for path in folder.rglob("*.*")}
    with pytest.raises(ValueError, match=r"release 0\.2\.0.*curved the wrong way.*left as it is"):
        calls.sweep_in_the_near_field(sh, folder, halves)
    assert not measured
    assert {path: path.read_bytes() for path in folder.rglob("*.*")} == before
    anew = calls.sweep_in_the_near_field(sh, folder, halves | {"overwrite": True})
    pd.testing.assert_frame_equal(anew, calls.sweep_in_the_near_field(sh, None, halves))


def test_the_command_goes_on_with_digital_schemes_of_a_chain_for_each_antenna(measured, capsys):
    released = pd.read_csv("compare-users/results.csv")
    folder = Path("compare-users").rename("results/compare-b8728a1d")
    assert main(calls.COMPARE_USERS.split()) == 0, capsys.readouterr().err
    assert measured == [(1, 0)]
    assert sorted(path.name for path in folder.rglob("*.npz")) == [
        f"batch00000{batch}-snr000.npz" for batch in range(2)
    ]
    columns = ["rate", "weakest_rate", "rf_chains"]
    today = pd.read_csv(folder / "results.csv")
    np.testing.assert_allclose(today[columns], released[columns], rtol=1e-4)


@pytest.mark.parametrize(("chains", "runs"), [(4, 1), (None, 1), (3, 2)])
@pytest.mark.filterwarnings("ignore:The scheme")
def test_only_a_chain_for_each_antenna_counts_as_digital_in_a_folder(measured, chains, runs):
    grid, users = ResourceGrid(1, 1, 120e3), StreamManagement(np.ones((2, 1), int), 2)
    schemes = {"any name": sh.OFDMHybridPrecoder(grid, users, chains, power=1.0)}
    options = {"num_channels": 8, "batch_size": 4, "out": "compare-users"}
    sh.sweep(sh.MmWaveChannel(1, 4, 6), schemes, 0, **options)
    assert len(measured) == runs


def test_the_command_finds_its_finished_folder_and_weights_its_counts(measured, capsys):
    [folder] = Path("results").iterdir()
    assert main(calls.COMPARE.split()) == 0, capsys.readouterr().err
    assert not measured
    assert list(Path("results").iterdir()) == [folder]
    released, today = (pd.read_csv(x / "results.csv").iloc[0] for x in (STORED / folder, folder))
    assert today["bit_errors"] / today["bits"] == pytest.approx(released["ber"])
    assert today["bit_errors_seen"] == released["bit_errors"]
    for suffix in (".csv", ".png"):
        kept = (folder / f"results-1{suffix}").read_bytes()
        assert kept == (STORED / folder / f"results{suffix}").read_bytes()


def test_design_files_with_delays_keep_their_layout_and_rebuild_the_precoder(measured):
    old = np.load("design.npz")
    precoder = sh.HybridPrecoder.from_config(json.loads(str(old["settings"]))["precoder"])
    assert (precoder.num_delays, precoder.max_delay) == (2, 2e-10)
    np.testing.assert_array_equal(precoder.frequencies, old["frequencies"])
    rates = gaussian_rate(calls.BAND @ old["F_RF"] @ old["F_BB"], 1.0).mean(1)
    np.testing.assert_allclose(rates, old["rate"], rtol=1e-4)
    for suffix, read in ((".npz", np.load), (".mat", scipy.io.loadmat)):
        assert main([*calls.DESIGN.split(), "--out", f"new{suffix}"]) == 0
        stored, new = read(f"design{suffix}"), read(f"new{suffix}")
        for name in set(stored) - {"settings", "__header__", "__version__", "__globals__"}:
            assert (new[name].shape, new[name].dtype) == (stored[name].shape, stored[name].dtype)
        assert new["rate"].mean() > 0.98 * stored["rate"].mean()
