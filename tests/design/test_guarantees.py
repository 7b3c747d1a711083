"""Each "never below" of the manual, over alphabets, stream counts and ranks."""

import numpy as np
import pytest
from sionna.phy import config
from sionna.phy.mimo import StreamManagement
from sionna.phy.ofdm import ResourceGrid

import sionna_hybrid as sh
from tests.reference import complex_normal

slow = pytest.mark.slow
SNRS = 10 ** (np.array([-12, -4, 4, 20]) / 10)
# In bits: a few standard errors of the meter, and of the estimate by which a design chooses.
MARGIN = 0.03


def channels(*leading):
    """Of ranks 1, 2 and 4 at each SNR, `[12, *leading, 4, 8]`, and their noise."""
    paths = np.arange(4) < np.tile([1, 2, 4], len(SNRS))[:, None]
    left = complex_normal(12, *leading, 4, 4) * paths[:, *[None] * (len(leading) + 1)]
    return left @ complex_normal(12, *leading, 4, 8, seed=1) / 2, np.repeat(1 / SNRS, 3)


def rates(f, h, no, bits, objective):
    config.seed = 1
    meter = sh.MutualInformation(bits, "bicm" if objective == "bicm" else "mi", num_samples=8192)
    return meter(h @ f.numpy(), no).numpy().reshape(len(h), -1).mean(1)


# Alphabets and streams that are designed whole, in groups, and axis by axis.
SIGNALS = [
    pytest.param(2, 2, "mi", marks=slow),
    pytest.param(1, 4, "bicm", marks=slow),
    pytest.param(4, 2, "bicm", marks=slow),
    (4, 3, "mi"),
    pytest.param(4, 4, "mi", marks=slow),
    pytest.param(6, 2, "bicm", marks=slow),
    pytest.param((4, 2, 2), 3, "mi", marks=slow),
    pytest.param(4, 3, "mercury", marks=slow),
]


@pytest.mark.parametrize(("bits", "streams", "objective"), SIGNALS)
def test_sharing_the_power_over_a_band_is_never_below_equal_power(bits, streams, objective):
    h, no = channels(2)
    equal, shared = (
        sh.HybridPrecoder(streams, None, bits, objective, wideband=True, allocation=x).design(h, no)
        for x in ("equal", "sum-rate")
    )
    gains = rates(shared.f, h, no, bits, objective) - rates(equal.f, h, no, bits, objective)
    assert gains.min() > -MARGIN


@pytest.mark.parametrize(("bits", "streams", "objective"), SIGNALS)
def test_a_design_is_never_below_water_filling_or_equal_power(bits, streams, objective):
    h, no = channels()
    ours, *plain = (
        rates(sh.DigitalPrecoder(streams, bits, x).design(h, no).f, h, no, bits, objective)
        for x in (objective, "gaussian", "equal")
    )
    assert np.min(ours - np.max(plain, 0)) > -MARGIN


@slow
def test_three_streams_of_16_qam_on_one_path_keep_8_bits_when_the_phases_move_too():
    h = complex_normal(3, 1, 4, 1) @ complex_normal(3, 1, 1, 16, seed=1)
    f = sh.HybridPrecoder(3, 3, 4, wideband=True, allocation="sum-rate").design(h, 0.01).f
    assert rates(f, h, 0.01, 4, "mi").min() > 7.9


@slow
@pytest.mark.parametrize(
    ("bits", "streams", "objective", "allocation", "chains"),
    [(4, 3, "mi", "sum-rate", None), (4, 3, "bicm", "max-min", 6), (2, 2, "mi", "max-min", None)],
)
def test_an_allocation_between_users_is_never_below_equal_power(
    bits, streams, objective, allocation, chains
):
    grid, users = ResourceGrid(1, 1, 30e3), StreamManagement([[1], [1]], 2 * streams)
    h, no = channels(2)
    h = h[:, :, :, None, :, None, None] * np.array([1, 0.3])[:, *[None] * 5]
    meter = sh.OFDMMutualInformation(grid, users, bits, objective, num_samples=8192)

    def worth(rule):
        options = {"num_bits_per_symbol": bits, "objective": objective, "allocation": rule}
        precoder = sh.OFDMHybridPrecoder(grid, users, chains, True, power=1.0, **options)
        h_eff, config.seed = precoder(np.zeros((1, 1, 2 * streams, 1, 1)), h, no)[1], 1
        return (np.sum if allocation == "sum-rate" else np.min)(meter(h_eff, no), 1)

    gains = worth(allocation) - worth("equal")
    assert gains.min() > -MARGIN and gains.mean() > MARGIN
