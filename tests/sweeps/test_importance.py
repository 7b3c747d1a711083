import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sionna_hybrid as sh
from sionna_hybrid.sweeps import importance

RAYLEIGH = sh.MmWaveChannel(1, 1, 1), {"beam": sh.DigitalPrecoder(1, 1)}
OPTIONS = {"bicm": False, "sampling": "importance"}


def test_weighted_means_are_unbiased_however_poor_the_ranking_is():
    rng = np.random.default_rng(0)
    gains, values = rng.exponential(size=(3000, 1, 1)), rng.exponential(size=3000)
    means = []
    for _ in range(400):
        index, weight = importance.choose(gains, 10.0, rng)
        assert weight.sum() == 3000
        means.append(weight @ values[index] / 3000)
    assert stats.ttest_1samp(means, values.mean()).pvalue > 0.01
    assert gains.argmin() in index
    assert len(index) < 300


def test_a_low_ber_meets_the_closed_form_with_few_links_and_stops_at_its_precision():
    table = sh.sweep(*RAYLEIGH, 34, num_channels=10**6, relative_error=0.3, **OPTIONS)
    row, snr = table.iloc[0], 10**3.4
    assert row["ber_low"] < (1 - np.sqrt(snr / (1 + snr))) / 2 < row["ber_high"]
    assert row["ber_high"] - row["ber_low"] <= 0.6 * row["ber"]
    assert 30 * row["channels_sent"] < row["channels"] < 10**6


def test_it_goes_on_from_its_saved_pieces(tmp_path):
    options = {"num_channels": 4000, "batch_size": 2000, "out": tmp_path, **OPTIONS}
    whole = sh.sweep(*RAYLEIGH, 20, **options)
    max(tmp_path.glob("pieces/*.npz")).unlink()
    pd.testing.assert_frame_equal(sh.sweep(*RAYLEIGH, 20, **options), whole, check_exact=True)
    with pytest.raises(ValueError, match="sampling"):
        sh.sweep(*RAYLEIGH, 20, **options | {"sampling": "plain"})


def test_runs_that_are_pooled_by_their_counts_meet_the_closed_form():
    options = {"num_channels": 40_000, "return_samples": True, **OPTIONS}
    runs = [sh.sweep(*RAYLEIGH, 20, seed=seed, **options) for seed in (0, 1)]
    runs.append(sh.sweep(*RAYLEIGH, 20, **options | {"sampling": "plain", "num_channels": 500}))
    pooled = pd.concat(table for table, _ in runs)
    ber = pooled["bit_errors"].sum() / pooled["bits"].sum()
    assert ber == pytest.approx((1 - np.sqrt(100 / 101)) / 2, rel=0.1)
    np.testing.assert_allclose(pooled["bit_errors"] / pooled["bits"], pooled["ber"])
    np.testing.assert_allclose(pooled["block_errors"] / pooled["blocks"], pooled["bler"])
    table, samples = runs[0]
    seen = table[["channels_sent", "bit_errors_seen", "block_errors_seen"]].iloc[0]
    assert list(seen) == [len(samples), samples["bit_errors"].sum(), samples["block_errors"].sum()]
