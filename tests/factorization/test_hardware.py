"""Phase shifters of a few bits, and subarrays."""

import itertools

import numpy as np
import pytest

from sionna_hybrid.functions.factorize import factorize
from tests.factorization.targets import (
    adjoint,
    analog,
    energy,
    gaussian,
    least_error,
    random_phases,
)


def assert_on_grid(entries, phase_bits):
    steps = np.angle(entries) * 2**phase_bits / (2 * np.pi)
    np.testing.assert_allclose(steps, np.round(steps), atol=1e-4)


@pytest.mark.parametrize(("phase_bits", "most"), [(1, 2.2), (2, 1.11), (3, 0.71)])
def test_the_grid_search_meets_its_mean_error_and_never_loses_to_rounding(phase_bits, most):
    targets = gaussian(0, 100, 64, 4)
    result = factorize(targets, 4, phase_bits=phase_bits)
    step = 2 * np.pi / 2**phase_bits
    rounded = analog(np.round(np.angle(factorize(targets, 4).f_rf) / step) * step)
    assert_on_grid(result.f_rf, phase_bits)
    assert np.mean(result.error) <= most
    assert np.all(result.error <= least_error(rounded, targets))


def test_a_product_on_the_grid_is_found():
    f_rf = analog(np.round(random_phases(0, 10, 64, 4) / (np.pi / 4)) * np.pi / 4)
    targets = f_rf @ np.linalg.qr(gaussian(1, 10, 4, 4)).Q
    assert np.max(factorize(targets, 4, phase_bits=3).error) < 1e-8


def best_partial_error(targets, beams):
    """The error with the best of `beams` `[..., 4, count]` on each of three subarrays."""
    gains = np.sum(np.abs(adjoint(targets.reshape(-1, 3, 4, 3)) @ beams) ** 2, -2)
    return energy(targets) - gains.max(-1).sum(-1) / 4


def test_subarrays_equal_the_best_of_many_starts():
    targets = gaussian(0, 20, 12, 3)
    rows = targets.reshape(-1, 3, 4, 3)
    beams = np.exp(1j * random_phases(1, 4, 100))
    for _ in range(200):
        beams = np.exp(1j * np.angle(rows @ adjoint(rows) @ beams))
    result = factorize(targets, 3, connectivity="partial", precision="double")
    np.testing.assert_allclose(result.error, best_partial_error(targets, beams), atol=1e-7)
    connected = np.kron(np.eye(3), np.ones((4, 1)))
    np.testing.assert_allclose(np.abs(result.f_rf) - connected / 2, 0, atol=1e-12)


@pytest.mark.parametrize("phase_bits", [1, 2])
def test_subarrays_on_the_grid_equal_an_exhaustive_search(phase_bits):
    targets = gaussian(0, 50, 12, 3)
    grid = np.exp(2j * np.pi * np.arange(2**phase_bits) / 2**phase_bits)
    beams = np.array(list(itertools.product(grid, repeat=4))).T
    result = factorize(targets, 3, phase_bits=phase_bits, connectivity="partial")
    np.testing.assert_allclose(result.error, best_partial_error(targets, beams), atol=1e-5)
    f_rf = result.f_rf.numpy()
    assert_on_grid(f_rf[f_rf != 0], phase_bits)


def test_subarrays_keep_a_start_that_is_already_best():
    targets = gaussian(0, 5, 12, 3)
    best = factorize(targets, 3, connectivity="partial", precision="double").f_rf.numpy() * 1j
    again = factorize(targets, 3, init=np.angle(best), connectivity="partial", precision="double")
    np.testing.assert_allclose(again.f_rf, best, atol=1e-5)
