"""A user's function or network as a precoder under Sionna 2."""

import copy
from types import SimpleNamespace

import keras
import numpy as np
import pytest
import tensorflow as tf
import torch
from scipy.special import erfc

from sionna_hybrid import torch as sht

BEAM = np.exp(1j * np.arange(4))[None] / 2
H = torch.tensor(BEAM[None], dtype=torch.complex64)
QPSK_BER = pytest.approx(erfc(10**0.2) / 2, rel=0.1)


class Phases(torch.nn.Module):
    def __init__(self, start):
        super().__init__()
        self.angles = torch.nn.Parameter(start * torch.arange(4.0)[:, None])

    def forward(self, h, no):
        return torch.exp(1j * self.angles).expand(len(h), 4, 1), torch.full((1, 1), 0.5)


class Whole(Phases):
    num_streams, power, num_bits_per_symbol = 1, 1.0, 2

    def design(self, h, no):
        f_rf, _ = self(h, no)
        return SimpleNamespace(f_rf=f_rf, f=f_rf / 2)


class KerasPhases(keras.layers.Layer):
    def build(self):
        self.parts = [self.add_weight((4, 1), "zeros", name="angles") for _ in range(2)]

    def call(self, h, no):
        return tf.exp(tf.complex(0.0, self.parts[0] + 0.5 * self.parts[1])) / 2


def through_a_helper(h, no):
    return h.mH


@pytest.mark.parametrize(
    "make",
    [
        lambda: sht.CustomPrecoder(lambda h, no: np.conj(h).transpose(0, 2, 1), 1),
        lambda: sht.CustomPrecoder(lambda h, no: torch.conj(h).transpose(1, 2), 1),
        lambda: sht.CustomPrecoder(lambda h, no: tf.linalg.adjoint(h), 1),
        lambda: sht.CustomPrecoder(through_a_helper, 1),
        lambda: copy.deepcopy(sht.CustomPrecoder(Phases(-1), 1)),
        lambda: Whole(-1),
    ],
)
@pytest.mark.parametrize("grad", [False, True])
def test_a_matched_filter_has_the_closed_form_ber(make, grad):
    with torch.set_grad_enabled(grad):
        b, b_hat = sht.HybridLink(BEAM, make(), 2)(100, 4.0)
    assert (b != b_hat).float().mean() == QPSK_BER


@pytest.mark.parametrize(
    "make", [lambda: Whole(-1), lambda: sht.CustomPrecoder(Phases(-1), 1, num_bits_per_symbol=2)]
)
def test_a_network_runs_in_coded_and_adaptive_links_outside_no_grad(make):
    assert torch.equal(*sht.HybridLink(BEAM, make(), coderate=0.5)(3, 8.0))
    assert sht.AdaptiveLink(BEAM, [make()], [0.5])(3, 10.0).decoded.all()


@pytest.mark.parametrize("make", [lambda: Phases(0), KerasPhases])
def test_weights_train_to_the_matched_filter(make):
    precoder = sht.CustomPrecoder(make(), 1, return_effective_channel=True)
    precoder.design(H, 1.0)
    optimizer = torch.optim.SGD(precoder.parameters(), 2.0)
    for _ in range(30):
        optimizer.zero_grad()
        gain = precoder(torch.ones(1, 1), H, 1.0)[1].abs().sum()
        (-gain).backward()
        optimizer.step()
    assert gain.item() == pytest.approx(1, abs=1e-3)


def test_the_gradient_through_a_link_is_that_of_the_network_itself():
    network = Whole(0.3)
    h_eff = sht.HybridLink(BEAM, network).transmit(H, 1.0).h_eff
    found, expected = (
        torch.autograd.grad(x.abs().sum(), network.angles)
        for x in (h_eff, H @ network.design(H, 1.0).f)
    )
    torch.testing.assert_close(found, expected)


def test_a_network_with_too_much_power_is_refused():
    loud = Whole(-1)
    loud.power = 0.25
    for precoder in (loud, sht.CustomPrecoder(Phases(-1), 1, 0.25)):
        with pytest.raises(ValueError, match=r"above its `power`, 0\.25"):
            sht.HybridLink(BEAM, precoder, 2)(1, 0.0)
