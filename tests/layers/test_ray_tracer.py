"""Sionna's ray tracer as a source of channels, and as the judge of the model's geometry."""

import numpy as np
import pytest
from sionna.phy import ofdm
from sionna.phy.mimo import StreamManagement

import sionna_hybrid as sh
from tests.ray_traced import CARRIER, line_of_sight

OFFSETS = [-1e6, 0.0, 1e6]
GRID, STREAMS = ofdm.ResourceGrid(1, 3, 1e6), StreamManagement([[1]], 1)
DIGITAL = sh.DigitalPrecoder(1, 2)

TAKERS = {
    "rate": lambda h: sh.MutualInformation()(h, 1.0),
    "loss": lambda h: sh.RateLoss()(1.0, h),
    "design": lambda h: sh.HybridPrecoder(1, 1).design(h, 1.0),
    "estimate": lambda h: DIGITAL([1.0], np.ones((2, 4)), 1.0, h_hat=h),
    "combiner": lambda h: sh.HybridCombiner(1, 1).design(h, 1.0),
    "channel": lambda h: sh.ApplyChannel()([1.0], h, 1.0),
    "OFDM design": lambda h: sh.OFDMHybridPrecoder(GRID, STREAMS, 1).design(h, 1.0),
    "OFDM rate": lambda h: sh.OFDMMutualInformation(GRID, STREAMS)(h, 1.0),
    "factorize": lambda h: sh.factorize(h, 1),
    "pattern": lambda h: sh.beam_pattern(h, 0.0),
    "plot": lambda h: sh.plot_beam_pattern(h),
    "transmit": lambda h: sh.HybridLink(np.ones((2, 4)), DIGITAL).transmit(h, 1.0),
    "link": lambda h: sh.HybridLink(h, DIGITAL),
    "sweep": lambda h: sh.sweep(h, {"a": DIGITAL}, [0.0], link=False),
    "model": lambda h: sh.SionnaChannel(lambda *_: (h, None))(1),
}
CALLERS = {
    "link's function": lambda h: sh.HybridLink(lambda _: h, DIGITAL)(1, 0.0),
    "adaptive link's function": lambda h: sh.AdaptiveLink(lambda _: h, [DIGITAL], [0.5])(1, 0.0),
    "sweep's function": lambda h: sh.sweep(lambda _: h, {"a": DIGITAL}, [0.0], link=False),
}


@pytest.fixture(scope="module")
def paths():
    return line_of_sight((1, 4), (1, 2), [0, 0, 0], [10, 3, 1])


@pytest.mark.parametrize("name", TAKERS | CALLERS)
def test_the_default_pair_is_refused_with_what_to_pass(paths, name):
    pair = paths.cfr(OFFSETS)
    link = tuple(part[0, :, 0, :, 0, 0] for part in pair)
    for given in (pair, link, [pair, pair], pair[0], paths.cir(), paths.cir()[0], paths.a):
        with pytest.raises(ValueError, match=r'Dr.Jit.*out_type="numpy"'):
            (TAKERS | CALLERS)[name](given)


@pytest.mark.parametrize("name", CALLERS)
@pytest.mark.parametrize("out_type", ["numpy", "tf"])
def test_a_function_that_returns_parts_or_an_impulse_response_is_refused(paths, name, out_type):
    parts = tuple(getattr(x[:, :, 0, :, 0, 0], out_type)() for x in paths.cfr(OFFSETS))
    with pytest.raises(ValueError, match=r"real \+ 1j \* imag"):
        CALLERS[name](parts)
    with pytest.raises(ValueError, match=r"impulse response.*paths.cfr"):
        CALLERS[name](paths.cir(out_type=out_type))


@pytest.mark.parametrize("out_type", ["numpy", "tf"])
def test_what_the_refusal_asks_for_has_the_rate_of_the_complex_channel(paths, out_type):
    real, imag = (x.numpy()[0, :, 0, :, 0] for x in paths.cfr(OFFSETS))
    gains = np.linalg.norm(real + 1j * imag, 2, axis=(0, 1)) ** 2
    expected, h = np.log2(1 + gains / 1e-8), paths.cfr(OFFSETS, out_type=out_type)

    band = np.asarray(h)[0, :, 0, :, 0].transpose(2, 0, 1)
    rates = sh.MutualInformation()(band @ sh.DigitalPrecoder(1).design(band, 1e-8).f, 1e-8)
    np.testing.assert_allclose(rates, expected, rtol=1e-4)
    precoder = sh.OFDMHybridPrecoder(GRID, STREAMS, 2, True)
    _, h_eff = precoder(np.ones((1, 1, 1, 1, 3)), h[None], 1e-8)
    rate = sh.OFDMMutualInformation(GRID, STREAMS)(h_eff, 1e-8)
    np.testing.assert_allclose(rate, expected.mean(), rtol=1e-4)
    with pytest.raises(ValueError, match="`h_eff` must be an array of numbers"):
        sh.MutualInformation()(paths.cir(out_type=out_type), 1.0)


@pytest.mark.parametrize(
    ("end", "shape", "distance"),
    [("rx", (1, 64), 1.0), ("rx", (4, 32), 1.0), ("rx", (4, 32), 100.0), ("tx", (2, 8), 0.1)],
)
def test_the_models_wavefront_is_that_of_a_traced_line_of_sight(end, shape, distance):
    rows, columns = shape
    sizes = {"num_rx_ant": 1, "num_tx_ant": 1, f"num_{end}_ant": rows * columns}
    band = {"carrier_frequency": CARRIER, "distances": distance, f"num_{end}_rows": rows}
    h, drawn = sh.MmWaveChannel(**sizes, num_paths=1, return_paths=True, **band)(2)
    # The ray tracer places an array by its centre, and the model by its first element.
    centre = np.array([0, columns - 1, 1 - rows]) / 4 * 299_792_458 / CARRIER
    angles = (-drawn.aoa, np.pi - drawn.zoa) if end == "rx" else (drawn.aod, drawn.zod)
    for own, azimuth, zenith in zip(h.numpy(), *map(np.ravel, angles), strict=True):
        level = np.sin(zenith)
        point = distance * np.array(
            [level * np.cos(azimuth), level * np.sin(azimuth), np.cos(zenith)]
        )
        ends = ((1, 1), shape, point, centre) if end == "rx" else (shape, (1, 1), centre, point)
        traced = line_of_sight(*ends).cfr([0.0], normalize_delays=False, out_type="numpy")
        # Its elements are numbered column by column.
        traced = traced.reshape(columns, rows).T
        assert abs(np.mean(np.exp(1j * np.angle(own.reshape(shape) * traced.conj())))) > 0.999
