from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sionna.phy import config

import sionna_hybrid as sh
from sionna_hybrid.layers.channels.cdl import CdlChannel

CHANNEL = sh.MmWaveChannel(2, 4, 3)
BEAM = {"beam": sh.DigitalPrecoder(1)}
BPSK = {"num_bits_per_symbol": 1, "bicm": False}


def channels(*leading):
    parts = np.random.default_rng(0).normal(size=(2, *leading, 2, 4))
    return (parts[0] + 1j * parts[1]) / np.sqrt(2)


def best_gain(h):
    return np.linalg.svd(h, compute_uv=False)[..., 0] ** 2


class FirstAntenna:
    """A user's own precoder, which is no Keras layer."""

    num_streams, power = 1, 4.0

    def design(self, h, no):
        return SimpleNamespace(f=np.tile(np.complex64([[2], [0], [0], [0]]), (len(h), 1, 1)))


def test_rates_on_an_array_are_the_closed_form_of_each_channel_in_order():
    h = channels(25)
    table, samples = sh.sweep(h, BEAM, [0, 10], batch_size=10, return_samples=True)
    expected = np.log2(1 + np.outer([1, 10], best_gain(h)))
    np.testing.assert_allclose(samples["rate"], expected.ravel(), rtol=1e-5)
    np.testing.assert_allclose(table["rate"], expected.mean(1), rtol=1e-5)
    high = stats.ttest_1samp(expected, 0, axis=1).confidence_interval().high
    # A little skew moves the bounds off Student's.
    np.testing.assert_allclose(table["rate_high"] - table["rate"], high - table["rate"], rtol=0.15)
    assert list(table) == ["scheme", "snr_db", "channels", "rate", "rate_low", "rate_high"]


def test_a_wideband_channel_is_one_sample_with_the_mean_over_its_subcarriers():
    h = channels(6, 3)
    table = sh.sweep(h, BEAM, 0, **BPSK)
    assert (table["channels"][0], table["blocks"][0]) == (6, 18)
    rate = sh.sweep(h, BEAM, 0)["rate"][0]
    assert rate == pytest.approx(np.log2(1 + best_gain(h)).mean(), rel=1e-5)


def test_a_users_own_precoder_runs_at_the_snr_of_its_own_power():
    h = channels(8)
    table = sh.sweep(h, {"own": FirstAntenna()}, 0)
    expected = np.log2(1 + np.linalg.norm(h[..., 0], axis=-1) ** 2).mean()
    assert table["rate"][0] == pytest.approx(expected, rel=1e-5)


def test_bpsk_errors_match_the_closed_form():
    h = channels(200)
    row = sh.sweep(h, BEAM, -8, **BPSK).iloc[0]
    expected = stats.norm.sf(np.sqrt(2 * 10**-0.8 * best_gain(h))).mean()
    assert row["ber"] == pytest.approx(expected, rel=0.03)
    assert row["ber"] == pytest.approx(row["bit_errors"] / row["bits"])
    assert (row["bits"], row["blocks"], row["ebno_db"]) == (200 * 1024, 200, -8)
    # Counting bits would claim several times the precision that 200 channels give.
    by_bits = stats.binomtest(row["bit_errors"], row["bits"]).proportion_ci()
    assert row["ber_high"] - row["ber_low"] > 4 * (by_bits.high - by_bits.low)


def test_a_point_depends_on_neither_the_other_points_nor_the_other_schemes():
    options = {"num_channels": 20, "batch_size": 10, **BPSK}
    alone = sh.sweep(CHANNEL, BEAM, [-5], **options)
    others = {"other": sh.DigitalPrecoder(1), **BEAM}
    among = sh.sweep(CHANNEL, others, [0, -5], **options)
    for name in others:
        row = among[(among["scheme"] == name) & (among["snr_db"] == -5)].assign(scheme="beam")
        pd.testing.assert_frame_equal(row.reset_index(drop=True), alone, check_exact=True)


def test_no_two_batches_or_seeds_share_a_channel():
    options = {"num_channels": 40, "batch_size": 10, "return_samples": True}
    rates = [sh.sweep(CHANNEL, BEAM, 0, seed=seed, **options)[1]["rate"] for seed in (0, 1)]
    assert pd.concat(rates).nunique() == 80


def test_a_point_stops_at_the_first_batch_that_gives_every_scheme_its_errors():
    schemes = {"own": FirstAntenna(), **BEAM}
    options = {"num_channels": 60, "batch_size": 10, **BPSK}
    _, samples = sh.sweep(CHANNEL, schemes, [-10, 0, 40], return_samples=True, **options)
    table = sh.sweep(CHANNEL, schemes, [-10, 0, 40], target_errors=12, **options)
    erred = samples.pivot(index=["snr_db", "channel"], columns="scheme", values="block_errors")
    is_met = erred.loc[0].cumsum().min(axis=1)[9::10] >= 12
    assert list(table["channels"]) == [20, is_met.idxmax() + 1, 60] * 2
    assert table["ber"].iloc[-1] == 0
    assert table["bler_high"].iloc[-1] == pytest.approx(1 - 0.025 ** (1 / 60))


def test_the_callers_random_state_is_left_alone():
    def draws():
        return float(config.tf_rng.normal([])), config.np_rng.random(), config.py_rng.random()

    config.seed = 5
    expected = draws(), draws()
    config.seed = 5
    first = draws()
    sh.sweep(CHANNEL, BEAM, 0, num_channels=10, **BPSK)
    assert (first, draws()) == expected
    assert config.seed == 5


def test_cdl_channels_have_unit_energy_and_a_line_of_sight_where_3gpp_has_one():
    config.seed = 0
    shares = {}
    for model in ("cdl-c", "cdl-d"):
        h = CdlChannel(model)(10).numpy()
        assert h.shape == (10, 16, 64)
        np.testing.assert_allclose(np.mean(np.abs(h) ** 2, axis=(1, 2)), 1, rtol=1e-4)
        shares[model] = best_gain(h).mean() / (16 * 64)
    assert shares["cdl-c"] < 0.8 < shares["cdl-d"]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"snr_db": []}, "`snr_db`"),
        ({"snr_db": [0, np.nan]}, "`snr_db`"),
        ({"schemes": {}}, "`schemes`"),
        ({"schemes": {"a": "hybrid"}}, "`schemes`"),
        ({"schemes": {"a": sh.HybridPrecoder(1, 5)}}, "`num_rf_chains` is 5"),
        ({"schemes": {"a": sh.DigitalPrecoder(1, 2), "b": sh.DigitalPrecoder(1, 4)}}, "'b'"),
        ({"channel": "cdl-f"}, "'cdl-a'"),
        ({"channel": channels(3), "num_channels": 4}, "`num_channels` is 4"),
        ({"channel": channels(3) * [[[1]], [[np.nan]], [[1]]]}, "in channel 1"),
        ({"channel": channels(3, 2), "schemes": {"a": sh.HybridPrecoder(1, 1)}}, "wideband=True"),
        ({"channel": lambda count: channels(1)}, "batch size of 100"),
        ({"target_errors": 10}, "needs a link"),
        ({"link": {"coderate": 0.5}}, "needs an alphabet"),
        ({"link": {"code_rate": 0.5}, **BPSK}, "'coderate'"),
        ({"sampling": "stratified"}, "`sampling`"),
        ({"relative_error": 0.2}, "needs a link"),
        ({"workers": 2, "scheduler": object()}, "not both"),
        ({"schemes": {"a": FirstAntenna()}, "workers": 1}, "cannot be sent to workers"),
    ],
)
def test_bad_arguments_are_refused_by_name(changes, cause):
    with pytest.raises(ValueError, match=cause):
        sh.sweep(**{"channel": CHANNEL, "schemes": BEAM, "snr_db": 0, **changes})
