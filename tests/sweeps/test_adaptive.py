import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sionna_hybrid as sh
from sionna_hybrid.command import main

# So weak that even the safest code loses about half of its blocks.
H, SNR_DB = np.random.default_rng(0).normal(size=(60, 1, 2)), -6
LINKS = {"link": sh.AdaptiveLink(H, [sh.DigitalPrecoder(1, 2)], [0.3])}


def run(**options):
    return sh.sweep(H, LINKS, SNR_DB, batch_size=10, **options)


def test_both_stop_rules_end_at_the_first_batch_whose_lost_blocks_meet_them():
    lost = run(return_samples=True)[1]["block_errors"].cumsum()[9::10].to_numpy()
    counts = np.arange(10, 61, 10)
    assert run(target_errors=int(lost[1]))["channels"][0] == 20
    assert run(target_errors=int(lost[1]) + 1)["channels"][0] == 30
    low, high = stats.binomtest(lost[2], counts[2]).proportion_ci()
    reached = (high - low) / 2 / (lost[2] / counts[2])
    assert run(relative_error=1.01 * reached)["channels"][0] == 30
    assert run(relative_error=0.99 * reached)["channels"][0] > 30


def test_importance_sampling_is_refused_for_its_true_reason():
    with pytest.raises(ValueError, match="do not gather on the weak"):
        run(sampling="importance")


@pytest.mark.slow
def test_the_command_stops_an_adaptive_link_at_its_errors(tmp_path):
    line = "compare --adaptive --tx-antennas 2 --rx-antennas 1 --snr -30 --batch-size 5"
    assert main([*line.split(), "--target-errors", "7", "--out", str(tmp_path)]) == 0
    assert set(pd.read_csv(tmp_path / "results.csv")["channels"]) == {10}
