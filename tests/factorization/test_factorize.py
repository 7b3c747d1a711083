"""What every method owes the public call: modes, batches, scales and errors."""

import numpy as np
import pytest
import tensorflow as tf

from sionna_hybrid.calls.graphs import run_graph
from sionna_hybrid.factorization import dispatch
from sionna_hybrid.functions.factorize import factorize
from sionna_hybrid.hardware.description import Hardware
from sionna_hybrid.methods import Solver, methods_where
from tests.factorization.targets import (
    analog,
    awkward,
    energy,
    gaussian,
    least_error,
    random_phases,
)

CASES = {
    method: {"method": method, "num_rf_chains": 3} for method in methods_where(works_on="target")
}
CASES["exact"]["num_rf_chains"] = 6
CASES["grid"] = {"num_rf_chains": 3, "phase_bits": 2}
CASES["subarrays"] = {"num_rf_chains": 3, "connectivity": "partial"}
CASES["subarrays on a grid"] = {**CASES["grid"], **CASES["subarrays"]}


def assert_feasible(result, targets):
    f_rf, f_bb = result.f_rf.numpy(), result.f_bb.numpy()
    connected = f_rf != 0
    np.testing.assert_allclose(np.abs(f_rf) ** 2 * connected.sum(-2)[:, None], connected, atol=1e-5)
    np.testing.assert_allclose(np.linalg.norm(f_rf, axis=-2), 1, atol=1e-5)
    np.testing.assert_allclose(energy(targets - f_rf @ f_bb), result.error, atol=1e-3)
    assert np.all(energy(f_rf @ f_bb) <= energy(targets) * (1 + 1e-3))
    assert np.all(result.converged)


@pytest.mark.parametrize("precision", ["single", "double"])
@pytest.mark.parametrize("case", CASES)
def test_zero_and_rank_deficient_targets_give_feasible_results(case, precision):
    result = factorize(awkward(), **CASES[case], precision=precision)
    assert_feasible(result, awkward())
    assert result.f_rf.dtype == {"single": tf.complex64, "double": tf.complex128}[precision]


@pytest.mark.parametrize("case", CASES)
def test_an_item_depends_on_neither_its_batch_nor_its_scale(case):
    together = factorize(awkward(), **CASES[case])
    for scale in (1e-9, 1e6):
        alone = factorize(scale * awkward()[1], **CASES[case])
        np.testing.assert_allclose(alone.error / scale**2, together.error[1], 1e-3, 1e-6)


# The cases left out run as part of these.
@pytest.mark.parametrize(
    "case", ["bfgs", "mo-altmin", "pe-altmin", "imd", "omp", "grid", "subarrays on a grid"]
)
@pytest.mark.slow
def test_xla_gives_the_same_values_and_keeps_a_bad_item_apart(case):
    targets = awkward()
    targets[7, 0, 0] = np.nan
    # In single precision, rounding decides at which step Algorithm 1's stop rule is met.
    options = CASES[case] | {"precision": "double" if case == "bfgs" else "single"}
    result = tf.function(lambda f: factorize(f, **options), jit_compile=True)(targets)
    assert np.isnan(result.error[7])
    assert_feasible(tf.nest.map_structure(lambda x: x[:7], result), targets[:7])
    expected = factorize(targets[:3], **options)
    np.testing.assert_allclose(result.error[:3], expected.error, rtol=1e-3)


def test_a_graph_takes_batch_axes_of_unknown_size():
    targets = gaussian(0, 2, 3, 12, 3)
    signature = [tf.TensorSpec([None, None, 12, 3], tf.complex128)]
    result = tf.function(lambda f: factorize(f, 3), input_signature=signature)(targets)
    assert result.f_rf.shape == (2, 3, 12, 3)
    assert result.iterations.shape == (2, 3)
    flat = factorize(targets.reshape(6, 12, 3), 3)
    np.testing.assert_allclose(np.ravel(result.error), flat.error, rtol=1e-4)


def test_an_empty_batch_gives_empty_results():
    for case in CASES.values():
        assert factorize(np.zeros((0, 12, 3)), **case).f_bb.shape == (0, case["num_rf_chains"], 3)


def test_a_start_that_is_exact_is_kept_and_broadcasts():
    phases = random_phases(0, 12, 3)
    result = factorize(analog(phases) @ gaussian(0, 4, 3, 3), 3, init=phases)
    np.testing.assert_allclose(result.f_rf - analog(phases), 0, atol=1e-3)


@pytest.mark.parametrize("method", ["lbfgs", "hd-am"])
def test_more_starts_never_lose_and_gain_on_average(method):
    targets = gaussian(0, 30, 12, 3)
    one, many = (factorize(targets, 3, method, None, n, precision="double").error for n in (1, 6))
    assert np.all(many <= one * (1 + 1e-9))
    assert np.mean(many) < 0.98 * np.mean(one)


@pytest.mark.parametrize("case", ["bfgs", "mo-altmin", "omp", "exact", "grid", "subarrays"])
def test_a_wideband_target_fits_as_well_as_its_compressed_form(case):
    narrow = awkward()[:2]
    wide = narrow @ np.linalg.qr(gaussian(0, 20, 3)).Q.T
    options = dict(CASES[case])
    solver = Solver(options.pop("method", "lbfgs"))
    inputs = {"f_opt": tf.constant(wide, tf.complex64)}
    result = run_graph(dispatch.factorize, inputs, hardware=Hardware(**options), solver=solver)
    assert_feasible(result, wide)
    np.testing.assert_allclose(least_error(result.f_rf.numpy(), narrow), result.error, atol=1e-4)
    assert np.sum(result.error) < 1.3 * np.sum(factorize(narrow, **CASES[case]).error) + 1e-5


def test_a_wideband_target_of_low_rank_is_exact_whatever_the_basis():
    wide = gaussian(0, 2, 12, 2) @ gaussian(1, 2, 2, 20)
    inputs = {"f_opt": tf.constant(wide), "basis": tf.constant(np.linalg.qr(wide[..., :4] + 1).Q)}
    assert (
        np.max(run_graph(dispatch.factorize, inputs, hardware=Hardware(4), solver=Solver()).error)
        < 1e-10
    )


@pytest.mark.parametrize("method", ["pe-altmin", "hd-am", "imd"])
def test_narrowband_methods_refuse_a_wideband_target(method):
    with pytest.raises(ValueError, match="cannot fit a wideband target"):
        dispatch.factorize(tf.zeros([1, 12, 20], tf.complex64), Hardware(3), Solver(method))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"f_opt": np.full((12, 3), np.inf)}, "`f_opt` must be finite"),
        ({"f_opt": np.ones(12)}, "`f_opt` must have shape"),
        ({"num_rf_chains": 2}, "`num_streams` is 3"),
        ({"num_rf_chains": 13}, "`num_rf_chains` is 13"),
        ({"num_rf_chains": 3.0}, "`num_rf_chains` must be an integer"),
        ({"method": "newton"}, "`method` must be one of"),
        ({"num_starts": 0}, "`num_starts`"),
        ({"phase_bits": 9}, "`phase_bits` must be an integer from 1 to 8"),
        ({"connectivity": "some"}, "`connectivity` must be 'full', 'partial' or"),
        ({"init": np.zeros((12, 4))}, "`init` has shape"),
        ({"init": np.full((12, 3), np.nan)}, "`init` must be finite"),
        ({"init": np.ones((12, 3), complex)}, "`init` must be real"),
        ({"num_rf_chains": 5, "connectivity": "partial"}, "12 antennas do not divide"),
        ({"method": "bfgs", "connectivity": "partial"}, "for fully connected"),
        ({"method": "hd-am", "num_rf_chains": 4}, "as many chains as streams"),
        ({"method": "imd", "num_rf_chains": 4}, "as many chains as streams"),
        ({"method": "bfgs", "f_opt": np.ones((2048, 3))}, "at most 4096 phases.*'lbfgs'"),
        ({"method": "exact", "phase_bits": 2}, "needs free phases"),
        ({"method": "omp", "num_starts": 2}, "no start to vary"),
        ({"method": "omp", "init": np.zeros((12, 3))}, "`init` must be None"),
        ({"method": "omp", "dictionary": np.ones((11, 5))}, "`dictionary` has shape"),
        ({"dictionary": np.ones((12, 5))}, "only for `method` 'omp'"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        factorize(**{"f_opt": awkward()[0], "num_rf_chains": 3, **arguments})
