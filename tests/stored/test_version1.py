"""What release 0.1.0 stored opens whole."""

import json
from pathlib import Path

import keras
import numpy as np
import pandas as pd
import pytest
import scipy.io

import sionna_hybrid as sh
from sionna_hybrid.command import main
from tests.reference import gaussian_rate
from tests.stored import calls

STORED = Path(__file__).with_name("version1")
OUTPUTS = np.load(STORED / "outputs.npz")


def test_a_link_opens_with_its_channels_constellation_code_and_combiner():
    link = keras.saving.load_model(STORED / "link.keras")
    np.testing.assert_array_equal(link.channel.parts.numpy() @ [1, 1j], calls.H)
    moduli = np.abs(link.precoder.constellation.points)
    np.testing.assert_allclose(moduli, [1, 1.2, 0.9, 1], rtol=1e-6)
    assert (link.precoder.phase_bits, link.precoder.connectivity) == (3, "partial")
    assert (link.coderate, link.combiner.num_rf_chains) == (0.5, 2)
    np.testing.assert_array_equal(calls.run_link(link), OUTPUTS["link"])


def test_an_ofdm_precoder_opens_and_forces_zeros_with_no_less_gain():
    h_eff = keras.saving.load_model(STORED / "ofdm.keras")(calls.OFDM_INPUTS)[1]
    gains = [np.abs(x)[:, [0, 1], 0, 0, [0, 1]] for x in (h_eff, OUTPUTS["ofdm"])]
    assert np.log(gains[0]).mean() > np.log(gains[1]).mean() - 0.01
    np.testing.assert_allclose(np.abs(h_eff)[:, [0, 1], 0, 0, [1, 0]], 0, atol=1e-4)


def test_a_trained_precoder_opens_with_its_weights_and_trains_on():
    model = keras.saving.load_model(STORED / "trained.keras")
    np.testing.assert_allclose(model(calls.H), OUTPUTS["trained"], atol=1e-5)
    model.fit(calls.H, np.ones(3), verbose=0)
    assert int(model.optimizer.iterations) == 5 + 1


def test_a_half_finished_sweep_goes_on_from_its_pieces(measured):
    with pytest.warns(UserWarning, match="begun with release 0.1.0"):
        table = calls.sweep("sweep")
    assert measured == [(1, 0), (1, 1)]
    columns = ["rate", "bicm_rate", "channels", "bits", "blocks"]
    np.testing.assert_allclose(table[columns], pd.read_csv("sweep-table.csv")[columns], rtol=5e-3)
    with pytest.warns(UserWarning, match="begun with release 0.1.0"):
        pd.testing.assert_frame_equal(calls.sweep("sweep"), table)
    assert len(measured) == 2


def test_an_argument_that_a_folder_does_not_know_counts_as_its_default(measured):
    record = json.loads(Path("sweep/sweep.json").read_text())
    del record["settings"]["channel"]["config"]["num_rays"], record["settings"]["link"]["detector"]
    Path("sweep/sweep.json").write_text(json.dumps(record))
    with pytest.warns(UserWarning, match="Its pieces are kept"):
        calls.sweep("sweep")


def test_the_command_finds_its_finished_folder_and_leaves_it_as_it_is(measured, capsys):
    [folder] = Path("results").iterdir()
    assert main(calls.COMPARE.split()) == 0, capsys.readouterr().err
    assert "whose intervals differ" in capsys.readouterr().err
    assert not measured
    assert list(Path("results").iterdir()) == [folder]
    for name in ("results.csv", "results.png"):
        assert (folder / name).read_bytes() == (STORED / folder / name).read_bytes()


def test_a_result_file_can_be_plotted():
    [path] = STORED.glob("results/*/results.csv")
    table = pd.read_csv(path)
    drawn = [list(line.get_ydata()) for line in sh.plot_sweep(table).axes[0].lines]
    assert all(list(rows["rate"]) in drawn for _, rows in table.groupby("scheme"))


def test_design_files_keep_their_layout_and_their_settings_rebuild_the_precoder(measured):
    old = np.load("design.npz")
    precoder = sh.HybridPrecoder.from_config(json.loads(str(old["settings"]))["precoder"])
    assert (precoder.num_rf_chains, precoder.connectivity, precoder.objective) == (
        2,
        "partial",
        "mi",
    )
    for suffix, read in ((".npz", np.load), (".mat", scipy.io.loadmat)):
        assert main([*calls.DESIGN.split(), "--out", f"new{suffix}"]) == 0
        stored, new = read(f"design{suffix}"), read(f"new{suffix}")
        for name in set(stored) - {"settings", "__header__", "__version__", "__globals__"}:
            assert (new[name].shape, new[name].dtype) == (stored[name].shape, stored[name].dtype)
        assert np.all(new["rate"] > stored["rate"] - 0.03)
    assert np.all(gaussian_rate(calls.H @ old["F_RF"] @ old["F_BB"], 1.0) > old["rate"])
