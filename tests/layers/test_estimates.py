"""Designs for an estimate `h_hat`, and their gradients in it."""

import numpy as np
import pytest
import tensorflow as tf
from sionna.phy import config
from sionna.phy.mapping import Constellation
from sionna.phy.mimo import StreamManagement
from sionna.phy.ofdm import ResourceGrid, RZFPrecodedChannel

import sionna_hybrid as sh
from tests.layers.cases import CASES, NO, H
from tests.reference import complex_normal, points, symbol_vectors

slow = pytest.mark.slow
GRID = ResourceGrid(2, 4, 30e3, 1, 2, dc_null=True)
TWO_USERS, ONE_USER = StreamManagement([[1], [1]], 2), StreamManagement([[1]], 2)
FOLLOWING = {"differentiable": True, "precision": "double"}


def true_rate(h_eff, num_bits=None):
    """Smooth in `h_eff` at a noise of 3: Gaussian, or the cut-off rate of an alphabet."""
    if h_eff.shape.rank == 7:
        return tf.reduce_sum(
            sh.OFDMMutualInformation(GRID, streams_of(h_eff), precision="double")(h_eff, 3.0), 1
        )
    if num_bits is None:
        rates = sh.MutualInformation(precision="double")(h_eff, 3.0)
        return tf.reduce_mean(tf.reshape(rates, [len(h_eff), -1]), 1)
    vectors = symbol_vectors(points(num_bits), 2)[0]
    apart = h_eff @ (vectors[:, None] - vectors).reshape(-1, 2).T
    return -tf.reduce_logsumexp(
        -tf.math.real(tf.reduce_sum(apart * tf.math.conj(apart), 1)) / 12, 1
    )


def streams_of(h):
    return TWO_USERS if h.shape[1] == 2 else ONE_USER


def problem(precoder, count=24):
    """The rate as a function of the estimate, and an estimate."""
    config.seed = 1
    h = sh.MmWaveChannel(4, 16, 5, precision="double")(count).numpy()
    x = np.ones((count, 2))
    if hasattr(precoder, "resource_grid"):
        users = precoder.stream_management.num_rx
        h = h.reshape(count, users, -1, 1, 16, 1, 1)[:, :, : 5 - 2 * users]
        h = h + 0.3 * complex_normal(*h.shape[:5], 2, 4, seed=5)
        x = np.ones((count, 1, 2, 2, 4))
    elif getattr(precoder, "wideband", False):
        h, x = h[:, None] + 0.5 * complex_normal(count, 3, 4, 16, seed=5), np.ones((count, 3, 2))
    precoder.return_effective_channel = True

    def rate(h_hat):
        return true_rate(precoder(x, h, 3.0, h_hat=h_hat)[1], precoder.num_bits_per_symbol)

    return rate, h + 0.5 * complex_normal(*h.shape, seed=1)


def gradient_of(function, at):
    at = tf.constant(at)
    with tf.GradientTape() as tape:
        tape.watch(at)
        value = function(at)
    return value.numpy(), tape.gradient(value, at).numpy()


def summed(x):
    return x.reshape(len(x), -1).sum(1)


def case(name, layer, *arguments, error=5e-3, marks=slow, **options):
    def make(tolerance=None):
        return layer(*arguments, **options, **FOLLOWING, tolerance=tolerance)

    return pytest.param(make, error, id=name, marks=marks)


ISOLATED = [
    case("digital", sh.DigitalPrecoder, 2, power=2.0, error=1e-6, marks=()),
    case("equal", sh.DigitalPrecoder, 2, None, "equal", error=1e-6),
    case("mercury", sh.DigitalPrecoder, 2, 2, "mercury"),
    case("stacked", sh.DigitalPrecoder, 2, 2),
    case("16-QAM", sh.DigitalPrecoder, 2, 4, "bicm"),
    case("hybrid", sh.HybridPrecoder, 2, 2, power=2.0),
    case("exact", sh.HybridPrecoder, 2, 4),
    case("hybrid mercury", sh.HybridPrecoder, 2, 2, 2, "mercury", error=0.02),
    case("subarrays", sh.HybridPrecoder, 2, 2, connectivity="partial"),
    case("band", sh.HybridPrecoder, 2, 2, wideband=True),
    case("two users", sh.OFDMHybridPrecoder, GRID, TWO_USERS, 2),
    case("three antennas", sh.OFDMHybridPrecoder, GRID, ONE_USER, 2),
    case("given phases", sh.HybridPrecoder, 2, 3, analog=complex_normal(16, 3), error=1e-6),
    case("delays", sh.HybridPrecoder, 2, 2, wideband=True, num_delays=2, frequencies=[0, 1e8, 2e8]),
    case(
        "phases of the estimate",
        sh.HybridPrecoder,
        2,
        4,
        analog=lambda h, no: tf.linalg.adjoint(h),
        error=1e-5,
    ),
    case("digital slot", sh.OFDMHybridPrecoder, GRID, TWO_USERS, None, error=1e-6),
    case("water-filled slot", sh.OFDMHybridPrecoder, GRID, ONE_USER, 2, objective="gaussian"),
    case("block diagonal", sh.OFDMHybridPrecoder, GRID, TWO_USERS, 2, objective="equal"),
    case("groups", sh.OFDMHybridPrecoder, GRID, TWO_USERS, 2, subcarriers_per_group=2),
    case(
        "QPSK users",
        sh.OFDMHybridPrecoder,
        GRID,
        TWO_USERS,
        2,
        objective="rzf",
        num_bits_per_symbol=2,
        error=0.02,
    ),
]


@pytest.mark.parametrize(("make", "error"), ISOLATED)
def test_the_gradient_agrees_with_finite_differences(make, error):
    # The default searches stop early, and so jitter.
    rate, h_hat = problem(make(tolerance=1e-14))
    way = complex_normal(*h_hat.shape, seed=2)
    _, gradient = gradient_of(rate, h_hat)
    slope = (rate(h_hat + 1e-4 * way) - rate(h_hat - 1e-4 * way)).numpy() / 2e-4
    errors = np.abs(summed(gradient.conj() * way).real - slope) / np.sqrt(np.mean(slope**2))
    assert np.quantile(errors, 0.75) < error


@pytest.mark.parametrize(
    ("make", "_"),
    [
        case("hybrid", sh.HybridPrecoder, 2, 2),
        case("spare chain", sh.HybridPrecoder, 2, 3),
        case("stacked", sh.HybridPrecoder, 2, 2, 2),
        case("subarrays", sh.HybridPrecoder, 2, 2, 2, connectivity="partial"),
        case(
            "custom",
            sh.DigitalPrecoder,
            2,
            constellation=Constellation("custom", 2, points(2), precision="double"),
        ),
        case("two users", sh.OFDMHybridPrecoder, GRID, TWO_USERS, 2),
    ],
)
def test_a_step_along_the_gradient_raises_the_true_rate(make, _):
    rate, h_hat = problem(make(), 64)
    before, gradient = gradient_of(rate, h_hat)
    lengths = np.sqrt(summed(np.abs(gradient) ** 2)).reshape(-1, *[1] * (h_hat.ndim - 1))
    assert np.mean(rate(h_hat + 0.1 * gradient / lengths) > before) >= 0.9


@slow
@pytest.mark.parametrize(
    ("layer", "arguments", "options"),
    [
        (sh.DigitalPrecoder, (2,), {}),
        (sh.HybridPrecoder, (2, 3, 2, "bicm"), {}),
        (sh.HybridPrecoder, (2, 2), {"connectivity": "partial"}),
    ],
)
def test_values_stay_and_gradients_are_finite_and_their_own_at_any_scale(layer, arguments, options):
    h = np.concatenate([H, np.eye(4, 6)[None], H[:2]]).astype(np.complex64)
    no = np.concatenate([NO, [1, 1e4, 0]])
    precoder, wanted = layer(*arguments, **options, differentiable=True), complex_normal(6, 2)

    def gradient(h, no):
        def overlap(h):
            return tf.math.real(tf.reduce_sum(precoder.design(h, no).f * wanted, [1, 2]))

        return gradient_of(overlap, h)[1]

    plain = layer(*arguments, **options).design(h, no).f
    np.testing.assert_array_equal(precoder.design(h, no).f, plain)
    found = gradient(h, no)
    assert np.isfinite(found).all() and not found[5].any()
    assert summed(np.abs(found))[:5].min() > 0.01
    np.testing.assert_allclose(gradient(h[1:2], no[1:2])[0], found[1], atol=1e-3)
    np.testing.assert_allclose(
        gradient(h * 2.0**-30, no * 2.0**-60)[:4] * 2.0**-30, found[:4], atol=1e-3
    )


@slow
def test_a_slots_gradient_is_finite_without_noise_and_zero_for_a_silent_user():
    h = complex_normal(3, 2, 1, 1, 6, 2, 4).astype(np.complex64)
    h[0], h[1, 0] = 0, 0
    precoder = sh.OFDMHybridPrecoder(GRID, TWO_USERS, 3, differentiable=True)
    _, gradient = gradient_of(lambda h: tf.math.real(precoder.design(h).f[..., 0, 0]), h)
    assert np.isfinite(gradient).all()
    assert not gradient[0].any() and not gradient[1, 0].any()
    assert np.abs(gradient[2]).max() > 0.01


def behind_combiner(chains, **options):
    combiner = sh.HybridCombiner(2, chains, **options)
    h = complex_normal(24, 32, 2)
    return lambda x: true_rate(tf.linalg.adjoint(combiner.design(x, 3.0).w) @ h), h


def behind_slot_combiner(chains, **options):
    combiner, h = (
        sh.OFDMHybridCombiner(GRID, ONE_USER, chains, **options),
        complex_normal(24, 32, 2),
    )

    def rate(x):
        slot = tf.tile(x[:, None, :, None, :, None, None], [1] * 6 + [4])
        return true_rate(tf.linalg.adjoint(combiner.design(slot, 3.0).w[:, 0]) @ h)

    return rate, h


def behind_scheduler(chains, **options):
    station = sh.HybridPrecodedChannel(GRID, TWO_USERS, chains, **options)
    h = complex_normal(12, 2, 1, 1, 8, 1, 1) + 0.3 * complex_normal(12, 2, 1, 1, 8, 2, 4, seed=3)
    power = np.ones((1, 1, 2, 2, 4))
    power[0, 0, 0, 1] = 0
    return lambda x: true_rate(station(h, power, x, 1.0)), h


@slow
@pytest.mark.parametrize("make", [behind_combiner, behind_slot_combiner, behind_scheduler])
def test_combiners_and_a_scheduled_base_station_have_that_gradient_too(make):
    rate, h = make(2, **FOLLOWING, tolerance=1e-14)
    h_hat, way = h + 0.3 * complex_normal(*h.shape, seed=1), complex_normal(*h.shape, seed=2)
    _, gradient = gradient_of(rate, h_hat)
    slope = (rate(h_hat + 1e-4 * way) - rate(h_hat - 1e-4 * way)).numpy() / 2e-4
    errors = np.abs(summed(gradient.conj() * way).real - slope) / np.sqrt(np.mean(slope**2))
    assert np.quantile(errors, 0.75) < 5e-3


@slow
@pytest.mark.parametrize("xla", [False, True])
def test_the_gradient_reaches_the_noise_too_in_graphs_and_under_xla(xla):
    precoder = sh.HybridPrecoder(2, 4, **FOLLOWING)
    h_hat = H[:3] + 0.3 * complex_normal(3, 4, 6, seed=1)

    def gradients(h_hat, no):
        with tf.GradientTape() as tape:
            tape.watch([h_hat, no])
            rate = true_rate(H[:3] @ precoder.design(h_hat, no).f)
        return tape.gradient(rate, [h_hat, no])

    found = tf.function(gradients, jit_compile=xla)(tf.constant(h_hat), tf.constant(NO[:3]))
    digital = sh.DigitalPrecoder(2, **FOLLOWING)
    ends = [true_rate(H[:3] @ digital.design(h_hat, NO[:3] + step).f) for step in (1e-5, -1e-5)]
    np.testing.assert_allclose(found[1], (ends[0] - ends[1]) / 2e-5, rtol=0.01)
    _, expected = gradient_of(lambda x: true_rate(H[:3] @ digital.design(x, NO[:3]).f), h_hat)
    np.testing.assert_allclose(found[0], expected, atol=2e-3)


@pytest.mark.parametrize(
    ("build", "name"),
    [
        (lambda **o: sh.DigitalPrecoder(2, 2, refine=True, **o), "refine"),
        (lambda **o: sh.HybridPrecoder(2, 2, phase_bits=2, **o), "phase_bits"),
        (lambda **o: sh.HybridPrecoder(2, 2, method="omp", **o), "method"),
        (lambda **o: sh.HybridPrecoder(2, 2, refit_baseband=False, **o), "refit_baseband"),
        (lambda **o: sh.HybridPrecoder(2, 2, objective=lambda f, h, no: 0, **o), "objective"),
        (
            lambda **o: sh.HybridPrecoder(2, 2, wideband=True, allocation="sum-rate", **o),
            "allocation",
        ),
        (lambda **o: sh.OFDMHybridPrecoder(GRID, ONE_USER, 2, objective="wmmse", **o), "objective"),
    ],
)
def test_a_setting_without_a_gradient_says_so(build, name):
    build()
    with pytest.raises(ValueError, match=f"(?s)`{name}`.*no gradient"):
        build(differentiable=True)


@pytest.mark.parametrize("name", ["digital", "hybrid", "trainable"])
def test_the_design_sees_the_estimate_and_the_true_channel_carries_the_signal(name):
    precoder, h_hat = CASES[name].make(), H + complex_normal(*H.shape, seed=1)
    x = CASES[name].inputs(H, NO)["x"]
    x_tx, h_eff = precoder(x, H, NO, h_hat=h_hat)
    np.testing.assert_allclose(x_tx, precoder(x, h_hat, NO)[0], atol=1e-6)
    np.testing.assert_allclose(h_eff, H @ precoder.design(h_hat, NO).f.numpy(), atol=1e-5)
    for h, estimate, named in [
        (H, np.nan * H, "h_hat"),
        (np.nan * H, H, "h"),
        (H, H[:, :2], "h_hat"),
    ]:
        with pytest.raises(ValueError, match=f"`{named}` (must|has)"):
            precoder(x, h, NO, h_hat=estimate)


def test_an_ofdm_estimate_may_be_short_and_gives_sionnas_channel():
    h, x = complex_normal(3, 2, 1, 1, 3, 2, 4), complex_normal(3, 1, 2, 2, 4)
    short = (h + 0.3 * complex_normal(*h.shape, seed=1))[..., :1, :]
    whole = np.repeat(short, 2, 5)
    expected = RZFPrecodedChannel(GRID, TWO_USERS)(h, np.ones((3, 1, 2)), whole, 0.1)
    precoder, system = (
        sh.OFDMHybridPrecoder(GRID, TWO_USERS, 3, True),
        sh.HybridPrecodedChannel(GRID, TWO_USERS, 3),
    )
    for h_hat in (whole, short[..., [0, 1, 3]]):
        np.testing.assert_allclose(precoder(x, h, alpha=0.1, h_hat=h_hat)[1], expected, atol=1e-4)
    np.testing.assert_allclose(system(h, 1.0, h_hat, 0.1), expected, atol=1e-4)
    with pytest.raises(ValueError, match="`h_hat` has shape"):
        precoder(x, h, 1.0, h_hat=whole[:, :, :, :, :2])
