import numpy as np
import pytest
import tensorflow as tf
from sionna.phy import ofdm
from sionna.phy.mapping import Constellation
from sionna.phy.mimo import StreamManagement

import sionna_hybrid as sh
from tests.layers.ofdm.slots import GRID, USED, gaussian_rates, slot
from tests.reference import adjoint, complex_normal, monte_carlo_rate, points

TWO_USERS, CARRIER = StreamManagement([[1], [1]], 4), ofdm.ResourceGrid(1, 1, 30e3)


def test_the_gaussian_rate_takes_the_other_user_for_noise_and_skips_nulled_subcarriers():
    h_eff, layer = slot(2, 3, 1, 4), sh.OFDMMutualInformation(GRID, TWO_USERS)
    expected = gaussian_rates(h_eff[..., USED], 0.3)
    np.testing.assert_allclose(layer(h_eff, 0.3), expected, rtol=1e-5)
    np.testing.assert_allclose(layer(h_eff[..., USED], 0.3), expected, rtol=1e-5)
    no = np.abs(complex_normal(2, 2, 3))
    even = h_eff[..., USED] / np.sqrt(no)[(..., *[None] * 4)]
    np.testing.assert_allclose(layer(h_eff, no), gaussian_rates(even, 1.0), rtol=1e-5)


def test_single_streams_of_two_cells_have_the_rate_of_sionnas_equaliser():
    streams, h_eff = (
        StreamManagement([[0, 1], [1, 0], [1, 0], [0, 1]], 2),
        slot(4, 2, 2, 2)[..., USED],
    )
    grid = ofdm.ResourceGrid(3, 24, 30e3, 2, 2)
    _, noise = ofdm.LMMSEEqualizer(grid, streams)(
        np.zeros((2, 4, 2, 3, 24), complex), h_eff, 0.0, 0.2
    )
    by_stream = np.log2(1 + 1 / noise.numpy()).mean(-1).reshape(2, 4)
    expected = by_stream[:, streams.rx_stream_ids[:, 0]]
    np.testing.assert_allclose(sh.OFDMMutualInformation(GRID, streams)(h_eff, 0.2), expected, 1e-4)


def test_without_noise_only_a_user_that_nothing_disturbs_has_an_infinite_rate():
    h_eff = np.reshape([[2, 0], [1, 3]], (1, 2, 1, 1, 2, 1, 1))
    rates = sh.OFDMMutualInformation(CARRIER, StreamManagement([[1], [1]], 2))(h_eff, 0.0)
    np.testing.assert_allclose(rates, [[np.inf, np.log2(10)]], rtol=1e-5)


def first_users_rate(own, others, no, precision, mode="eager"):
    """For the columns `[antennas]` of one stream and of the other users' streams."""
    heard = np.stack([own, *others], -1)
    count = heard.shape[-1]
    streams = StreamManagement([[1]] * count, count)
    layer = sh.OFDMMutualInformation(CARRIER, streams, precision=precision)
    call = layer if mode == "eager" else tf.function(layer, jit_compile=mode == "xla")
    h_eff = np.stack([heard] * count)[None, :, :, None, :, None, None]
    return float(call(h_eff, np.reshape(np.asarray(no, float), (1, 1, -1)))[0, 0])


# Orthonormal, and with no zero that would spare them rounding.
U, V, W = np.linalg.qr(np.exp(1j * np.arange(9).reshape(3, 3) ** 2))[0].T


@pytest.mark.parametrize("precision", ["single", "double"])
@pytest.mark.parametrize(
    ("own", "others", "no", "sinr"),
    [
        (U, [V], 0, np.inf),
        (U + V, [V], 0, np.inf),
        (1e-9 * U, [V], 0, np.inf),
        (1e-4 * U + V, [V], 0, np.inf),
        (U, [V, 2j * V], 0, np.inf),
        (U, [0 * V], 0, np.inf),
        (0 * U, [V], 0, 0),
        (0 * U, [0 * V], 0, 0),
        (3j * U, [U], 0, 9),
        (3e-9 * U, [1e-9 * U], 0, 9),
        (U, [1e-8 * U], 0, 1e16),
        (U + 2 * V, [U, V], 0, 5),
        (U + V + W, [U, V, 1e-3 * W], 0, 2 + 1e6),
        ([1, 1], [[0, 1]], [0, 1], np.inf),
        ([0, 1], [[1, 0]], [0, 0.5], 2),
        ([0, 1], [[1, 1]], [0, 1e-20], 1e20),
    ],
)
def test_without_noise_the_gaussian_rate_is_its_limit(own, others, no, sinr, precision):
    rate = first_users_rate(own, others, no, precision)
    assert rate == pytest.approx(np.log2(1 + sinr), rel=1e-3, abs=1e-6)


@pytest.mark.parametrize("mode", ["graph", pytest.param("xla", marks=pytest.mark.slow)])
def test_the_limit_without_noise_is_the_same_in_every_mode(mode):
    assert first_users_rate(U, [V], 0, "single", mode) == np.inf
    assert first_users_rate(U, [U], 0, "single", mode) == pytest.approx(1, rel=1e-4)


def test_a_finite_limit_without_noise_has_the_gradient_of_its_closed_form():
    h_eff = tf.constant(np.reshape([[2.0, 1.0], [1.0, 3.0]], (1, 2, 1, 1, 2, 1, 1)))
    with tf.GradientTape() as tape:
        tape.watch(h_eff)
        rate = sh.OFDMMutualInformation(CARRIER, StreamManagement([[1], [1]], 2))(h_eff, 0.0)[0, 0]
    expected = np.array([4 / 5, -8 / 5, 0, 0]) / np.log(2)
    np.testing.assert_allclose(np.ravel(tape.gradient(rate, h_eff)), expected, atol=1e-5)


@pytest.mark.parametrize("alphabet", [points(1), points(4), 3 * np.exp(1j * np.arange(8))])
def test_one_stream_has_the_rate_of_quadrature_at_any_snr(alphabet):
    bits, snr = int(np.log2(len(alphabet))), 10 ** np.linspace(-5, 3, 23)
    custom = Constellation("custom", 3, alphabet) if bits == 3 else None
    layer = sh.OFDMMutualInformation(
        CARRIER, StreamManagement([[1]], 1), bits, constellation=custom
    )
    nodes, weights = np.polynomial.hermite.hermgauss(60)
    noise, weights = (
        (nodes[:, None] + 1j * nodes).ravel(),
        np.outer(weights, weights).ravel() / np.pi,
    )
    apart = np.sqrt(snr)[:, None, None, None] * (alphabet[:, None] - alphabet)[..., None]
    lost = np.log2(np.exp(abs(noise) ** 2 - abs(apart + noise) ** 2).sum(2)).mean(1) @ weights
    found = layer(np.ones((23, 1, 1, 1, 1, 1, 1)), 1 / snr)[:, 0]
    np.testing.assert_allclose(found, bits - lost, rtol=1e-3)


def test_several_streams_have_the_bicm_rate_of_the_whitened_channel_within_the_stated_error():
    h = complex_normal(2, 3, 4)
    h_eff = h[None, :, :, None, :, None, None] * np.ones((3, 24))
    layer = sh.OFDMMutualInformation(GRID, TWO_USERS, 2, "bicm", return_std_error=True)
    rates, errors = (x.numpy()[0] for x in layer(h_eff, 0.5))
    for user, (own, others) in enumerate([(h[0, :, :2], h[0, :, 2:]), (h[1, :, 2:], h[1, :, :2])]):
        white = np.linalg.solve(np.linalg.cholesky(0.5 * np.eye(3) + others @ adjoint(others)), own)
        expected = monte_carlo_rate(white, 1.0, points(2), "bicm")
        assert abs(rates[user] - expected) < 4 * np.hypot(errors[user], 0.007) < 0.08
