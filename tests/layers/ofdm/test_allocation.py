import numpy as np
import pytest
from scipy.optimize import brentq, minimize
from sionna.phy import ofdm
from sionna.phy.mimo import StreamManagement

import sionna_hybrid as sh
from tests.layers.ofdm.slots import GRID, USED, gaussian_rates, slot
from tests.reference import complex_normal
from tests.wideband_channels import multipath

CARRIER, THREE = ofdm.ResourceGrid(1, 1, 30e3), StreamManagement([[1]] * 3, 3)
LOSSES = 10 ** np.random.default_rng(0).uniform(-1.5, 0, (8, 3, 1, 1, 1, 1, 1))
DROPS = complex_normal(8, 3, 1, 1, 6, 1, 1) * LOSSES
NO = 0.05


def received(h=DROPS, no=NO, chains=3, **options):
    layer = sh.OFDMHybridPrecoder(CARRIER, THREE, chains, True, power=1.0, **options)
    return layer(np.zeros((1, 1, 3, 1, 1)), h, no)[1]


def rates(**options):
    return gaussian_rates(received(**options), NO)


def scipys_best(h, weights):
    """The weighted sum rate of phases and baseband together, from a few random starts."""

    def cost(x):
        f = np.exp(1j * x[:18].reshape(6, 3)) @ (x[18:27] + 1j * x[27:]).reshape(3, 3)
        heard = np.abs(h @ f / np.linalg.norm(f)) ** 2
        return -weights @ np.log2(1 + np.diag(heard) / (NO + heard.sum(1) - np.diag(heard)))

    return -min(minimize(cost, 3 * start).fun for start in complex_normal(2, 36).real)


def test_the_weighted_sum_rate_is_as_high_as_scipy_climbs_and_never_below_equal_power():
    weights = np.array([1, 3, 0.5])
    ours = rates(allocation="sum-rate", user_weights=weights) @ weights
    assert np.all(ours > rates() @ weights)
    assert ours[:4].sum() > 0.995 * sum(scipys_best(h, weights) for h in DROPS[:4].reshape(4, 3, 6))


@pytest.mark.parametrize("is_smooth", [True, False])
def test_one_user_water_fills_over_more_elements_than_the_phases_are_searched_on(is_smooth):
    grid, one = ofdm.ResourceGrid(2, 80, 30e3), StreamManagement([[1]], 2)
    h = multipath(2, 160, 2, 8) if is_smooth else complex_normal(2, 160, 2, 8)
    as_sionna = h.transpose(0, 2, 3, 1).reshape(2, 1, 2, 1, 8, 2, 80)
    layer = sh.OFDMHybridPrecoder(grid, one, 3, True, power=1.0, allocation="sum-rate")

    def water_filled(gains):
        level = brentq(lambda x: np.maximum(x - 1 / gains, 0).sum() - 160, 0, 1e6)
        return np.log2(np.maximum(level * gains, 1)).sum() / 160

    for no in (100.0, 3.0, 0.01):
        design = layer.design(as_sionna, no)
        beams = np.linalg.qr(design.f_rf.numpy().reshape(2, 1, 8, 3)).Q
        best = [water_filled(x) for x in np.linalg.svd(h @ beams, compute_uv=False) ** 2 / no]
        gains = np.linalg.svd(h @ design.f.numpy().reshape(2, 160, 8, 2), compute_uv=False) ** 2
        np.testing.assert_allclose(np.log2(1 + gains / no).sum(-1).mean(-1), best, rtol=5e-3)


def test_on_a_rough_band_no_element_inherits_which_users_its_neighbour_switched_off():
    grid, users = ofdm.ResourceGrid(1, 128, 30e3, 1, 16), StreamManagement([[1]] * 16, 16)
    h = complex_normal(2, 16, 1, 1, 64, 1, 128)
    layer = sh.OFDMHybridPrecoder(grid, users, 16, allocation="sum-rate")

    def sum_rate(design):
        received = np.moveaxis(h[:, :, 0, 0, :, 0], -1, 1) @ design.f.numpy().reshape(
            2, 128, 64, 16
        )
        total = 1 + np.sum(np.abs(received) ** 2, -1)
        own = np.abs(np.einsum("...ii->...i", received)) ** 2
        return np.log2(total / (total - own)).sum(-1).mean()

    design = layer.design(h, 1.0)
    # With the phases given, every element is searched from equal powers.
    assert sum_rate(design) > 0.999 * sum_rate(layer.design(h, 1.0, f_rf=design.f_rf))


def test_wmmse_and_the_ascent_agree_with_a_chain_for_each_antenna():
    options = {"chains": 6, "user_weights": [1, 3, 0.5]}
    wmmse = rates(objective="wmmse", **options) @ [1, 3, 0.5]
    np.testing.assert_allclose(rates(allocation="sum-rate", **options) @ [1, 3, 0.5], wmmse, 5e-3)


@pytest.mark.parametrize("no", [3.0, 0.03, 0.01])
@pytest.mark.slow
def test_max_min_evens_out_the_rates_of_an_alphabet_though_strong_users_are_saturated(no):
    meter, options = sh.OFDMMutualInformation(CARRIER, THREE, 2), {"num_bits_per_symbol": 2}
    equal, fair = (
        meter(received(no=no, allocation=rule, objective="rzf", **options), no).numpy()
        for rule in ("equal", "max-min")
    )
    assert np.all(fair.min(1) > equal.min(1))
    assert np.all(fair.max(1) < 1.06 * fair.min(1))


def test_max_min_follows_the_weights_and_spends_nothing_on_a_user_without_a_path():
    h = DROPS * np.array([1, 0, 1])[(..., *[None] * 5)]
    options = {"num_bits_per_symbol": 2, "objective": "rzf", "user_weights": [1, 1, 2]}
    h_eff = received(h, 10.0, allocation="max-min", **options)
    found = sh.OFDMMutualInformation(CARRIER, THREE, 2)(h_eff, 10.0).numpy()
    np.testing.assert_allclose(found[:, 2], 2 * found[:, 0], rtol=0.06)
    assert np.abs(h_eff[:, :, :, :, 1]).max() < 0.02 * np.abs(h_eff).max()


@pytest.mark.slow
def test_a_slot_with_limited_hardware_groups_and_several_antennas_keeps_its_limits_and_gains():
    h, two = slot(2, 3) * np.array([1, 0.1])[(..., *[None] * 5)], StreamManagement([[1], [1]], 4)
    options = {"phase_bits": 2, "connectivity": "partial", "subcarriers_per_group": 5}
    layer = sh.OFDMHybridPrecoder(GRID, two, 4, True, allocation="sum-rate", **options)
    design = layer.design(h, 10.0)
    np.testing.assert_allclose(
        (design.f_rf[0, 0, 0, 0] * 3**0.5) ** 4, np.repeat(np.eye(4), 3, 0), atol=1e-4
    )
    f = design.f.numpy()[:, :, :, USED]
    np.testing.assert_array_equal(f, f[:, :, :, np.arange(24) // 5 * 5])
    np.testing.assert_allclose((np.linalg.norm(f, axis=(-2, -1)) ** 2).mean((2, 3)), 4, rtol=1e-4)
    x = np.zeros((1, 1, 4, 3, 28))
    equal = sh.OFDMHybridPrecoder(GRID, two, 4, True, **options)
    ours, theirs = (gaussian_rates(one(x, h, 10.0)[1], 10.0).sum(1) for one in (layer, equal))
    assert np.all(ours > 1.3 * theirs)
