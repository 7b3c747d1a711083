"""A second derivative is right or raises."""

import math

import pytest
import torch
from sionna.phy import config
from torch.autograd import forward_ad

from sionna_hybrid import torch as sht
from tests.reference import complex_normal

H = torch.tensor(complex_normal(1, 3, 2))


@pytest.fixture(autouse=True)
def _double(_repeatable):
    config.precision = "double"


def slope(function, h):
    return torch.autograd.grad(function(h).sum(), h, create_graph=True)[0]


def test_a_gradient_penalty_has_its_gradient():
    h = torch.full((1, 1), 2.0, dtype=torch.float64, requires_grad=True)
    rate = sht.MutualInformation()(h, 1.0)
    (first,) = torch.autograd.grad(rate, h, create_graph=True)
    (rate + first.square().sum()).backward()
    # Of log2(1 + h²).
    one, two = 4 / 5 / math.log(2), -6 / 25 / math.log(2)
    assert h.grad.item() == pytest.approx(one + 2 * one * two)


def test_second_derivatives_agree_with_finite_differences():
    rate, channel = sht.MutualInformation(), sht.ApplyChannel()

    def received(x, h, no):
        config.seed = 1
        return channel(x, h, no)

    h, no = H.clone().requires_grad_(), torch.tensor(0.7, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradgradcheck(rate, (h, no), fast_mode=True)
    x = H[:, 0].clone().requires_grad_()
    assert torch.autograd.gradgradcheck(received, (x, h, no), fast_mode=True)


@pytest.mark.parametrize("kind", ["rate", "lmmse", "design"])
def test_without_a_second_derivative_the_first_is_still_there(kind):
    rate, detector = sht.MutualInformation(1, num_samples=8), sht.StreamDetector(2, 2, "lmmse")
    precoder = sht.DigitalPrecoder(1, differentiable=True)

    def function(h):
        config.seed = 1
        if kind == "design":
            return (H @ precoder.design(h + 0.5, 1.0).f).abs()
        return rate(h, 4.0) if kind == "rate" else detector(H[..., 0], h, 4.0)

    h = H.clone().requires_grad_()
    first = slope(function, h)
    torch.testing.assert_close(first, torch.autograd.grad(function(h).sum(), h)[0])
    with pytest.raises(NotImplementedError, match="first derivatives only"):
        torch.autograd.grad(function(h).sum() + first.abs().square().sum(), h)


def test_third_derivatives_and_forward_mode_raise():
    rate, h = sht.MutualInformation(), H.clone().requires_grad_()
    second = slope(lambda h: slope(lambda h: rate(h, 1.0), h).real, h)
    with pytest.raises(NotImplementedError, match="no third derivatives"):
        torch.autograd.grad((second + h).real.sum(), h)
    with forward_ad.dual_level(), pytest.raises(NotImplementedError, match="no forward-mode"):
        rate(forward_ad.make_dual(H, H.clone()), 1.0)
