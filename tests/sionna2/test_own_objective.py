"""`objective=function` in PyTorch."""

import numpy as np
import pytest
import torch

from sionna_hybrid import torch as sht
from tests.reference import adjoint, complex_normal, gaussian_rate, water_filling_rate

H, PROTECTED = complex_normal(3, 2, 8), complex_normal(3, 2, 8, seed=1)


@pytest.mark.parametrize("mode", [torch.enable_grad, torch.no_grad, torch.inference_mode])
def test_a_function_of_our_rate_module_and_a_context_ends_in_the_null_space(mode):
    rate = sht.MutualInformation()

    def objective(f, h, no, protected):
        return rate(h @ f, no) - 100 * (protected @ f).abs().square().sum((1, 2))

    with mode():
        precoder = sht.HybridPrecoder(2, 4, objective=objective)
        f = precoder.design(torch.tensor(H), 0.5, context=torch.tensor(PROTECTED)).f.numpy()
    best = water_filling_rate(H @ adjoint(np.linalg.svd(PROTECTED).Vh[:, 2:]), 0.5, 2)
    assert gaussian_rate(H @ f, 0.5).sum() > 0.98 * best.sum()
    assert np.abs(PROTECTED @ f).max() < 0.03


def test_an_alphabets_estimated_rate_can_be_the_objective():
    meter, h = (
        sht.MutualInformation(2, num_samples=256),
        torch.tensor(H[:1, :1], dtype=torch.cfloat),
    )
    f = sht.DigitalPrecoder(2, objective=lambda f, h, no: meter(h @ f, no)).design(h, 0.1).f
    # Water-filling, where it starts, sends one stream and 2 bits.
    assert sht.MutualInformation(2)(h @ f, 0.1) > 3.8


@pytest.mark.parametrize(
    ("objective", "message"),
    [
        (lambda f, h, no: f.abs().sum(), "one value for each item"),
        (lambda f, h, no: f.detach().abs().sum((1, 2)), "no gradient.*PyTorch"),
        (lambda f, h, no: torch.log(-f.abs().sum((1, 2))), "finite value and gradient"),
    ],
)
def test_a_function_that_cannot_be_maximised_gets_a_clear_error(objective, message):
    with pytest.raises(ValueError, match=f"`objective`.*{message}"):
        sht.DigitalPrecoder(1, objective=objective).design(torch.tensor(H), 1.0)


def test_a_beam_sweep_serves_a_combiner():
    beams = sht.dft_codebook(8, 1)
    combiner = sht.HybridCombiner(2, 2, analog=sht.BeamSweep(beams, 2, pilot_power=1e6))
    w_rf = combiner.design(torch.tensor(beams[:, [5, 2]] * [2, 1]), 1e-4).w_rf
    np.testing.assert_allclose(w_rf, beams[:, [5, 2]], atol=1e-6)
