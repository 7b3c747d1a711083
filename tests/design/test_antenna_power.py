"""A limit for each antenna."""

import numpy as np
import pytest
import scipy.optimize
import tensorflow as tf
from sionna.phy.mimo import StreamManagement
from sionna.phy.ofdm import ResourceGrid

import sionna_hybrid as sh
from tests.reference import adjoint, complex_normal, gaussian_rate

NT = 8
H = complex_normal(4, 3, NT) * np.linspace(0.3, 1.5, NT)


def antenna_powers(f, axes=()):
    return np.mean(np.sum(np.abs(f) ** 2, -1), axes)


def scaled_down(f, limits, axes=()):
    f = np.asarray(f)
    factor = np.maximum(np.max(antenna_powers(f, axes) / limits, -1), 1) ** -0.5
    return f * factor.reshape(-1, *[1] * (f.ndim - 1))


def slsqp_rate(h, no, start, limits, power, f_rf=None):
    """A general solver with the limits as inequalities. The digital problem is convex in F Fᴴ."""

    def matrix(x):
        f_bb = x.view(complex).reshape(start.shape)
        return f_bb if f_rf is None else f_rf @ f_bb

    def slack(x):
        each = antenna_powers(matrix(x))
        return np.append(limits - each, power - each.sum())

    x = (start + 0.01 * complex_normal(*start.shape)).ravel().view(float)
    limit = {"type": "ineq", "fun": slack}
    end = scipy.optimize.minimize(
        lambda x: -gaussian_rate(h @ matrix(x), no), x, constraints=limit, tol=1e-9, method="SLSQP"
    )
    return -end.fun


def test_with_one_receive_antenna_each_antenna_sends_its_limit_in_phase():
    h, limits = complex_normal(6, 1, NT), np.linspace(0.02, 0.1, NT)
    h[0, 0, 3], h[1] = 0, 0
    f = sh.DigitalPrecoder(1, antenna_power=limits).design(h, 0.5).f
    closed_form = np.log2(1 + (np.abs(h[:, 0]) @ np.sqrt(limits)) ** 2 / 0.5)
    np.testing.assert_allclose(gaussian_rate(h @ f, 0.5), closed_form, rtol=1e-4, atol=1e-6)
    assert np.all(antenna_powers(f) <= limits * (1 + 1e-5))


def test_a_flat_band_without_fitting_multipliers_reaches_equal_gain_and_says_how_it_ended():
    # One stream on several receive antennas: as λ moves, the strongest eigenmode changes places.
    h = complex_normal(16, 1, 4, 2 * NT)
    band = np.repeat(h, 20, 1)
    precoder = sh.HybridPrecoder(1, None, wideband=True, antenna_power=0.5 / NT)
    design = precoder.design(band, 30.0)
    phases = np.angle(np.linalg.svd(h)[2][..., 0, :, None].conj())
    equal_gain = gaussian_rate(h @ np.exp(1j * phases) / np.sqrt(2 * NT), 30.0)[:, 0]
    assert np.all(gaussian_rate(band @ design.f.numpy(), 30.0).mean(1) > 0.999 * equal_gain)
    assert antenna_powers(design.f, 1).max() <= 0.5 / NT * (1 + 1e-5)
    # At the optimum, each phase is that of Hᴴ H f.
    f, converged = design.f.numpy()[:, :1], design.converged.numpy()
    wanted = adjoint(h) @ h @ f
    fit = np.sum((wanted.conj() * f).real, (1, 2, 3)) / np.abs(wanted).sum((1, 2, 3))
    is_optimal = fit * np.sqrt(2 * NT) > 0.999
    assert converged.any() and is_optimal[converged].all() and not is_optimal.all()


def test_behind_given_phases_a_long_flat_band_has_the_rate_of_a_general_solver():
    h, f_rf = complex_normal(3, 1, 4, NT), np.exp(3j * complex_normal(NT, 6, seed=1).real)
    precoder = sh.HybridPrecoder(1, 6, wideband=True, antenna_power=1 / NT)
    design = precoder.design(np.repeat(h, 20, 1), 10.0, f_rf=f_rf)
    rates = gaussian_rate(h @ design.f.numpy(), 10.0).mean(1)
    starts = design.f_bb.numpy()[:, 0]
    best = [
        slsqp_rate(own[0], 10.0, x, np.full(NT, 1 / NT), 1.0, f_rf / np.sqrt(NT))
        for own, x in zip(h, starts, strict=True)
    ]
    np.testing.assert_allclose(rates, best, rtol=0.01)
    assert antenna_powers(design.f, 1).max() <= (1 + 1e-5) / NT


# The antennas alone bind; they add up to the total; both bind; the total alone binds.
@pytest.mark.parametrize("share", [0.5, 1.0, 1.4, 8.0])
@pytest.mark.slow
def test_the_digital_design_is_the_optimum_of_a_general_solver(share):
    limits = np.full(NT, share / NT)
    f = sh.DigitalPrecoder(2, antenna_power=share / NT).design(H[:2, :2], 0.5).f.numpy()
    best = [slsqp_rate(h, 0.5, x, limits, 1.0) for h, x in zip(H[:2, :2], f, strict=True)]
    np.testing.assert_allclose(gaussian_rate(H[:2, :2] @ f, 0.5), best, rtol=1e-3)
    assert antenna_powers(f).max() <= share / NT * (1 + 1e-5)
    assert antenna_powers(f).sum(-1).max() <= 1 + 1e-5


@pytest.mark.parametrize("share", [1.0, 1.4])
@pytest.mark.slow
def test_twice_the_streams_in_rf_chains_reach_the_digital_rate(share):
    hybrid, digital = (
        sh.HybridPrecoder(2, chains, antenna_power=share / NT).design(H, 0.5)
        for chains in (4, None)
    )
    ours, best = (gaussian_rate(H @ x.f, 0.5) for x in (hybrid, digital))
    np.testing.assert_allclose(ours, best, rtol=5e-3)
    np.testing.assert_allclose(np.abs(hybrid.f_rf), NT**-0.5, rtol=1e-5)
    np.testing.assert_allclose(hybrid.f_rf @ hybrid.f_bb, hybrid.f, atol=1e-6)
    assert antenna_powers(hybrid.f).max() <= share / NT * (1 + 1e-5)
    assert antenna_powers(hybrid.f).sum(-1).max() <= 1 + 1e-5


@pytest.mark.slow
def test_a_published_method_is_only_scaled():
    plain, limited = (
        sh.HybridPrecoder(2, 2, method="pe-altmin", refit_baseband=False, antenna_power=limit)
        .design(H, 0.5)
        .f
        for limit in (None, np.linspace(0.1, 0.2, NT))
    )
    np.testing.assert_allclose(limited, scaled_down(plain, np.linspace(0.1, 0.2, NT)), atol=1e-5)


BAND = {"wideband": True}
DELAYS = {"num_delays": 2, "frequencies": np.linspace(-2e9, 2e9, 17), **BAND}
OVERLAPPING = np.arange(NT)[:, None] // 3 != np.arange(3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "num_subcarriers"),
    [
        ({"phase_bits": 2, "connectivity": OVERLAPPING, "num_bits_per_symbol": 2}, 0),
        ({"analog": complex_normal(NT, 3), "num_bits_per_symbol": 6, "objective": "bicm"}, 0),
        # All of 16 subcarriers move with the phases; of 17, the baseband follows them.
        ({"allocation": "sum-rate", **BAND}, 16),
        (DELAYS, 17),
    ],
)
def test_any_hardware_complies_and_beats_scaling(options, num_subcarriers):
    h = H[:, None] + 0.3 * complex_normal(4, num_subcarriers, 3, NT) if num_subcarriers else H
    axes, rate = (
        (1,) * bool(num_subcarriers),
        sh.MutualInformation(options.get("num_bits_per_symbol")),
    )
    plain, ours = (
        sh.HybridPrecoder(2, 3, antenna_power=limit, **options).design(h, 2.0)
        for limit in (None, 1 / NT)
    )
    assert antenna_powers(ours.f, axes).max() <= (1 + 1e-5) / NT
    np.testing.assert_allclose(np.abs(ours.f_rf), np.abs(plain.f_rf), atol=1e-5)
    np.testing.assert_allclose(ours.f_rf @ ours.f_bb, ours.f, atol=1e-5)
    if "phase_bits" in options:
        np.testing.assert_allclose(np.sin(2 * np.angle(ours.f_rf)), 0, atol=1e-5)
    found, scaled = (
        np.mean(rate(h @ f, 2.0), axes) for f in (ours.f, scaled_down(plain.f, 1 / NT, axes))
    )
    assert np.all(found > scaled - 0.02) and found.mean() > 1.03 * scaled.mean()


@pytest.mark.slow
@pytest.mark.parametrize(("chains", "allocation"), [(4, "equal"), (None, "max-min")])
def test_several_users_keep_their_shares_and_gain(chains, allocation):
    grid = ResourceGrid(2, 20, 120e3, num_streams_per_tx=3, num_guard_carriers=(1, 1))
    streams = StreamManagement(np.ones([3, 1], int), 3)
    h = H[:, :, None, None, :, None, None] + 0.2 * complex_normal(4, 3, 1, 1, NT, 2, 20)
    plain, ours = (
        sh.OFDMHybridPrecoder(grid, streams, chains, allocation=allocation, antenna_power=limit)
        .design(h, 0.3)
        .f.numpy()[:, 0, :, 1:-1]
        for limit in (None, 3 / NT)
    )

    def rates(f):
        powers = np.abs(np.einsum("buntk,btkns->btkus", h[:, :, 0, 0, :, :, 1:-1], f)) ** 2
        own = np.diagonal(powers, axis1=-2, axis2=-1)
        return np.log2(1 + own / (0.3 + powers.sum(-1) - own)).mean((1, 2))

    assert antenna_powers(ours, (1, 2)).max() <= 3 / NT * (1 + 1e-5)
    combined = np.sum if allocation == "equal" else np.min
    found, scaled = (combined(rates(f), -1) for f in (ours, scaled_down(plain, 3 / NT, (1, 2))))
    assert np.all(found > scaled) and found.mean() > 1.05 * scaled.mean()
    if allocation == "equal":
        by_stream = np.sum(np.abs(ours) ** 2, -2)
        np.testing.assert_allclose(by_stream / by_stream[:, :1, :1, :1], 1, rtol=1e-3)


@pytest.mark.slow
def test_a_users_objective_is_maximised_within_the_limits():
    rate = sh.MutualInformation()
    own, named = (
        sh.HybridPrecoder(2, None, objective=objective, antenna_power=1 / NT).design(H, 0.5).f
        for objective in (lambda f, h, no: rate(h[:, :1] @ f, no), None)
    )
    closed_form = np.log2(1 + np.abs(H[:, 0]).sum(-1) ** 2 / NT / 0.5)
    np.testing.assert_allclose(gaussian_rate(H[:, :1] @ own, 0.5), closed_form, rtol=5e-3)
    assert max(antenna_powers(f).max() for f in (own, named)) <= (1 + 1e-5) / NT


def test_a_trainable_precoder_is_scaled_to_its_hottest_antenna():
    f = sh.TrainableHybridPrecoder(NT, 2, 3, antenna_power=1 / NT).design().f
    assert antenna_powers(f).max() == pytest.approx(1 / NT, rel=1e-5)


@pytest.mark.parametrize("limit", [0, -1.0, np.nan, [], np.ones((NT, 2)), [0.1] * 3, "high"])
def test_a_bad_limit_is_refused(limit):
    with pytest.raises(ValueError, match="`antenna_power`"):
        sh.HybridPrecoder(2, 2, antenna_power=limit).design(H, 1.0)


@pytest.mark.slow
@pytest.mark.parametrize("codebook", [None, sh.nr_codebook(1, 1, 1)])
def test_each_sample_of_a_two_timescale_design_meets_the_limit(codebook):
    options = {"analog": complex_normal(NT, 2), "baseband_codebook": codebook}
    precoder = sh.HybridPrecoder(1, 2, antenna_power=1 / NT, **options)
    f = precoder.design(complex_normal(2, 4, 2, NT), 0.1, ergodic="analog").f
    np.testing.assert_allclose(antenna_powers(f).max(-1), 1 / NT, rtol=1e-5)


@pytest.mark.slow
def test_the_gradient_in_given_phases_minds_all_antennas_that_are_at_their_limit():
    precoder = sh.HybridPrecoder(2, 3, antenna_power=1 / NT, tolerance=1e-7, precision="double")
    h, phases = complex_normal(1, 2, NT), tf.constant(3 * complex_normal(NT, 3, seed=1).real)

    def rate(phases):
        f = precoder.design(h, 0.1, f_rf=phases).f
        return sh.MutualInformation(precision="double")(h @ f, 0.1)[0]

    with tf.GradientTape() as tape:
        tape.watch(phases)
        value = rate(phases)
    slope = tape.gradient(value, phases).numpy()
    for seed in (2, 3, 4):
        step = 3e-3 * complex_normal(NT, 3, seed=seed).real
        change = float(rate(phases + step) - rate(phases - step)) / 2
        # The multipliers are right to a few per cent. The hottest antenna alone is 20 % off.
        assert abs(np.sum(slope * step) - change) < 0.03 * 3e-3 * np.linalg.norm(slope)
