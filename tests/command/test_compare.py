from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sionna_hybrid as sh
from sionna_hybrid.command import compare

CHEAP = "compare --streams 1 --modulation gaussian --schemes digital --out out"


def results():
    return pd.read_csv("out/results.csv")


@pytest.fixture
def planned(command, monkeypatch):
    """The study that a command line asks for, without running it."""

    def plan(line):
        studies = []

        def stop(study, *args, **kwargs):
            studies.append(study)
            raise KeyboardInterrupt

        monkeypatch.setattr(compare, "run_study", stop)
        command(line, status=130)
        return studies[0]

    return plan


def test_a_files_rates_are_printed_saved_and_plotted(command, h):
    printed = command(f"{CHEAP} --channel h.npy --snr -10:10:0")
    gains = np.linalg.svd(h, compute_uv=False)[:, 0] ** 2
    expected = np.log2(1 + np.outer([0.1, 1], gains)).mean(1)
    np.testing.assert_allclose(results()["rate"], expected, rtol=1e-5)
    assert f"{expected[1]:.3f} +/-" in printed.out
    assert '"batch,rx,tx"' in printed.err
    assert "100%" in printed.err
    assert "warning" not in printed.err
    assert Path("out/results.png").read_bytes().startswith(b"\x89PNG")


def test_the_default_sets_hybrid_beside_digital_and_the_alphabet_beside_water_filling(planned):
    study = planned("compare")
    kinds = {(type(precoder), precoder.objective) for precoder in study.schemes.values()}
    assert kinds == {
        (layer, objective)
        for layer in (sh.HybridPrecoder, sh.DigitalPrecoder)
        for objective in ("mi", "gaussian")
    }
    assert study.snr_db == list(range(-35, 0, 5))


def test_a_coded_run_adds_the_bicm_design(planned):
    study = planned("compare --coderate 3/4")
    assert {"hybrid:bicm", "hybrid:mi", "hybrid:water-filling"} <= set(study.schemes)
    assert study.link["coderate"] == 0.75


def test_a_method_by_its_own_name_keeps_its_own_baseband(planned):
    study = planned("compare --schemes hybrid,mo-altmin:gaussian,gradient-ascent")
    assert [(p.method, p.objective, p.refit_baseband) for p in study.schemes.values()] == [
        ("lbfgs", "mi", True),
        ("mo-altmin", "gaussian", False),
        ("gradient-ascent", "mi", False),
    ]


def test_chains_and_phase_bits_are_swept_in_every_combination(planned):
    study = planned("compare --rf-chains 4,6 --phase-bits 2,free --schemes hybrid")
    hardware = {name: (p.num_rf_chains, p.phase_bits) for name, p in study.schemes.items()}
    assert list(hardware.values()) == [(4, 2), (4, None), (6, 2), (6, None)]
    assert hardware["hybrid:mi 6 chains 2-bit"] == (6, 2)


def test_energy_efficiency_is_the_rate_over_the_stated_consumption(command):
    model = "transmit=1,amplifier_efficiency=1/2,amplifier=0,baseband=0,rf_chain=3"
    printed = command(
        f"{CHEAP} --channel h.npy --snr 0 --schemes hybrid,digital "
        f"--power-model {model},phase_shifter=0.25,phase_shifter_per_bit=0"
    )
    watts = np.array([2 + 3 + 4 * 0.25, 2 + 4 * 3])
    np.testing.assert_allclose(results()["energy_efficiency"], results()["rate"] / watts)
    assert "bit/s/Hz/W" in printed.out


def test_a_coded_link_counts_information_bits_and_their_energy(command):
    command(f"{CHEAP} --channel h.npy --modulation bpsk --schemes digital:water-filling "
            "--coderate 1/2 --block-length 64 --snr -30 20")  # fmt: skip
    assert list(results()["bler"]) == [1, 0]
    assert list(results()["bits"]) == [5 * 32] * 2
    np.testing.assert_allclose(results()["ebno_db"], np.array([-30, 20]) + 3.0103, atol=1e-4)


def test_tiny_gains_get_a_warning_that_normalizing_removes(command, h):
    np.save("tiny.npy", h * 1e-6)
    assert "--normalize" in command(f"{CHEAP} --channel tiny.npy").err
    printed = command(f"{CHEAP} --channel tiny.npy --snr 0 --normalize --overwrite")
    assert "warning" not in printed.err
    singular = np.linalg.svd(h, compute_uv=False) ** 2
    expected = np.log2(1 + 8 * singular[:, 0] / singular.sum(1)).mean()
    assert results()["rate"][0] == pytest.approx(expected, rel=1e-5)


def test_a_files_name_stays_text(command, h):
    np.savez("=1+1.npz", **{"$x_$": h})
    command(f"{CHEAP} --channel =1+1.npz --variable $x_$ --snr 0")
    assert results()["channel"][0] == "'=1+1.npz ($x_$)"


def test_results_are_replaced_only_when_asked(command):
    line, table = f"{CHEAP} --channel h.npy --snr 0", Path("out/results.csv")
    table.parent.mkdir()
    table.write_text("mine")
    assert "--overwrite" in command(line, status=1).err
    assert list(table.parent.iterdir()) == [table]
    first = command(f"{line} --overwrite").out
    assert command(line).out == first
    assert "seed was 0 and is now 1" in command(f"{line} --seed 1", status=1).err
    table.write_text("edited")
    assert command(line, status=1).out == first
    assert table.read_text() == "edited"


@pytest.mark.parametrize(
    ("options", "status", "cause"),
    [
        ("--stream 2", 2, "--stream"),
        ("--snr 0:20:5", 2, "start:step:stop"),
        ("--schemes best", 2, "mo-altmin"),
        ("--power-model rf_chain=-1", 2, "rf_chain"),
        ("--streams 4 --rf-chains 2", 1, "--streams is 4, but must be at most --rf-chains"),
        ("--channel cdl-f", 1, "cdl-e"),
        ("--channel h.npy --paths 3", 1, "--paths has no meaning"),
        ("--normalize", 1, "--normalize has no meaning"),
        ("--rates-only --coderate 0.5", 1, "--coderate has no meaning"),
        ("--modulation gaussian --schemes hybrid:mi", 1, "needs an alphabet"),
    ],
)
def test_a_mistake_gets_one_line_and_leaves_no_files(command, options, status, cause):
    [line] = command(f"compare {options}", status).err.splitlines()
    assert cause in line
    assert [path.name for path in Path().iterdir()] == ["h.npy"]


def test_several_users_get_each_allocation_on_hybrid_and_digital_hardware(planned):
    study = planned("compare --users 3 --streams 2 --path-loss-spread 20")
    found = {(x.num_rf_chains, x.allocation, x.num_streams) for x in study.schemes.values()}
    assert found == {(n, rule, 2) for n in (6, None) for rule in ("equal", "sum-rate", "max-min")}
    assert (study.num_users, study.path_loss_spread_db, study.link) == (3, 20, None)


def test_the_sum_and_the_weakest_user_are_printed_and_saved(command):
    np.save("two.npy", np.eye(4)[:2, None] * [[[1]], [[0.5]]] + 0j)
    printed = command(f"{CHEAP} --channel two.npy --users 2 --allocation equal --snr 10")
    rates = np.log2(1 + 5 * np.array([1, 0.25]))
    np.testing.assert_allclose(results()[["rate", "weakest_rate"]], [[sum(rates), rates[1]]], 1e-5)
    assert "weakest user" in printed.out


def test_adaptive_sets_our_candidates_beside_the_conventional_ones(planned, command):
    study = planned("compare --adaptive --modulation 16qam --streams 2 --target-bler 0.01")
    objectives = {name: {x.objective for x in own.precoders} for name, own in study.schemes.items()}
    assert objectives == {
        "hybrid:conventional": {"mercury", "equal"},
        "hybrid:all": {"mercury", "bicm"},
    }
    assert {link.target_bler for link in study.schemes.values()} == {0.01}
    assert "--coderate" in command("compare --adaptive --coderate 1/2", status=1).err


def test_importance_sampling_draws_many_channels_until_the_precision_is_met(planned):
    study = planned("compare --sampling importance --relative-error 0.2")
    assert (study.sampling, study.relative_error, study.num_channels) == ("importance", 0.2, 10**5)
