"""`MmWaveChannel` over a band and in the near field."""

import numpy as np
import pytest
import scipy.stats
from sionna.phy import config

import sionna_hybrid as sh
from tests.reference import adjoint
from tests.wideband_channels import CARRIER, direct_response, offsets

BAND = {"carrier_frequency": CARRIER, "frequencies": offsets(3), "delay_spread": 1e-9}


def drawn(*sizes, count=3, **options):
    config.seed = 3
    h, paths = sh.MmWaveChannel(*sizes, return_paths=True, **options)(count)
    return h.numpy(), type(paths)(*map(np.asarray, paths))


@pytest.mark.parametrize(
    ("tx_shape", "options", "tolerance"),
    [
        ((1, 1024), BAND | {"distances": (99.0, 100.0)}, 3e-6),
        ((1, 1024), BAND | {"distances": (0.5, 2.0), "precision": "double"}, 1e-9),
        ((8, 16), BAND | {"distances": (0.05, 0.2), "num_rays": 2}, 3e-6),
        ((8, 16), BAND, 1e-5),
        ((1, 256), {"carrier_frequency": CARRIER, "distances": 3.0}, 3e-6),
    ],
)
def test_the_channel_is_the_sum_over_the_elements_own_distances(tx_shape, options, tolerance):
    num_ant, frequencies = tx_shape[0] * tx_shape[1], options.get("frequencies", np.zeros(1))
    h, p = drawn(4, num_ant, 3, num_rx_rows=2, num_tx_rows=tx_shape[0], **options)
    rx = direct_response((2, 2), -p.aoa, np.pi - p.zoa, p.rx_distances, frequencies).conj()
    tx = direct_response(tx_shape, p.aod, p.zod, p.tx_distances, frequencies)
    gains = p.gains[:, None] * np.exp(-2j * np.pi * frequencies[:, None] * p.delays[:, None])
    expected = rx * gains[:, :, None] @ adjoint(tx) * np.sqrt(4 * num_ant / gains.shape[-1])
    np.testing.assert_allclose(h, expected.reshape(h.shape), atol=tolerance)
    np.testing.assert_allclose(p.tx_responses, tx[:, len(frequencies) // 2], atol=tolerance)


def test_a_narrow_band_from_far_away_tends_to_the_plain_channel_of_the_same_seed():
    plain, paths = drawn(4, 64, 3, num_tx_rows=2, precision="double")
    assert len(paths) == 7
    errors = []
    for size in (1e-2, 1e-4, 1e-6):
        band = BAND | {"frequencies": offsets(3, size / 100), "distances": 1 / size}
        h, _ = drawn(4, 64, 3, num_tx_rows=2, precision="double", **band | {"delay_spread": 1e-11})
        errors.append(np.abs(h - plain[:, None]).max())
    np.testing.assert_allclose(np.divide(errors[1:], errors[:-1]), 0.01, rtol=0.05)


def test_delays_are_exponential_and_distances_uniform_and_a_clusters_rays_share_them():
    h, p = drawn(1, 2, 2, count=2000, num_rays=2, distances=(2, 20), **BAND)
    assert np.mean(np.abs(h) ** 2) == pytest.approx(1, abs=0.05)
    for values, law in [
        (p.delays, scipy.stats.expon(0, 1e-9)),
        (p.rx_distances, scipy.stats.uniform(2, 18)),
        (p.tx_distances, scipy.stats.uniform(2, 18)),
    ]:
        np.testing.assert_array_equal(values[:, ::2], values[:, 1::2])
        assert scipy.stats.kstest(values[:, ::2].ravel(), law.cdf).pvalue > 0.001


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"frequencies": [0, 1e9]}, "`carrier_frequency` is missing"),
        ({"distances": (1, 2)}, "`carrier_frequency` is missing"),
        ({"delay_spread": 1e-9}, "`delay_spread`.*`frequencies`"),
        (BAND | {"frequencies": CARRIER + offsets(3)}, "must be offsets"),
        (BAND | {"frequencies": [np.nan]}, "`frequencies` must hold finite"),
        (BAND | {"frequencies": np.ones((2, 2))}, "`frequencies` must have one axis"),
        (BAND | {"distances": (3, 2)}, "`distances` must be"),
        (BAND | {"distances": (0, 2)}, "`distances` must be"),
    ],
)
def test_a_band_or_a_distance_that_makes_no_sense_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        sh.MmWaveChannel(2, 4, 2, **options)


def test_the_conjugate_of_a_matched_combiner_is_focused_on_the_source():
    h, p = drawn(64, 1, 1, count=1, carrier_frequency=CARRIER, distances=0.1)
    w = h[0] / np.linalg.norm(h)
    gain = sh.beam_pattern(w.conj(), -p.aoa, distance=0.1, carrier_frequency=CARRIER)
    np.testing.assert_allclose(gain, 64, rtol=1e-4)
