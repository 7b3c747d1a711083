import numpy as np
import pytest
import tensorflow as tf
from scipy.linalg import block_diag
from sionna.phy import mimo
from sionna.phy.mapping import Constellation, Mapper

import sionna_hybrid as sh
from tests.reference import complex_normal, exact_llr, points


def random_bits(*shape):
    return np.random.default_rng(0).integers(0, 2, shape)


@pytest.mark.parametrize("num_bits", [1, 2, 4, 6, 8])
def test_the_mapper_deals_sionnas_symbols_to_the_streams(num_bits):
    bits = random_bits(2, 3 * 5 * num_bits)
    expected = Mapper("pam" if num_bits == 1 else "qam", num_bits)(bits).numpy().reshape(2, 5, 3)
    np.testing.assert_array_equal(sh.StreamMapper(3, num_bits)(bits), expected)


def test_the_mapper_refuses_what_is_not_a_bit():
    with pytest.raises(ValueError, match="`bits` must hold only 0 and 1"):
        sh.StreamMapper(1, 2)([1, -1])


@pytest.mark.parametrize(("num_rx_ant", "length"), [(5, 70), (1, 3)])
def test_llrs_are_those_of_enumeration_on_all_antennas(num_rx_ant, length):
    h, y = complex_normal(2, num_rx_ant, 2), complex_normal(2, length, num_rx_ant, seed=1)
    no, prior = [0.5, 2.0], complex_normal(2, length * 4).real
    llr = sh.StreamDetector(2, 2)(y, h, no, prior)
    expected = [exact_llr(y[i], h[i], no[i], points(2), prior[i]) for i in range(2)]
    np.testing.assert_allclose(llr, expected, atol=1e-3)


@pytest.mark.parametrize(
    ("num_bits", "blocks"),
    [(4, [complex_normal(2, 2), [[0.7j]]]), (6, [complex_normal(2, 2).real])],
)
def test_detection_by_groups_is_exact_and_only_used_where_it_is(num_bits, blocks):
    apart = block_diag(*blocks)
    size = len(apart)
    h = np.array([np.linalg.qr(complex_normal(4, size)).Q @ apart, complex_normal(4, size, seed=2)])
    y, prior = complex_normal(2, 3, 4, seed=1), complex_normal(2, 3 * size * num_bits).real
    llr = sh.StreamDetector(size, num_bits)(y, h, 0.2, prior)
    expected = [exact_llr(y[i], h[i], 0.2, points(num_bits), prior[i]) for i in range(2)]
    np.testing.assert_allclose(llr, expected, atol=2e-3)


@pytest.mark.parametrize(
    ("name", "sionnas"),
    [
        ("kbest", lambda: mimo.KBestDetector("bit", 3, 64, "qam", 4)),
        ("ep", lambda: mimo.EPDetector("bit", 4)),
        ("lmmse", lambda: mimo.LinearDetector("lmmse", "bit", "app", "qam", 4)),
    ],
)
def test_other_detectors_agree_with_sionnas_on_all_antennas_and_survive_dead_streams(name, sionnas):
    h, y = complex_normal(6, 5, 3), complex_normal(6, 5, seed=1)
    detector = sh.StreamDetector(3, 4, name)
    expected = sionnas()(y, h, np.array([np.eye(5) + 0j] * 6)).numpy().reshape(6, 12)
    np.testing.assert_allclose(detector(y, h, 1.0), expected, atol=5e-3)

    bits = random_bits(6, 12)
    h[..., 2] = 0
    noiseless = (h @ sh.StreamMapper(3, 4)(bits).numpy()[:, 0, :, None])[..., 0]
    llr = detector(noiseless, h, 0.0).numpy()
    assert np.isfinite(llr).all()
    np.testing.assert_array_equal(llr[:, :8] > 0, bits[:, :8])


def test_auto_falls_back_to_k_best_on_a_large_channel_that_does_not_split():
    h, bits = complex_normal(3, 8, 4), random_bits(3, 5 * 24)
    y = sh.ApplyChannel()(sh.StreamMapper(4, 6)(bits), h, 1e-3)
    np.testing.assert_array_equal(sh.StreamDetector(4, 6)(y, h, 1e-3) > 0, bits)


@pytest.mark.parametrize("name", ["ml", "kbest", "lmmse"])
def test_a_detector_follows_its_constellation_as_it_trains(name):
    variable = tf.Variable(points(2).astype(np.complex64))
    constellation = Constellation("custom", 2, variable, normalize=True)
    detector = sh.StreamDetector(2, detector=name, constellation=constellation)
    mapper, bits, h = sh.StreamMapper(2, constellation=constellation), random_bits(40), np.eye(2)
    for new_points in (points(2), [3, 9j, -3, 9]):
        variable.assign(np.array(new_points, np.complex64))
        np.testing.assert_array_equal(detector(mapper(bits), h, 0.01) > 0, bits)


def test_too_many_vectors_for_maximum_likelihood_are_refused_with_a_way_out():
    with pytest.raises(ValueError, match=r"4,294,967,296.*65,536.*kbest"):
        sh.StreamDetector(4, 8, "ml")


@pytest.mark.parametrize("snr_db", [-20, 10, 40, 90])
def test_exact_llrs_hold_at_any_snr_and_beside_a_far_stronger_stream(snr_db):
    h = (complex_normal(3, 3) * [1, 1, 1e-2]).astype(np.complex64)
    no = 10 ** (-snr_db / 10)
    x = points(2)[random_bits(20, 3, 2) @ [2, 1]]
    y = (x @ h.T + no**0.5 * complex_normal(20, 3, seed=1)).astype(np.complex64)
    expected = exact_llr(y.astype(complex), h.astype(complex), no, points(2))
    np.testing.assert_allclose(sh.StreamDetector(3, 2)(y, h, no), expected, rtol=1e-3, atol=1e-3)
