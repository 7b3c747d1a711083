"""Precoders whose baseband comes from a codebook, or from a sweep's pilots."""

import itertools

import keras
import numpy as np
import pytest
import tensorflow as tf
from sionna.phy import config
from sionna.phy.mimo import StreamManagement
from sionna.phy.ofdm import ResourceGrid

import sionna_hybrid as sh
from tests.reference import (
    adjoint,
    complex_normal,
    gaussian_rate,
    monte_carlo_rate,
    points,
    water_filling_rate,
)

# The second beam is close to the first, so entries differ in the power that they would send.
PHASES = 3 * complex_normal(8, 4, seed=1).real
PHASES[:, 1] = PHASES[:, 0] + 0.3 * PHASES[:, 1]
F_RF, TYPE_ONE = np.exp(1j * PHASES) / 8**0.5, sh.nr_codebook(2, 1, 2)
BEAMS = sh.dft_codebook(8, 1)


def candidates(f_rf, codebook=TYPE_ONE):
    """Each entry's precoder of power 1, `[count, ..., Nt, Ns]`."""
    f = np.stack([f_rf @ w for w in codebook])
    return f / np.linalg.norm(f, axis=(-2, -1), keepdims=True)


def linear_rate(h_eff, no):
    errors = np.linalg.inv(np.eye(h_eff.shape[-1]) + adjoint(h_eff) @ h_eff / no)
    return -np.log2(np.einsum("...ii->...i", errors).real).sum(-1)


def assert_among(f, options):
    """Each matrix of `f` is one of `options`, whose first axis lists them."""
    assert np.abs(options - np.asarray(f)).max((-2, -1)).min(0).max() < 1e-5


def on_grid(h, num_streams, num_rf_chains, **options):
    """The design `[batch, K, Nt, streams]` for `h` `[batch, users, K, Nr, Nt]`."""
    _, users, size = h.shape[:3]
    grid = ResourceGrid(1, size, 30e3, 1, users * num_streams)
    streams = StreamManagement([[1]] * users, users * num_streams)
    precoder = sh.OFDMHybridPrecoder(grid, streams, num_rf_chains, power=1.0, **options)
    return precoder.design(h.transpose(0, 1, 3, 4, 2)[:, :, :, None, :, None], 0.1).f.numpy()[
        :, 0, 0
    ]


@pytest.mark.parametrize(
    ("objective", "rate", "size"), [("gaussian", gaussian_rate, 2), ("rzf", linear_rate, 5)]
)
def test_each_subband_gets_the_entry_with_the_highest_rate(objective, rate, size):
    h, options = complex_normal(12, 5, 3, 8), 3**0.5 * candidates(F_RF)[:, None, None]
    precoder = sh.HybridPrecoder(
        2,
        4,
        objective=objective,
        power=3.0,
        wideband=True,
        analog=PHASES,
        baseband_codebook=TYPE_ONE,
        subcarriers_per_group=size,
    )
    precoder = keras.saving.deserialize_keras_object(keras.saving.serialize_keras_object(precoder))
    f, starts = precoder.design(h, 0.5).f.numpy(), range(0, 5, size)
    assert_among(f, options)
    np.testing.assert_array_equal(f, f[:, np.arange(5) // size * size])
    best = np.add.reduceat(rate(h @ options, 0.5), starts, -1).max(0)
    np.testing.assert_allclose(np.add.reduceat(rate(h @ f, 0.5), starts, -1), best, 1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(("rank", "objective"), [(1, "gaussian"), (3, "rzf"), (4, "gaussian")])
def test_a_digital_precoder_searches_a_large_codebook_over_a_wide_band(rank, objective):
    h, codebook = complex_normal(2, 1, 37, 4, 16), sh.nr_codebook(4, 2, rank)
    f = on_grid(
        h, rank, None, objective=objective, baseband_codebook=codebook, subcarriers_per_group=37
    )
    rate = linear_rate if objective == "rzf" else gaussian_rate
    best = rate(h[:, 0] @ codebook[:, None, None], 0.1).sum(-1).max(0)
    np.testing.assert_allclose(rate(h[:, 0] @ f, 0.1).sum(-1), best, 1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"num_delays": 2, "frequencies": [-1e9, 0, 1e9]}])
def test_designed_phases_get_their_best_entry(options):
    h = complex_normal(4, 3, 3, 8)
    precoder = sh.HybridPrecoder(2, 4, wideband=True, baseband_codebook=TYPE_ONE, **options)
    found = precoder.design(h, 0.5)
    best = gaussian_rate(h @ candidates(found.f_rf.numpy()), 0.5).max(0)
    np.testing.assert_allclose(gaussian_rate(h @ found.f.numpy(), 0.5), best, 1e-5)


@pytest.mark.slow
def test_past_channels_share_the_entry_with_the_highest_mean_rate():
    past, options = complex_normal(6, 5, 3, 2, 8), candidates(F_RF)[:, None, None, None]
    precoder = sh.HybridPrecoder(
        2, 4, wideband=True, analog=PHASES, baseband_codebook=TYPE_ONE, subcarriers_per_group=2
    )
    f = precoder.design(past, 0.5, ergodic=True).f.numpy()
    best = np.add.reduceat(gaussian_rate(past @ options, 0.5).sum(-2), [0, 2], -1).max(0)
    found = np.add.reduceat(gaussian_rate(past @ f[:, None], 0.5).sum(-2), [0, 2], -1)
    np.testing.assert_allclose(found, best, 1e-5)


@pytest.mark.slow
def test_an_entry_behind_a_calls_phases_is_scaled_to_the_antennas_limit():
    precoder = sh.HybridPrecoder(2, 4, baseband_codebook=TYPE_ONE, antenna_power=1 / 8)
    f = precoder.design(complex_normal(6, 2, 8), 0.5, f_rf=F_RF).f.numpy()
    np.testing.assert_allclose(np.sum(np.abs(f) ** 2, -1).max(-1), 1 / 8, 1e-5)
    assert_among(f / np.linalg.norm(f, axis=(1, 2), keepdims=True), candidates(F_RF)[:, None])


def test_an_entry_that_repeated_beams_cancel_is_never_sent():
    h = complex_normal(3, 1, 8) * np.array([1, 1, 0])[:, None, None]
    codebook = np.array([[[1], [-1]], [[1], [1j]]])
    found = sh.HybridPrecoder(1, 2, analog=PHASES[:, [0, 0]], baseband_codebook=codebook).design(
        h, 1
    )
    np.testing.assert_allclose(found.f_bb - codebook[1] / 2**0.5, 0, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["mi", "bicm"])
def test_an_alphabet_gets_the_entry_with_nearly_its_highest_rate(kind):
    # All of these are unitary, so the Gaussian rate cannot tell them apart.
    codebook = np.linalg.qr(complex_normal(8, 2, 2, seed=2)).Q / 2**0.5
    h = complex_normal(6, 2, 2) * [[2], [0.3]]
    f = sh.DigitalPrecoder(2, 2, kind, baseband_codebook=codebook).design(h, 0.2).f.numpy()
    assert_among(f, codebook[:, None])

    def rates(h_eff):
        return np.array([monte_carlo_rate(x, 0.2, points(2), kind, 8000) for x in h_eff])

    table = np.array([rates(h @ w) for w in codebook])
    # The search rates joint detection by an approximation, which may miss a close best.
    assert rates(h @ f).mean() > 0.99 * table.max(0).mean() > 1.02 * table.mean()


def test_an_alphabet_behind_a_linear_receiver_prefers_two_fair_streams_to_one_strong():
    codebook = np.array([[[1, 0], [0, 0], [0, 1], [0, 0]], [[0, 0], [1, 0], [0, 0], [0, 1]]])
    h = np.array([[100, 2, 0, 0], [0, 0, 0.1, 2]])
    for bits, index in [(None, 0), (2, 1)]:
        f = sh.DigitalPrecoder(2, bits, "rzf", baseband_codebook=codebook).design(h, 1.0).f
        np.testing.assert_allclose(f, codebook[index] / 2**0.5, atol=1e-6)


def user_rates(h, f):
    """`[batch, users]` over the band, for `f` `[batch, K, Nt, streams]`."""
    received, users = h @ f[:, None], h.shape[1]
    owners = np.arange(f.shape[-1]) // (f.shape[-1] // users)
    others = received * (owners != np.arange(users)[:, None])[:, None, None]
    return (gaussian_rate(received, 0.1) - gaussian_rate(others, 0.1)).sum(-1)


@pytest.mark.slow
@pytest.mark.parametrize(("users", "rank"), [(3, 1), (2, 2)])
def test_users_report_alone_and_a_sum_rate_leaves_none_a_better_entry(users, rank):
    h, codebook = complex_normal(10, users, 2, 2, 8), sh.nr_codebook(2, 1, rank)
    options, weights = candidates(F_RF, codebook) / users**0.5, [1, 3, 2][:users]
    common = {"objective": "gaussian", "analog": PHASES, "baseband_codebook": codebook}
    alone = on_grid(h, rank, 4, subcarriers_per_group=2, **common)
    own = np.stack(np.split(alone, users, -1), 1)
    best = gaussian_rate(h @ options[:, None, None, None], 0.1).sum(-1).max(0)
    np.testing.assert_allclose(gaussian_rate(h @ own, 0.1).sum(-1), best, 1e-5)

    joint = on_grid(
        h, rank, 4, subcarriers_per_group=2, allocation="sum-rate", user_weights=weights, **common
    )
    assert_among(np.stack(np.split(joint, users, -1)), options[:, None, None, None])
    total = user_rates(h, joint) @ weights
    assert np.all(total >= user_rates(h, alone) @ weights - 1e-4)
    for user, option in itertools.product(range(users), options):
        other = joint.copy()
        other[..., user * rank : (user + 1) * rank] = option
        assert np.all(user_rates(h, other) @ weights <= total + 1e-3)


@pytest.mark.parametrize("pilots", [None, 0, 2])
def test_a_design_sees_nothing_of_the_channel_but_what_its_beams_measured(pilots):
    rx, sent = sh.dft_codebook(4, 1), BEAMS[:, [1, 5]]
    seen = rx[:, [0, 2]] @ (3 * np.eye(2) + complex_normal(6, 2, 2) / 2) @ adjoint(sent)
    unseen = 0.3 * rx[:, [1, 3]] @ complex_normal(6, 2, 8, seed=1)
    sweep = sh.BeamSweep(
        BEAMS, 2, pilot_power=1e10, rx_codebook=rx, num_rx_beams=2, baseband_pilots=pilots
    )
    f = sh.HybridPrecoder(1, 2, analog=sweep).design(seen + unseen, 1.0).f.numpy()
    np.testing.assert_allclose(gaussian_rate(seen @ f, 1.0), water_filling_rate(seen, 1.0, 1), 1e-5)


def test_an_ergodic_sweep_of_both_ends_hears_all_samples():
    rx = sh.dft_codebook(4, 1)
    newest, usual = (np.outer(rx[:, i], BEAMS[:, j].conj()) for i, j in [(0, 1), (2, 5)])
    past = np.stack([newest, usual, usual])[None]
    precoder = sh.HybridPrecoder(1, 1, analog=sh.BeamSweep(BEAMS, 1, rx_codebook=rx))
    for found in (
        precoder.design(past, 1e-6, ergodic=True),
        sh.CSI(1e-3, 3, 1e-3).design(precoder, past, 1e-6),
    ):
        np.testing.assert_allclose(np.abs(adjoint(BEAMS[:, [5]]) @ found.f.numpy()), 1, 1e-5)


@pytest.mark.parametrize("option", [{"baseband_pilots": 1}, {"rx_codebook": BEAMS}])
def test_an_own_objective_cannot_see_past_what_a_sweep_measured(option):
    with pytest.raises(ValueError, match="own `objective` gets the whole channel"):
        sh.HybridPrecoder(1, 2, analog=sh.BeamSweep(BEAMS, 2, **option), objective=lambda *_: 0)


def test_noisy_pilots_cost_the_baseband_what_the_closed_form_says():
    # A matched beam on n ports, from pilots of a high SNR s, loses a share (n − 1) / s of its gain.
    config.seed = 1
    h = np.tile(BEAMS[:, [1, 5]].sum(1).conj(), (4000, 1, 1))
    sweep = sh.BeamSweep(BEAMS, 2, pilot_power=25.0, baseband_pilots=2)
    f = sh.HybridPrecoder(1, 2, analog=sweep).design(h, 1.0).f.numpy()
    assert 1 - np.mean(np.abs(h @ f) ** 2) / 2 == pytest.approx(1 / (2 * 25 * 2), rel=0.08)


@pytest.mark.slow
def test_a_baseband_from_pilots_does_not_see_the_later_symbols_of_a_slot():
    h = complex_normal(4, 2, 1, 1, 8, 3, 2)
    sweep = sh.BeamSweep(BEAMS, 2, pilot_power=1e12, baseband_pilots=1)
    grid, users = ResourceGrid(3, 2, 30e3, 1, 2), StreamManagement([[1]] * 2, 2)
    found = sh.OFDMHybridPrecoder(grid, users, 2, analog=sweep).design(h, 1e-5).f.numpy()
    # Zero-forcing for the first symbol, in all three.
    received = h[:, :, 0, 0, :, 0].transpose(0, 3, 1, 2)[:, None] @ found[:, 0]
    assert np.abs(received * (1 - np.eye(2))).max() < 1e-2 * np.abs(received).mean()


def what_networks_do(rank):
    beams = sh.dft_codebook(4, 2, polarizations=2)
    sweep = sh.BeamSweep(
        beams, 4, pilot_power=1e10, dual_polarized=True, chains_per_beam=2, baseband_pilots=1
    )
    codebook = sh.nr_codebook(2, 1, rank)
    return {"connectivity": "partial", "analog": sweep, "baseband_codebook": codebook}


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["grid", "xla"])
def test_subarrays_share_a_swept_beam_and_type_one_joins_them(mode):
    h = complex_normal(6, 2, 8)
    if mode == "grid":
        f = on_grid(h[:, None, None], 2, 4, objective="gaussian", **what_networks_do(2))[:, 0]
    else:
        design = sh.HybridPrecoder(2, 4, **what_networks_do(2)).design
        f = tf.function(design, jit_compile=True)(h, 0.1).f.numpy()
    beams = sh.dft_codebook(4, 2)
    strongest = np.sum(np.abs(h.reshape(6, 4, 4) @ beams) ** 2, 1).argmax(-1)
    f_rf = np.tile(beams.T[strongest], 2)[..., None] * np.repeat(np.eye(4), 2, 0)
    best = gaussian_rate(h @ candidates(f_rf), 0.1).max(0)
    np.testing.assert_allclose(gaussian_rate(h @ f, 0.1), best, 1e-4)


def noisy(num_beams=2, **options):
    return sh.BeamSweep(BEAMS, num_beams, baseband_pilots=0, **options)


def hybrid(codebook=TYPE_ONE, **options):
    return sh.HybridPrecoder(2, 4, baseband_codebook=codebook, **options)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: hybrid(TYPE_ONE[0]), r"\[count, ports, num_streams\]"),
        (lambda: hybrid(0 * TYPE_ONE), "none of them zero"),
        (lambda: hybrid(sh.nr_codebook(2, 1, 1)), "has rank 1"),
        (lambda: hybrid(sh.nr_codebook(4, 1, 2)), "8 ports, but needs one for each of the 4 RF"),
        (lambda: hybrid(objective=lambda f, h, no: f), "`objective` of your own"),
        (lambda: hybrid(refit_baseband=False), "`refit_baseband=False`"),
        (lambda: hybrid(wideband=True, allocation="max-min"), "'max-min'"),
        (lambda: hybrid(differentiable=True), "`baseband_codebook`"),
        (
            lambda: sh.DigitalPrecoder(2, baseband_codebook=TYPE_ONE).design(np.ones((2, 8)), 1),
            "each of the 8 antennas",
        ),
        (lambda: sh.HybridCombiner(2, 2, analog=noisy()), "for a precoder's sweep"),
        (lambda: sh.HybridPrecoder(2, 4, analog=noisy()), "sweeps for 2 beams"),
        (lambda: sh.HybridPrecoder(2, 2, connectivity="partial", analog=noisy()), "1 or more"),
    ],
)
def test_bad_input_is_refused_with_its_cause(build, message):
    with pytest.raises(ValueError, match=message):
        build()
