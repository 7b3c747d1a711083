"""True time delays, in every layer that takes them."""

import functools

import numpy as np
import pytest
import tensorflow as tf
from sionna.phy import config
from sionna.phy.channel import subcarrier_frequencies
from sionna.phy.mimo import StreamManagement
from sionna.phy.ofdm import ResourceGrid

import sionna_hybrid as sh
from sionna_hybrid.design.band import Band, Score
from sionna_hybrid.design.maximize import evaluate
from sionna_hybrid.design.mode_rates import water_filled_rate
from sionna_hybrid.hardware.delays import DelayLines
from sionna_hybrid.hardware.description import Hardware
from tests.reference import adjoint, complex_normal, gaussian_rate, water_filling_rate
from tests.wideband_channels import CARRIER, offsets, steered_by_paths, through_lines

slow = pytest.mark.slow
WIDE = offsets(8, 0.2)
GRID = ResourceGrid(2, 12, 0.02 * CARRIER, 1, 2, num_guard_carriers=(1, 2), dc_null=True)
ON_GRID = subcarrier_frequencies(12, 0.02 * CARRIER, "double").numpy()
EFFECTIVE = np.array(GRID.effective_subcarrier_ind)
FULL = np.ones((64, 2), bool)


def channels(num_rx_ant=2, num_tx_ant=64, paths=2, frequencies=WIDE, count=8, **options):
    config.seed = 2
    band = {"carrier_frequency": CARRIER, "frequencies": frequencies, "delay_spread": 1e-9}
    h, found = sh.MmWaveChannel(num_rx_ant, num_tx_ant, paths, return_paths=True, **band | options)(
        count
    )
    return h.numpy(), found


@functools.cache
def precoder(num_delays=8, **options):
    return sh.HybridPrecoder(
        2, 2, wideband=True, num_delays=num_delays, frequencies=WIDE, **options
    )


def rate(h, design, no):
    return gaussian_rate(h @ design.f.numpy(), no).mean(-1)


@pytest.mark.parametrize("max_delay", [None, 3e-11])
def test_the_rates_gradient_agrees_with_finite_differences(max_delay):
    mask, frequencies = np.arange(7)[:, None] != [0, 3], tf.constant(WIDE[None] + 1e10)
    lines = DelayLines(Hardware(2, None, mask, 4, max_delay, frequencies[0]), 7)
    band = Band(tf.constant(complex_normal(1, 8, 2, 7)), np.ones((1, 8, 2)), frequencies)
    x, step = (complex_normal(1, 2 * (7 + 4), seed=seed).real for seed in (1, 2))

    def at(length):
        return evaluate(Score(lines, band, water_filled_rate), tf.constant(x + length * step))

    slope = (at(1e-6).value - at(-1e-6).value).numpy()[0] / 2e-6
    assert np.sum(at(0).gradient * step) == pytest.approx(slope, rel=1e-5)


@slow
@pytest.mark.parametrize("num_delays", [8, 32])
def test_from_the_channel_alone_it_matches_chains_that_know_the_true_paths(num_delays):
    band = offsets(32)
    h, paths = channels(4, 256, 4, band, 16)
    design = sh.HybridPrecoder(4, 4, wideband=True, num_delays=num_delays, frequencies=band).design(
        h, 10.0
    )
    beams = np.linalg.qr(steered_by_paths(paths.aod, 256, num_delays, band)).Q
    assert rate(h, design, 10.0).mean() > 0.999 * water_filling_rate(h @ beams, 10.0, 4).mean()


@slow
@pytest.mark.parametrize("options", [{"num_tx_rows": 4}, {"distances": (0.03, 0.1)}])
def test_it_needs_no_geometry(options):
    h, _ = channels(**options)
    design = precoder(32).design(h, 3.0)
    assert rate(h, design, 3.0).mean() > 0.985 * water_filling_rate(h, 3.0, 2).mean()


@slow
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"max_delay": 2e-11, "phase_bits": 2},
        {"connectivity": tuple((n < 41, n > 20) for n in range(64)), "allocation": "sum-rate"},
    ],
)
def test_the_settings_make_the_matrices_and_are_never_worse_than_no_delays(options):
    h, _ = channels()
    h[-1], h[-2] = 0, complex_normal(*h.shape[1:])
    design = precoder(**options).design(h, 3.0)
    mask = np.array(options.get("connectivity", FULL))
    expected = through_lines(design.phases, design.delays, WIDE, mask)
    np.testing.assert_allclose(design.f_rf, expected, atol=2e-5)
    np.testing.assert_allclose(design.f_rf @ design.f_bb, design.f, atol=1e-5)
    np.testing.assert_allclose(np.sum(np.abs(design.f) ** 2, (2, 3)).mean(1), 1, rtol=1e-4)
    assert np.min(design.delays) == 0
    assert float(np.max(design.delays)) <= options.get("max_delay", 1e-9)
    if "phase_bits" in options:
        np.testing.assert_allclose(np.exp(4j * design.phases.numpy()), 1, atol=1e-5)
    ours, plain = rate(h, design, 3.0), rate(h, precoder(None, **options).design(h, 3.0), 3.0)
    assert np.all(ours >= plain * (1 - 1e-5))
    assert ours[:-2].mean() > 1.05 * plain[:-2].mean()
    alone = precoder(**options).design(h[3], 3.0)
    np.testing.assert_array_equal(alone.delays, design.delays[3])


@slow
def test_an_alphabets_rate_gains_as_much_and_no_channel_loses():
    h, _ = channels()
    rates = []
    for num_delays in (16, None):
        design = precoder(num_delays, num_bits_per_symbol=2).design(h, 20.0)
        config.seed = 1
        rates.append(sh.MutualInformation(2)(h @ design.f, 20.0).numpy().mean(1))
    best = sh.MutualInformation(2)(h @ sh.DigitalPrecoder(2, 2).design(h, 20.0).f, 20.0)
    assert np.all(rates[0] > rates[1] - 0.02)
    assert rates[0].mean() > 0.97 * np.mean(best) > 1.1 * rates[1].mean()


@slow
def test_a_combiners_delays_hold_back_the_signal_and_its_noise_stays_white():
    h = adjoint(channels()[0])
    combiner = sh.HybridCombiner(2, 2, wideband=True, num_delays=32, frequencies=WIDE)
    design = combiner.design(h, 3.0)
    applied = through_lines(-design.phases, design.delays, WIDE, FULL)
    np.testing.assert_allclose(np.conj(design.w_rf), applied, atol=2e-5)
    np.testing.assert_allclose(adjoint(design.w) @ design.w - np.eye(2), 0, atol=1e-4)
    _, heard = combiner(h[..., 0], h, 3.0)
    assert gaussian_rate(heard, 3.0).mean() > 0.99 * gaussian_rate(h, 3.0).mean()


def two_users():
    """Their rows `[batch, K, 2, Nt]`, and the same as a slot of two symbols."""
    rows = channels(1, 64, 1, ON_GRID, 8)[0].reshape(4, 2, 12, 64).transpose(0, 2, 1, 3)
    return rows, np.repeat(rows.transpose(0, 2, 3, 1)[:, :, None, None, :, None], 2, 5)


@slow
@pytest.mark.parametrize("allocation", ["equal", "sum-rate"])
def test_an_ofdm_precoder_takes_its_frequencies_from_the_grid(allocation):
    (rows, h), x = two_users(), complex_normal(4, 1, 2, 2, 12)
    users = StreamManagement(np.ones((2, 1), int), 2)
    layers = [
        sh.OFDMHybridPrecoder(GRID, users, chains, True, num_delays=lines, allocation=allocation)
        for chains, lines in [(2, 32), (64, None)]
    ]
    design = layers[0].design(h, 3.0)
    f_rf = through_lines(design.phases, design.delays, ON_GRID, FULL)[:, 0]
    f = (f_rf[:, None] @ design.f_bb.numpy()[:, 0])[:, :, EFFECTIVE]
    x_tx, h_eff = layers[0](x, h, 3.0)
    sent = np.einsum("btkns,bstk->bntk", f, x[:, 0][..., EFFECTIVE])
    np.testing.assert_allclose(x_tx.numpy()[:, 0][..., EFFECTIVE], sent, atol=1e-4)
    heard = np.einsum("bkun,btkns->bustk", rows[:, EFFECTIVE], f)
    np.testing.assert_allclose(h_eff[:, :, 0, 0], heard, atol=1e-3)
    meter = sh.OFDMMutualInformation(GRID, users)
    assert np.sum(meter(h_eff, 3.0)) > 0.99 * np.sum(meter(layers[1](x, h, 3.0)[1], 3.0))


@slow
def test_a_scheduled_base_station_keeps_its_beams_over_the_band():
    _, h = two_users()
    users = StreamManagement(np.ones((2, 1), int), 2)
    power = np.zeros((4, 1, 2, 2, 12))
    power[:, :, 0, 0], power[:, :, 1, 1] = 1, 1
    h_eff = sh.HybridPrecodedChannel(GRID, users, 2, num_delays=32)(h, power).numpy()
    gains = np.sum(np.abs(h[:, :, 0, 0, :, 0][..., EFFECTIVE]) ** 2, 2)
    for user in range(2):
        assert np.all(np.abs(h_eff[:, user, 0, 0, user, user]) ** 2 > 0.95 * gains[:, user])


@slow
def test_an_ofdm_combiner_gives_a_smooth_channel_with_or_without_the_nulled_subcarriers():
    columns = channels(2, 64, 2, ON_GRID, 4, delay_spread=0)[0].conj()
    h = columns.transpose(0, 3, 2, 1)[:, None, :, None, :, None]
    y = np.repeat(h[:, :, :, 0, 0], 2, 3)
    combiner = sh.OFDMHybridCombiner(GRID, StreamManagement([[1]], 2), 2, num_delays=32)
    z, seen = (x.numpy() for x in combiner(y, h, 1.0))
    np.testing.assert_allclose(z[:, :, :, :1], seen[:, :, :, 0, 0], atol=1e-4)
    np.testing.assert_allclose(
        combiner(y, h[..., EFFECTIVE], 1.0)[1], seen[..., EFFECTIVE], atol=1e-4
    )
    assert np.sum(np.abs(seen[..., EFFECTIVE]) ** 2) > 0.95 * np.sum(np.abs(h[..., EFFECTIVE]) ** 2)
    w_bb = combiner.design(h, 1.0).w_bb.numpy()
    np.testing.assert_allclose(w_bb, adjoint(w_bb), atol=1e-5)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: sh.HybridPrecoder(2, 2, num_delays=4, frequencies=WIDE), "`wideband=True`"),
        (lambda: sh.HybridCombiner(2, 2, wideband=True, num_delays=4), "`frequencies`"),
        (lambda: precoder(-1), "`num_delays`.*-1"),
        (lambda: precoder(max_delay=-1.0), "`max_delay`"),
        (lambda: precoder(method="omp"), "finds no delays"),
        (lambda: precoder(refit_baseband=False), "`refit_baseband`"),
        (lambda: precoder().design(np.ones((7, 2, 16)), 1.0), "8 values.*7 subcarriers"),
        (lambda: precoder(connectivity="partial").design(np.ones((8, 2, 8)), 1), "is 8.*here 4"),
        (lambda: ofdm(frequencies=WIDE), "8 values.*12 subcarriers"),
        (lambda: ofdm(subcarriers_per_group=2), "`subcarriers_per_group`"),
    ],
)
def test_delays_that_cannot_work_are_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def ofdm(**options):
    return sh.OFDMHybridPrecoder(GRID, StreamManagement([[1]], 2), 2, num_delays=2, **options)
