"""What links and layers take under Sionna 2: subclasses, bands and the ray tracer's results."""

import numpy as np
import pytest
import torch
from scipy.special import erfc

from sionna_hybrid import torch as sht
from tests.ray_traced import line_of_sight

BEAM = np.exp(1j * np.arange(4))[None] / 2


class Halving(sht.HybridPrecoder):
    def forward(self, x, h, no, h_hat=None):
        found = super().forward(x, h, no, h_hat=h_hat)
        return (found[0] / 2, found[1] / 2) if self.return_effective_channel else found / 2


class Silent(sht.HybridPrecoder):
    def forward(self, x, h, no):
        return torch.zeros_like(super().forward(x, h, no))


class Deaf(sht.HybridCombiner):
    def forward(self, y, h_eff, no):
        z, seen = super().forward(y, h_eff, no)
        return 0 * z, seen


@pytest.mark.parametrize(
    ("precoder", "options", "amplitude"),
    [
        (Halving(1, 1), {}, 0.5),
        (Halving(1, 1, return_effective_channel=True), {"estimator": lambda h, no: 1j * h}, 0.5),
        (Silent(1, 1), {}, 0),
        (sht.HybridPrecoder(1, 1), {"combiner": Deaf(1, 1)}, 0),
    ],
)
def test_the_ber_is_the_closed_form_at_the_amplitude_of_forward(precoder, options, amplitude):
    b, b_hat = sht.HybridLink(BEAM, precoder, 2, **options)(100, 4.0)
    assert (b != b_hat).float().mean() == pytest.approx(erfc(amplitude * 10**0.2) / 2, rel=0.1)


def test_an_adaptive_link_loses_the_blocks_that_forward_does_not_send():
    assert not sht.AdaptiveLink(BEAM, [Silent(1, 1, 2)], [0.5])(2, 20.0).decoded.any()


def test_the_parts_of_a_link_must_agree_on_the_band():
    with pytest.raises(ValueError, match="needs channels"):
        sht.HybridLink(BEAM, sht.HybridPrecoder(1, 1, wideband=True), 2)(3, 0.0)
    band = sht.MmWaveChannel(2, 4, 1, carrier_frequency=1e9, frequencies=[0, 1e6])
    with pytest.raises(ValueError, match="`precoder` is narrowband"):
        sht.HybridLink(band, sht.HybridPrecoder(1, 1), 2)(3, 0.0)


def test_a_function_that_returns_a_real_and_an_imaginary_part_is_refused():
    h = torch.tensor(BEAM[None])
    with pytest.raises(ValueError, match=r"real \+ 1j \* imag"):
        sht.HybridLink(lambda _: (h.real, h.imag), sht.DigitalPrecoder(1), 2)(1, 0.0)


def test_the_ray_tracers_pair_is_refused_and_its_complex_types_are_taken():
    paths = line_of_sight((1, 4), (1, 2), [0, 0, 0], [10, 3, 1])
    precoder = sht.DigitalPrecoder(1, 2)
    for take in (
        lambda h: sht.MutualInformation()(h, 1.0),
        lambda h: precoder.design(h, 1.0),
        lambda h: sht.factorize(h, 1),
        lambda h: sht.HybridLink(h, precoder),
        lambda h: sht.HybridLink(lambda _: h, precoder)(1, 0.0),
    ):
        for given in (paths.cfr([0.0]), paths.cir()):
            with pytest.raises(ValueError, match=r"Dr.Jit.*out_type"):
                take(given)
    real, imag = (x.numpy()[0, :, 0, :, 0, 0] for x in paths.cfr([0.0]))
    expected = np.log2(1 + np.linalg.svd(real + 1j * imag)[1] ** 2 / 1e-8).sum()
    for out_type in ("numpy", "torch", "tf"):
        h = paths.cfr([0.0], out_type=out_type)[0, :, 0, :, 0, 0]
        assert sht.MutualInformation()(h, 1e-8).item() == pytest.approx(expected, rel=1e-4)
