import numpy as np

import sionna_hybrid as sh
from tests import reference
from tests.reference import adjoint, complex_normal, exact_llr, gaussian_rate, points
from tests.wideband_channels import multipath


def test_rate_and_llrs_are_those_of_the_coloured_noise_behind_the_phase_shifters():
    h_eff, y, no = complex_normal(12, 2), complex_normal(5, 12, seed=1), 4.0
    combiner = sh.HybridCombiner(2, 3, phase_bits=2)
    w_rf = combiner.design(h_eff, no).w_rf.numpy()
    np.testing.assert_allclose(w_rf**4 * 12**2, 1, atol=1e-4)
    covariance = adjoint(w_rf) @ w_rf
    assert np.abs(covariance - np.eye(3)).max() > 0.1
    whiten = np.linalg.solve(np.linalg.cholesky(covariance), adjoint(w_rf))

    z, h_combined = combiner(y, h_eff, no)
    rate = sh.MutualInformation()(h_combined, no)
    np.testing.assert_allclose(rate, reference.gaussian_rate(whiten @ h_eff, no), rtol=1e-5)
    expected = exact_llr(y @ whiten.T, whiten @ h_eff, no, points(2))
    np.testing.assert_allclose(sh.StreamDetector(2, 2)(z, h_combined, no), expected, atol=1e-3)


def test_twice_the_streams_in_rf_chains_receives_everything():
    h_eff = complex_normal(6, 12, 2)
    w = sh.HybridCombiner(2, 4).design(h_eff, 1.0).w.numpy()
    np.testing.assert_allclose(adjoint(w) @ w, [np.eye(2)] * 6, atol=1e-5)
    received = reference.gaussian_rate(adjoint(w) @ h_eff, 1.0)
    np.testing.assert_allclose(received, reference.gaussian_rate(h_eff, 1.0), rtol=1e-5)


def test_a_wideband_combiner_has_one_analog_matrix_and_loses_nothing_behind_it():
    h = multipath(4, 8, 16, 2)
    combiner = sh.HybridCombiner(2, 3, wideband=True)
    w_rf, w_bb, w, *_ = (x.numpy() for x in combiner.design(h, 0.5))
    np.testing.assert_allclose(np.abs(w_rf), np.full((4, 1, 16, 3), 0.25), rtol=1e-5)
    np.testing.assert_allclose(w_rf @ w_bb, w, atol=1e-5)
    np.testing.assert_allclose(adjoint(w) @ w - np.eye(2), 0, atol=1e-5)
    ours = gaussian_rate(combiner(h[..., 0], h, 0.5)[1], 0.5)
    np.testing.assert_allclose(ours, gaussian_rate(adjoint(np.linalg.qr(w_rf).Q) @ h, 0.5), 1e-5)
    vectors = np.linalg.eigh((h @ adjoint(h)).sum(1, keepdims=True))[1][..., -3:]
    baseline = gaussian_rate(adjoint(np.linalg.qr(vectors / np.abs(vectors)).Q) @ h, 0.5)
    assert np.all(ours.mean(1) > baseline.mean(1))
