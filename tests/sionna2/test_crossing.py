"""Gradients, memory and devices, between PyTorch and TensorFlow."""

import pytest
import torch
from sionna.phy import config
from sionna.phy.mapping import Constellation, qam

from sionna_hybrid import torch as sht
from sionna_hybrid.adapters.crossing import as_tensorflow, as_torch
from tests.reference import complex_normal

H, X = torch.tensor(complex_normal(2, 3, 4)), torch.tensor(complex_normal(2, 2, seed=1))


@pytest.fixture(autouse=True)
def _double(_repeatable):
    config.precision = "double"


def check(function, *inputs, **options):
    inputs = [x.clone().requires_grad_() for x in inputs]
    assert torch.autograd.gradcheck(function, inputs, fast_mode=True, **options)


def test_gradients_reach_x_and_only_where_asked_the_estimate():
    h_hat = (H + 0.3 * torch.tensor(complex_normal(2, 3, 4, seed=2))).requires_grad_()
    held = sht.HybridPrecoder(2, 2, return_effective_channel=True)
    check(lambda x, h: held(x, h, 1.0, h_hat=h_hat), X, H)
    assert not held.design(h_hat, 1.0).f.requires_grad
    following, rate = (
        sht.DigitalPrecoder(2, None, None, 1.0, True, differentiable=True),
        sht.MutualInformation(),
    )
    check(lambda x, h_hat: following(x, H, 1.0, h_hat=h_hat), X, h_hat.detach())
    hybrid = sht.HybridPrecoder(2, 4, differentiable=True)
    found, expected = (
        torch.autograd.grad(rate(H @ own.design(h_hat, 1.0).f, 1.0).sum(), h_hat)
        for own in (hybrid, following)
    )
    torch.testing.assert_close(found, expected, atol=1e-4, rtol=0)


@pytest.mark.parametrize("detector", ["ml", "lmmse", "ep"])
def test_gradients_pass_through_sionnas_own_blocks_inside_ours(detector):
    layer, channel = sht.StreamDetector(2, 2, detector), sht.ApplyChannel()

    def llr(x, h, no):
        config.seed = 1
        return layer(channel(x, h, no), h, no)

    check(llr, X, H[:, :2, :2], torch.tensor(9.0, dtype=torch.float64), atol=1e-4)


def test_gradients_reach_a_constellation():
    def rate(points):
        config.seed = 1
        shaped = Constellation("custom", 2, points, normalize=True)
        symbols = sht.StreamMapper(1, constellation=shaped)(torch.tensor([0.0, 1, 1, 1]))
        return symbols, sht.MutualInformation(constellation=shaped)(H[:, :1, :1], 1.0)

    check(rate, torch.tensor(qam(2, precision="double") + 0.1 * complex_normal(4)))


class Phases(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.angles = torch.nn.Parameter(torch.zeros(4, 1, dtype=torch.float64))

    def forward(self, h, no):
        return self.angles


@pytest.mark.parametrize(
    "make",
    [
        lambda: sht.HybridPrecoder(1, 1, analog=Phases()),
        lambda: sht.TrainableHybridPrecoder(4, 1, 1),
    ],
)
def test_an_optimiser_trains_phases_to_the_matched_beam(make):
    precoder, h = make(), H[:1, :1]
    optimizer = torch.optim.Adam(precoder.parameters(), 0.1)
    for _ in range(120):
        optimizer.zero_grad()
        gain = (h @ precoder.design(h, 1.0).f).abs().sum()
        (-gain).backward()
        optimizer.step()
    assert gain.item() == pytest.approx(h.abs().sum().item() / 2, rel=1e-3)


def test_starting_from_a_design_sets_the_parameters():
    design, precoder = sht.factorize(H[0].mH[:, :2], 2), sht.TrainableHybridPrecoder(4, 2, 2)
    precoder.start_from(design)
    torch.testing.assert_close(precoder.phases.detach(), design.f_rf.angle())


def test_a_gradient_passes_through_a_link_its_estimator_and_its_design():
    precoder = sht.DigitalPrecoder(1, 2, differentiable=True)

    def gain(h, error):
        link = sht.HybridLink(H, precoder, 2, estimator=lambda h, no: h.add_(error), block_length=8)
        return link.transmit(h, 1.0).h_eff

    check(gain, H, 0.3 * H.flip(0))
    torch.testing.assert_close(gain(H, H.flip(0)), H @ precoder.design(H + H.flip(0), 1.0).f)


def test_plain_tensors_cross_without_a_copy_and_odd_ones_keep_their_values():
    plain = H.clone()
    assert as_torch(as_tensorflow(plain)).data_ptr() == plain.data_ptr()
    rate = sht.MutualInformation()
    for odd in (
        plain.flatten()[1:13].view(3, 4),
        plain.mH,
        plain[:, :1].expand(2, 3, 4),
        plain[:0],
        plain.conj().imag,
    ):
        gram = odd.mH @ odd + torch.eye(odd.shape[-1])
        torch.testing.assert_close(
            rate(odd, 1.0), torch.linalg.slogdet(gram)[1] / torch.tensor(2.0).double().log()
        )


def test_writing_in_place_spoils_no_gradient_and_no_other_result():
    x, h = X.clone().requires_grad_(), H[..., :2].clone()
    y = sht.ApplyChannel()(x, h, 0.0)
    y *= 2
    (found,) = torch.autograd.grad(y.real.sum(), x, retain_graph=True)
    torch.testing.assert_close(found, 2 * h.sum(1).conj())
    h += 1
    with pytest.raises(RuntimeError, match="inplace"):
        y.real.sum().backward()
    _, paths = sht.MmWaveChannel(2, 2, 1, return_paths=True)(2)
    paths.zoa.zero_()
    assert paths.zod.min() > 1


def test_results_and_gradients_come_back_on_the_device_of_the_inputs(lazy_device):
    h = H.to(lazy_device).requires_grad_()
    rate = sht.MutualInformation()(h, torch.tensor(1.0))
    assert rate.device == h.device
    torch.testing.assert_close(rate.detach().cpu(), sht.MutualInformation()(H, 1.0))
    assert torch.autograd.grad(rate, h, torch.ones_like(rate))[0].device == h.device
    assert sht.MmWaveChannel(2, 2, 1).to(lazy_device)(3).device == h.device


def test_a_constant_argument_that_wants_a_gradient_is_refused():
    with pytest.raises(ValueError, match="`analog` requires a gradient"):
        sht.HybridPrecoder(1, 1, analog=torch.zeros(4, 1, requires_grad=True))
