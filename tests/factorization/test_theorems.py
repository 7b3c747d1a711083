"""The paper's theorems, on seeded random cases."""

import numpy as np
import pytest
import tensorflow as tf
from hypothesis import given, settings
from hypothesis import strategies as st

from sionna_hybrid.factorization.hessian import hessian
from sionna_hybrid.factorization.objective import fit
from sionna_hybrid.functions.factorize import factorize
from tests.factorization.targets import adjoint, analog, energy, gaussian, random_phases

seeded = settings(max_examples=15, deadline=None, derandomize=True, database=None)
seeds = st.integers(0, 2**31)


@pytest.mark.parametrize(("num_rf_chains", "num_columns"), [(3, 2), (2, 5)])
def test_gradient_and_hessian_agree_with_automatic_differentiation(num_rf_chains, num_columns):
    target = tf.constant(gaussian(0, 5, num_columns))
    phases = tf.constant(random_phases(1, 5, num_rf_chains))
    with tf.GradientTape(persistent=True) as outer:
        outer.watch(phases)
        with tf.GradientTape() as inner:
            inner.watch(phases)
            f_rf = tf.complex(tf.cos(phases), tf.sin(phases)) / np.sqrt(5)
            gram = tf.linalg.adjoint(f_rf) @ f_rf
            rest = target - f_rf @ tf.linalg.inv(gram) @ tf.linalg.adjoint(f_rf) @ target
            error = tf.reduce_sum(tf.math.real(rest * tf.math.conj(rest)))
        gradient = inner.gradient(error, phases)
        entries = tf.unstack(tf.reshape(gradient, [-1]))
    second = np.array([outer.gradient(entry, phases).numpy().ravel() for entry in entries])

    np.testing.assert_allclose(fit(f_rf[None], target[None]).gradient[0], gradient, atol=1e-11)
    np.testing.assert_allclose(hessian(f_rf[None], target[None])[0], second, atol=1e-11)


@seeded
@given(seeds, st.sampled_from(["lbfgs", "bfgs", "mo-altmin"]), st.floats(1e-6, 1e6))
def test_theorem_1_the_power_constraint_holds_by_itself(seed, method, scale):
    target = scale * gaussian(seed, 12, 3)
    result = factorize(target, 3, method, precision="double")
    power = energy((result.f_rf @ result.f_bb).numpy())
    assert power <= energy(target)
    assert power + result.error.numpy() == pytest.approx(energy(target), rel=1e-9)


@seeded
@given(seeds)
def test_theorem_2_no_baseband_beats_the_eliminated_one(seed):
    target, f_rf = gaussian(seed, 1, 12, 3), analog(random_phases(seed, 1, 12, 3))
    at = fit(tf.constant(f_rf), tf.constant(target))
    others = at.f_bb.numpy() + 1e-3 * gaussian(seed + 1, 50, 3, 3)
    np.testing.assert_allclose(at.f_bb, np.linalg.pinv(f_rf) @ target, atol=1e-10)
    assert np.all(energy(target - f_rf @ others) > at.error.numpy())


@seeded
@given(seeds)
def test_theorem_2_a_solution_in_the_phases_is_stationary_in_both_factors(seed):
    target = gaussian(seed, 12, 3)
    result = factorize(target, 3, "bfgs", precision="double")
    f_rf, f_bb = result.f_rf.numpy(), result.f_bb.numpy()
    residual = target - f_rf @ f_bb
    np.testing.assert_allclose(adjoint(f_rf) @ residual, 0, atol=1e-10)
    # The multipliers are real at a stationary point. The stop rule leaves a small rest.
    multipliers = residual @ adjoint(f_bb) * f_rf.conj()
    assert energy(multipliers.imag) < 1e-2 * energy(multipliers.real)
