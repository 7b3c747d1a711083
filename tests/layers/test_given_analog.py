import keras
import numpy as np
import pytest
import tensorflow as tf
from sionna.phy.mimo import StreamManagement
from sionna.phy.ofdm import ResourceGrid

import sionna_hybrid as sh
from tests.reference import complex_normal, gaussian_rate, water_filling_rate

H, PHASES = complex_normal(5, 3, 8), 3 * complex_normal(8, 3, seed=1).real


def best_rate(phases, h=H):
    return water_filling_rate(h @ np.linalg.qr(np.exp(1j * phases)).Q, 0.5, 2)


class Phases(keras.layers.Layer):
    def __init__(self):
        super().__init__(dtype="float64")
        self.phases = self.add_weight(PHASES.shape, lambda shape, dtype: PHASES)

    def call(self, h, no):
        return tf.convert_to_tensor(self.phases)


@pytest.mark.parametrize("analog", [PHASES, (1 + PHASES**2) * np.exp(1j * PHASES)])
@pytest.mark.parametrize("wideband", [False, True])
def test_given_phases_are_kept_and_get_the_best_baseband(analog, wideband):
    precoder = sh.HybridPrecoder(2, 3, analog=analog, wideband=wideband)
    saved = keras.saving.serialize_keras_object(precoder)
    found = keras.saving.deserialize_keras_object(saved).design(H, 0.5)
    np.testing.assert_allclose(found.f_rf - np.exp(1j * PHASES) / 8**0.5, 0, atol=1e-6)
    np.testing.assert_allclose(gaussian_rate(H @ found.f.numpy(), 0.5), best_rate(PHASES), 1e-5)


def test_a_layers_weights_get_the_gradient_of_the_best_rate():
    precoder = sh.HybridPrecoder(2, 3, analog=Phases(), precision="double")
    with tf.GradientTape() as tape:
        h_eff = H @ precoder.design(H, 0.5).f
        rate = tf.reduce_sum(sh.MutualInformation(precision="double")(h_eff, 0.5))
    (gradient,), turn = tape.gradient(rate, precoder.trainable_weights), PHASES[::-1]
    slope = np.sum(best_rate(PHASES + 1e-5 * turn) - best_rate(PHASES - 1e-5 * turn)) / 2e-5
    assert np.sum(gradient * turn) == pytest.approx(slope, rel=1e-5)


def test_a_sweep_finds_the_paths_and_passes_over_their_neighbours():
    beams = sh.dft_codebook(16)
    h = np.array([[3.0], [1.0]]) * beams[:, [9, 40]].T.conj()
    np.testing.assert_allclose(sh.BeamSweep(beams, 2)(h, 1e-6), beams[:, [9, 40]], atol=1e-6)
    band = sh.BeamSweep(beams, 2, wideband=True)(h[:, None], 1e-6)
    np.testing.assert_allclose(band, beams[:, [9, 40]], atol=1e-6)


def test_a_sweep_errs_as_often_as_noncoherent_detection_of_two_orthogonal_signals():
    beams = sh.dft_codebook(2, 1)
    chosen = sh.BeamSweep(beams, 1, pilot_power=3.0)(np.tile(beams[:, :1].T, (20000, 1, 1)), 1.5)
    assert np.mean(chosen.numpy()[:, 1].real < 0) == pytest.approx(np.exp(-1) / 2, abs=0.01)


def test_a_planar_codebook_holds_a_beam_for_any_path_of_the_channel_model():
    h = sh.MmWaveChannel(1, 32, 1, num_tx_rows=4)(100).numpy()[:, 0]
    beams = sh.dft_codebook((4, 8), 8)
    assert beams.shape == (32, 2048)
    assert np.min(np.abs(h @ beams).max(1) / np.linalg.norm(h, axis=1)) > 0.985


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: sh.HybridPrecoder(2, 2, analog=PHASES), "`analog` has 3 columns"),
        (lambda: sh.HybridPrecoder(2, 3, analog=PHASES * np.nan), "`analog` must be finite"),
        (lambda: sh.HybridPrecoder(2, 3, analog=tf.Variable(PHASES)), "give a layer"),
        (lambda: sh.HybridPrecoder(2, 3, analog=PHASES, method="omp"), "keep their defaults"),
        (lambda: sh.HybridPrecoder(2, 3, analog=PHASES[:6]).design(H, 1), r"end in \(8, 3\)"),
        (lambda: sh.BeamSweep(PHASES, 4), "`num_beams`"),
        (lambda: sh.BeamSweep(PHASES[:6], 2)(H, 1), "rows of `codebook`"),
        (lambda: sh.dft_codebook((64, 64)), "Lower `oversampling`"),
    ],
)
def test_bad_input_is_refused_with_its_cause(build, message):
    with pytest.raises(ValueError, match=message):
        build()


@pytest.mark.slow
def test_behind_zero_forcing_the_phases_get_their_whole_gradient_too():
    grid, users = ResourceGrid(1, 1, 30e3), StreamManagement([[1]] * 3, 3)
    h, meter = (
        H.reshape(5, 3, 1, 1, 8, 1, 1),
        sh.OFDMMutualInformation(grid, users, precision="double"),
    )

    def sum_rate(phases):
        precoder = sh.OFDMHybridPrecoder(
            grid, users, 3, True, analog=lambda h, no: phases, precision="double"
        )
        return tf.reduce_sum(meter(precoder(np.zeros((1, 1, 3, 1, 1)), h, 1.0)[1], 1.0))

    phases, turn = tf.constant(PHASES), PHASES[::-1]
    with tf.GradientTape() as tape:
        tape.watch(phases)
        rate = sum_rate(phases)
    slope = (sum_rate(phases + 1e-5 * turn) - sum_rate(phases - 1e-5 * turn)) / 2e-5
    assert np.sum(tape.gradient(rate, phases) * turn) == pytest.approx(float(slope), rel=1e-5)


def test_a_subclass_may_use_the_names_of_newer_options():
    class Mine(sh.HybridPrecoder):
        def __init__(self):
            super().__init__(2, 4)
            self.dictionary = sh.dft_codebook(4)

    rates = gaussian_rate(H @ Mine().design(H, 0.5).f.numpy(), 0.5)
    np.testing.assert_allclose(rates, water_filling_rate(H, 0.5, 2), 1e-4)
