"""`CSI`: from the true channel's past to a design, and the pilots that it costs."""

import keras
import numpy as np
import pytest
import tensorflow as tf
from sionna.phy import config
from sionna.phy.mimo import StreamManagement
from sionna.phy.ofdm import ResourceGrid

import sionna_hybrid as sh
from tests.reference import adjoint, complex_normal, gaussian_rate

PAST = complex_normal(5, 3, 2, 6)
GRID = ResourceGrid(14, 4, 125e3, 1, 2, num_guard_carriers=(1, 0))
TWO_USERS = StreamManagement(np.ones((2, 1)), 2)


class Doubling:
    """An estimator whose work shows, and which notes what it is given."""

    num_pilots, pilot_power = 16, 4.0

    def __init__(self, wideband=False):
        self.wideband, self.calls = wideband, []

    def __call__(self, h, no):
        self.calls.append((h.numpy(), no.numpy()))
        return 2 * h


def matched(h, no):
    """Phases matched to each receive antenna, and the best baseband for one stream."""
    f_rf = np.exp(1j * np.angle(adjoint(h)))
    q = np.linalg.qr(f_rf)[0]
    f = q @ adjoint(np.linalg.svd(h @ q)[2])[..., :1]
    return f_rf, np.linalg.pinv(f_rf) @ f


def best_rate_behind(h, f_rf, no):
    gain = np.linalg.norm(h @ np.linalg.qr(f_rf)[0], 2, (-2, -1)) ** 2
    return np.log2(1 + gain / no)


def test_the_soundings_lie_a_period_apart_and_the_baseband_comes_last():
    np.testing.assert_allclose(sh.CSI(5e-3, 3, 2e-3, 1e-4).ages, [5e-3, 7e-3, 9e-3, 1e-4])
    np.testing.assert_array_equal(sh.CSI().ages, [0])


def test_one_sounding_gets_the_usual_design_on_its_estimate():
    precoder = sh.HybridPrecoder(1, 2)
    found = sh.CSI(1e-3, estimator=Doubling()).design(precoder, PAST[:, :1], 0.5)
    for ours, usual in zip(found[:3], precoder.design(2 * PAST[:, 0], 0.5), strict=False):
        np.testing.assert_array_equal(ours, usual)
    np.testing.assert_allclose(found.h_hat, 2 * PAST[:, 0], 1e-6)


@pytest.mark.slow
def test_several_soundings_get_one_design_for_their_mean_rate():
    precoder = sh.HybridPrecoder(1, 2)
    found = sh.CSI(1e-3, 3, 1e-3, estimator=Doubling()).design(precoder, PAST, 0.5)
    np.testing.assert_array_equal(found.f, precoder.design(2 * PAST, 0.5, ergodic=True).f)


@pytest.mark.slow
def test_several_soundings_of_a_band_serve_each_subcarrier_of_a_narrowband_precoder():
    past, no, precoder = complex_normal(2, 3, 3, 2, 6), np.ones((2, 3)), sh.DigitalPrecoder(1)
    found = sh.CSI(1e-3, 3, 1e-3).design(precoder, past, no)
    alone = precoder.design(past[:, :, 1], 1.0, ergodic=True)
    np.testing.assert_allclose(found.f[:, 1], alone.f, atol=1e-6)


@pytest.mark.parametrize("history", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_a_fresh_baseband_is_the_best_one_behind_the_old_phases(history):
    precoder, past = sh.HybridPrecoder(1, 2), PAST[:, : history + 1]
    found = sh.CSI(1e-3, history, 1e-3, 0.0).design(precoder, past, 0.5)
    slow = precoder.design(past[:, 0], 0.5)
    if history > 1:
        slow = precoder.design(past[:, :-1], 0.5, ergodic="analog")
    np.testing.assert_allclose(found.f_rf, slow.f_rf, atol=1e-6)
    rate = gaussian_rate(past[:, -1] @ found.f.numpy(), 0.5)
    np.testing.assert_allclose(rate, best_rate_behind(past[:, -1], slow.f_rf, 0.5), 1e-4)


def test_a_function_gets_the_newest_sounding_and_then_the_fresh_channel_behind_its_phases():
    precoder = sh.CustomPrecoder(matched, 1, framework="numpy")
    found = sh.CSI(1e-3, 3, 1e-3).design(precoder, PAST, 0.5)
    np.testing.assert_array_equal(found.f, precoder.design(PAST[:, 0], 0.5).f)
    f = sh.CSI(1e-3, 2, 1e-3, 0.0).design(precoder, PAST, 0.5).f.numpy()
    f_rf = matched(PAST[:, 0], 0.5)[0]
    np.testing.assert_allclose(f_rf @ np.linalg.pinv(f_rf) @ f, f, atol=1e-5)
    np.testing.assert_allclose(np.linalg.norm(f, axis=(1, 2)), 1, 1e-5)
    share = gaussian_rate(PAST[:, 2] @ f, 0.5) / best_rate_behind(PAST[:, 2], f_rf, 0.5)
    assert share.min() > 0.97


def test_a_digital_precoder_has_only_a_baseband_and_sounds_all_of_the_fresh_channel():
    precoder = sh.DigitalPrecoder(1)
    found = sh.CSI(1e-3, 2, 1e-3, 0.0, Doubling()).design(precoder, PAST, 0.5)
    np.testing.assert_array_equal(found.f, precoder.design(2 * PAST[:, 2], 0.5).f)


@pytest.mark.parametrize("in_graph", [False, True])
def test_a_digital_function_gets_its_fresh_channel_from_the_estimator_too(in_graph):
    def beam(h, no):
        row = adjoint(np.asarray(h)[:, :1])
        return row / np.linalg.norm(row, axis=1, keepdims=True)

    def design(past):
        csi = sh.CSI(1e-3, baseband_age=0.0, estimator=lambda h, no: h[..., ::-1])
        return csi.design(precoder, past, 0.5).f

    precoder = sh.CustomPrecoder(beam, 1, framework="numpy")
    f = (tf.function(design) if in_graph else design)(tf.constant(PAST[:, :2], tf.complex64))
    np.testing.assert_allclose(f, beam(PAST[:, 1, :, ::-1], 0.5), atol=1e-5)


def test_the_pilots_of_a_fresh_baseband_have_each_users_noise_over_the_estimators_power():
    config.seed = 1
    phases = np.angle(complex_normal(6, 3))
    precoder = sh.OFDMHybridPrecoder(GRID, TWO_USERS, 3, analog=phases)
    past, no = complex_normal(300, 2, 1, 1, 6, 2, 4), np.array([[0.1, 2.0]])
    h_hat = sh.CSI(1e-3, baseband_age=0.0, estimator=Doubling()).design(precoder, past, no).h_hat
    q = np.linalg.qr(np.exp(1j * phases), "complete")[0]
    seen, true = (np.moveaxis(x, 4, -1) @ q for x in (h_hat, past[..., 1:, :]))
    errors = np.mean(np.abs(seen - true)[..., :3] ** 2, (0, 2, 3, 4, 5, 6))
    np.testing.assert_allclose(errors, no[0] / Doubling.pilot_power, 0.06)
    np.testing.assert_allclose(seen[..., 3:], 0, atol=1e-5)


def test_on_a_grid_the_estimator_gets_each_users_effective_subcarriers_and_noise():
    estimator, past = Doubling(), complex_normal(2, 2, 1, 1, 6, 1, 4)
    no = np.array([[1.0, 2.0], [3.0, 4.0]])
    precoder = sh.OFDMHybridPrecoder(GRID, TWO_USERS, None)
    h_hat = sh.CSI(estimator=estimator).design(precoder, past, no).h_hat
    [(h, noise)] = estimator.calls
    np.testing.assert_allclose(h, np.moveaxis(past[..., 1:], -1, 2).reshape(4, 3, 1, 6), 1e-6)
    np.testing.assert_array_equal(noise, no.ravel())
    np.testing.assert_allclose(h_hat, 2 * past[..., [1, 1, 2, 3]], 1e-6)


@pytest.mark.parametrize(
    ("shape", "no", "items", "noise"),
    [
        ((2, 2, 1, 3), [1.0, 2.0], (2, 1, 1, 3), [1, 2]),
        ((2, 2, 2, 1, 3), [1.0, 2.0], (2, 2, 1, 3), [1, 2]),
        ((2, 2, 2, 1, 3), [[1.0, 2.0]], (2, 2, 1, 3), [[1, 2], [1, 2]]),
    ],
)
def test_a_wideband_estimator_always_gets_an_axis_of_subcarriers(shape, no, items, noise):
    estimator, past = Doubling(True), complex_normal(*shape)
    np.testing.assert_allclose(sh.CSI(0, 2, 1.0, estimator=estimator)(past, no), 2 * past, 1e-6)
    for h, given in estimator.calls:
        assert h.shape == items
        np.testing.assert_array_equal(given, noise)


def test_a_users_own_design_gets_the_keywords_that_it_takes_and_is_checked():
    class Averaging:
        num_streams, power, gain = 1, 1.0, 1.0

        def design(self, h, no, ergodic=False):
            f = tf.linalg.adjoint(tf.reduce_mean(h, 1) if ergodic else h)[..., :1]
            return type("Design", (), {"f": self.gain * f / tf.norm(f, axis=1, keepdims=True)})

    precoder, csi = Averaging(), sh.CSI(1e-3, 3, 1e-3)
    mean = PAST.mean(1)[:, 0].conj()
    expected = mean / np.linalg.norm(mean, axis=1, keepdims=True)
    np.testing.assert_allclose(csi.design(precoder, PAST, 1.0).f[..., 0], expected, atol=1e-6)
    with pytest.raises(ValueError, match="gave no `f_rf`"):
        sh.CSI(1e-3, 2, 1e-3, 0.0).design(precoder, PAST, 1.0)
    precoder.gain = 2.0
    with pytest.raises(ValueError, match="above its `power`"):
        csi.design(precoder, PAST, 1.0)


def test_pilots_are_counted_for_the_sounding_and_the_baseband_at_their_own_intervals():
    hybrid, digital = (sh.OFDMHybridPrecoder(GRID, TWO_USERS, chains) for chains in (4, None))
    csi, symbol = sh.CSI(1e-3, 4, 2e-3, 5e-4, Doubling()), 8e-6
    assert csi.num_pilots(hybrid) == (16, 4)
    assert csi.overhead(hybrid) == pytest.approx(16 * symbol / 2e-3 + 4 * symbol / 5e-4)
    assert csi.overhead(digital) == pytest.approx(16 * symbol / 5e-4)
    assert csi.overhead(sh.HybridPrecoder(1, 2), 1e-6) == pytest.approx(16 / 2000 + 2 / 500)
    assert sh.CSI(1e-3, 1, None, 0.0, Doubling()).overhead(hybrid) == pytest.approx(0.128 + 4 / 14)
    assert sh.CSI(estimator=Doubling()).overhead(hybrid) == 1
    assert sh.CSI(1e-3, baseband_age=0.0).overhead(hybrid) == 0
    uplink = sh.OFDMHybridCombiner(GRID, StreamManagement(np.ones((1, 3)), 1), 5)
    assert csi.num_pilots(uplink) == (4 * 3, 0)
    with pytest.raises(ValueError, match="`symbol_duration`"):
        csi.overhead(sh.HybridPrecoder(1, 2))


def test_a_link_is_no_precoder_to_count_pilots_for():
    link = sh.HybridLink(PAST[:, 0], sh.HybridPrecoder(1, 2), 2)
    for count in (sh.CSI().num_pilots, sh.CSI().overhead):
        with pytest.raises(ValueError, match="A link has its own method"):
            count(link)


def test_a_beam_sweep_sends_its_own_pilots_in_place_of_the_estimators():
    estimator, sweep = Doubling(), sh.BeamSweep(sh.dft_codebook(6, 2), 2, pilot_power=1e12)
    precoder, csi = sh.HybridPrecoder(1, 2, analog=sweep), sh.CSI(1e-3, estimator=estimator)
    found = csi.design(precoder, PAST[:, :1], 0.5)
    np.testing.assert_allclose(found.f_rf, sweep(PAST[:, 0], 0.5), atol=1e-6)
    assert not estimator.calls
    assert np.abs((found.h_hat - PAST[:, 0]) @ found.f_rf).min() > 1e-3
    assert csi.num_pilots(precoder) == (12 + 2, 0)
    assert sh.CSI(1e-3, baseband_age=0.0).num_pilots(precoder) == (12, 0)


def test_a_receiver_with_few_rf_chains_needs_the_basebands_pilots_several_times():
    def count(**receiver):
        csi = sh.CSI(1e-3, baseband_age=0.0, estimator=sh.CompressiveEstimator(8, **receiver))
        return csi.num_pilots(sh.HybridPrecoder(1, 2))

    assert count(num_rx_rf_chains=1, rx_array=(2, 2)) == (8, 2 * 4)
    assert count(num_rx_rf_chains=4, rx_array=sh.Panel(1, 3, "cross")) == (8, 2 * 2)
    with pytest.raises(ValueError, match="needs `rx_array`"):
        count(num_rx_rf_chains=1)


def test_rare_soundings_that_are_always_fresh_get_a_warning():
    with pytest.warns(UserWarning, match="half a period old"):
        sh.CSI(0.4, period=1.0, estimator=Doubling()).overhead(sh.HybridPrecoder(1, 2), 1e-5)


@pytest.mark.parametrize("baseband_age", [None, 0.0])
def test_a_sweep_with_pilots_for_the_baseband_gets_the_newest_sounding(baseband_age):
    sweep = sh.BeamSweep(sh.dft_codebook(6, 2), 2, baseband_pilots=1)
    precoder, found = sh.HybridPrecoder(1, 2, analog=sweep), []
    for history, places in [(1, [0, 2]), (2, [0, 1, 2])]:
        config.seed, csi = 1, sh.CSI(1e-3, history, 1e-3, baseband_age)
        found.append(csi.design(precoder, PAST[:, places[: len(csi.ages)]], 0.5).f)
    np.testing.assert_array_equal(*found)


def test_a_saved_csi_has_its_settings():
    config_of = keras.saving.serialize_keras_object
    csi = sh.CSI(1e-3, 3, 2e-3, 1e-4, precision="double")
    assert config_of(keras.saving.deserialize_keras_object(config_of(csi))) == config_of(csi)


@pytest.mark.parametrize(
    ("options", "past", "message"),
    [
        ({"age": -1.0}, PAST, "`age` must be"),
        ({"history": 0}, PAST, "`history` must be"),
        ({"history": 10**9, "period": 1.0}, PAST, "`history` must be"),
        ({"history": 3}, PAST, "`period` must give"),
        ({"history": 3, "period": 0.0}, PAST, "`period` must be"),
        ({"age": 1.0, "baseband_age": 2.0}, PAST, "at most `age`"),
        ({"estimator": "omp"}, PAST, "`estimator` must be"),
        ({"estimator": lambda h, no: h[..., :1]}, PAST[:, :1], "`estimator` gave shape"),
        ({}, PAST, "one channel for each of `csi.ages`"),
        ({}, PAST[:, 0], "`past` must have shape"),
        ({}, PAST[:, :1] * np.nan, "`past` must be finite"),
        ({}, np.ones((1,) * 7), "needs a `past` with"),
    ],
)
def test_knowledge_that_makes_no_sense_is_refused(options, past, message):
    with pytest.raises(ValueError, match=message):
        sh.CSI(**options).design(sh.DigitalPrecoder(1), past, 1.0)
