"""The trainable precoder and the rate loss, with Keras's own fit, save and load."""

import subprocess
import sys
from types import SimpleNamespace

import keras
import numpy as np
import pytest
import tensorflow as tf
from sionna.phy import config

import sionna_hybrid as sh
from tests.reference import complex_normal
from tests.wideband_channels import through_lines

H = np.random.default_rng(0).normal(size=(3, 4, 8, 2)) @ [1, 1j]


def gaussian_rate(h_eff, no):
    singular_values = np.linalg.svd(h_eff, compute_uv=False)
    return np.log2(1 + singular_values**2 / np.reshape(no, (-1, 1))).sum(-1)


@pytest.mark.parametrize("size", [0.0, 1e-20, 30.0])
@pytest.mark.parametrize("phase_bits", [None, 1, 3])
@pytest.mark.parametrize("connectivity", ["full", "partial"])
def test_any_weights_give_a_feasible_precoder(connectivity, phase_bits, size):
    precoder = sh.TrainableHybridPrecoder(
        8, 2, 4, power=3, phase_bits=phase_bits, connectivity=connectivity
    )
    rng = np.random.default_rng(1)
    precoder.set_weights([size * rng.normal(size=w.shape) for w in precoder.weights])
    f_rf, f_bb, f = (matrix.numpy() for matrix in precoder.design())
    connected = np.ones((8, 4)) if connectivity == "full" else np.kron(np.eye(4), np.ones((2, 1)))
    np.testing.assert_allclose(np.abs(f_rf), connected / np.sqrt(connected.sum(0)), atol=1e-6)
    np.testing.assert_allclose(f, f_rf @ f_bb, atol=1e-6)
    assert np.linalg.norm(f) ** 2 == pytest.approx(3, rel=1e-5)
    if phase_bits:
        turns = np.exp(1j * 2**phase_bits * np.angle(f_rf[connected > 0]))
        np.testing.assert_allclose(turns, 1, atol=1e-4)


def test_spoilt_weights_do_not_pass_for_a_precoder():
    precoder = sh.TrainableHybridPrecoder(8, 2, 2)
    precoder.baseband.assign(np.full((2, 2, 2), np.nan))
    assert np.isnan(precoder.design().f).all()


def test_the_seed_sets_the_start():
    first, second = (sh.TrainableHybridPrecoder(8, 2, 2).design().f for _ in range(2))
    config.seed = 1
    np.testing.assert_array_equal(sh.TrainableHybridPrecoder(8, 2, 2).design().f, first)
    assert np.abs(first - second).max() > 0.1


def test_it_is_called_with_or_without_a_channel():
    precoder = sh.TrainableHybridPrecoder(8, 2, 2, precision="double")
    f, x = precoder.design().f.numpy(), H[..., :2]
    np.testing.assert_allclose(precoder(x), x @ f.T)
    np.testing.assert_allclose(precoder(x[:, 0], H, 0.1), x[:, 0] @ f.T)
    np.testing.assert_allclose(precoder(h=H), H @ f)
    np.testing.assert_allclose(precoder.design(H[None], 0.1).f, np.tile(f, (1, 3, 1, 1)))


def test_under_xla_a_bad_channel_spoils_its_own_item_alone():
    precoder = sh.TrainableHybridPrecoder(8, 2, 2)
    h = H * np.array([1, np.nan, 1])[:, None, None]
    x_tx = tf.function(precoder, jit_compile=True)(tf.ones([3, 2]), tf.constant(h))
    assert np.isnan(x_tx[1]).all()
    np.testing.assert_allclose(x_tx[2], precoder(np.ones(2)), atol=1e-6)


def test_the_gradient_on_the_grid_is_that_of_free_phases_at_the_rounded_point():
    coarse, free = (sh.TrainableHybridPrecoder(8, 2, 2, phase_bits=bits) for bits in (2, None))
    phases, baseband = coarse.get_weights()
    free.set_weights([np.round(phases / (np.pi / 2)) * (np.pi / 2), baseband])
    gradients = []
    for precoder in (coarse, free):
        with tf.GradientTape() as tape:
            value = sh.RateLoss()(1.0, precoder(h=H))
        gradients.append(tape.gradient(value, precoder.phases))
    assert np.abs(gradients[1]).max() > 0.01
    np.testing.assert_allclose(*gradients, atol=1e-5)


@pytest.mark.parametrize("hardware", [{}, {"connectivity": "partial", "phase_bits": 2}])
def test_it_starts_from_a_design(hardware):
    design = sh.HybridPrecoder(2, 2, **hardware).design(H[:1], 1.0)
    precoder = sh.TrainableHybridPrecoder(8, 2, 2, **hardware)
    precoder.start_from(design)
    np.testing.assert_allclose(precoder.design().f_rf, design.f_rf[0], atol=1e-6)
    np.testing.assert_allclose(precoder.design().f, design.f[0], atol=1e-6)


@pytest.mark.parametrize(
    ("f_rf", "f_bb", "cause"),
    [
        (np.full((8, 2), 8**-0.5), np.eye(2), "connectivity"),
        (np.ones((3, 8, 2)), np.eye(2), "single channel"),
        (np.kron(np.eye(2), np.full((4, 1), 0.5)), np.full((2, 2), np.inf), "finite"),
    ],
)
def test_a_design_that_does_not_fit_leaves_the_weights_alone(f_rf, f_bb, cause):
    precoder = sh.TrainableHybridPrecoder(8, 2, 2, connectivity="partial")
    before = precoder.design().f
    with pytest.raises(ValueError, match=cause):
        precoder.start_from(SimpleNamespace(f_rf=f_rf, f_bb=f_bb))
    np.testing.assert_array_equal(precoder.design().f, before)


@pytest.mark.parametrize(
    ("inputs", "cause"),
    [
        ({"x": np.ones(2)}, "`h` is None"),
        ({"x": np.ones((3, 3)), "h": H}, "num_streams"),
        ({"h": H[..., :4]}, "num_tx_ant"),
        ({"h": H * np.nan}, "`h` must be finite"),
        ({"h": H, "no": -1}, "`no` must be"),
    ],
)
def test_a_bad_input_is_named(inputs, cause):
    with pytest.raises(ValueError, match=cause):
        sh.TrainableHybridPrecoder(8, 2, 2, return_effective_channel=True)(**inputs)


def test_a_link_takes_it():
    link = sh.HybridLink(H, sh.TrainableHybridPrecoder(8, 2, 2), 2, block_length=32)
    np.testing.assert_array_equal(*link(3, 40.0))


@pytest.mark.parametrize(("precision", "tolerance"), [("single", 1e-5), ("double", 1e-12)])
def test_the_loss_is_minus_the_mean_rate_with_the_imaginary_parts(precision, tolerance):
    no, weights = np.array([0.1, 1, 10]), np.array([1.0, 0, 2])
    loss, rate = sh.RateLoss(precision=precision), gaussian_rate(H, no)
    assert float(loss(no, H)) == pytest.approx(-rate.mean(), rel=tolerance)
    assert float(loss(no[:, None], H, weights)) == pytest.approx(-rate @ weights / 3, rel=tolerance)


def test_the_loss_keeps_its_options_when_saved():
    loss = sh.RateLoss(1, "bicm", num_samples=64, precision="double", reduction="sum")
    copy = keras.losses.deserialize(keras.losses.serialize(loss))
    config.seed = 1
    expected = loss(4.0, H[..., :2])
    config.seed = 1
    assert copy(4.0, H[..., :2]) == expected


def test_fit_from_a_random_start_comes_within_two_per_cent_of_the_designed_precoder():
    h, no, steps = sh.MmWaveChannel(4, 8, 4)(1).numpy(), 4.0, 400
    precoder = sh.TrainableHybridPrecoder(8, 2, 2)
    channel = keras.Input((4, 8), dtype="complex64")
    model = keras.Model(channel, precoder(h=channel))
    optimizer = keras.optimizers.Adam(keras.optimizers.schedules.CosineDecay(0.3, steps))
    model.compile(optimizer, sh.RateLoss(2, num_samples=64), steps_per_execution=50)
    start = precoder.design().f
    model.fit(np.repeat(h, steps, 0), np.full(steps, no), batch_size=1, verbose=0)

    designed = sh.HybridPrecoder(2, 2, 2).design(h, no).f[0]
    precoders = np.stack([start, precoder.design().f, designed])
    before, after, target = sh.MutualInformation(2)(h @ precoders, no).numpy()
    assert before < 0.8 * target and after > 0.98 * target
    # Well short of QPSK's 4 bits, which any precoder would reach.
    assert target < 3.5


LOAD = """
import keras, numpy as np, sionna_hybrid
from sionna.phy import config
model = keras.saving.load_model("link.keras")
given = np.load("inputs.npz")
config.tf_rng.reset_from_seed(5)
np.savez("outputs.npz", *model([given["bits"], given["h"]]))
assert isinstance(model.loss[-1], sionna_hybrid.RateLoss)
"""


@pytest.mark.slow
def test_a_saved_model_gives_the_same_designs_in_a_new_process(tmp_path):
    bits, h = keras.Input((8,)), keras.Input((4, 8), dtype="complex64")
    x = sh.StreamMapper(2, 2)(bits)
    outputs = []
    for precoder in (
        sh.HybridPrecoder(2, 2, power=2, return_effective_channel=True),
        sh.TrainableHybridPrecoder(8, 2, 4, phase_bits=3, return_effective_channel=True),
    ):
        x_tx, h_eff = precoder(x, h, 0.5)
        outputs += [sh.ApplyChannel()(x_tx, h, 0.5), sh.MutualInformation()(h_eff, 0.5), h_eff]
    model = keras.Model([bits, h], outputs)
    model.compile("adam", [None] * 5 + [sh.RateLoss(2)])
    model.save(tmp_path / "link.keras")
    inputs = {"bits": np.float32(H[:, 0].real > 0), "h": np.complex64(H)}
    np.savez(tmp_path / "inputs.npz", **inputs)
    config.tf_rng.reset_from_seed(5)
    expected = model(list(inputs.values()))

    subprocess.run([sys.executable, "-c", LOAD], cwd=tmp_path, check=True)
    for loaded, output in zip(np.load(tmp_path / "outputs.npz").values(), expected, strict=True):
        np.testing.assert_allclose(loaded, output, atol=1e-5)


OFFSETS = np.linspace(-1e9, 2e9, 4)


@pytest.mark.parametrize("options", [{}, {"connectivity": "partial", "max_delay": 1e-8}])
def test_with_delays_it_starts_from_a_design_and_reports_its_settings(options):
    hardware = {"num_delays": 2, "frequencies": OFFSETS, **options}
    mask = np.repeat(np.eye(2, dtype=bool), 4, 0) if options else np.ones((8, 2), bool)
    phases, delays = 3 * complex_normal(8, 2).real, np.array([[0, 3e-10], [1e-10, 0]])
    f_rf, f_bb = through_lines(phases, delays, OFFSETS, mask), complex_normal(4, 2, 2, seed=1)
    layer = sh.TrainableHybridPrecoder(8, 2, 2, **hardware)
    layer.start_from(SimpleNamespace(f_rf=f_rf, f_bb=f_bb, phases=phases, delays=delays))
    saved = keras.saving.deserialize_keras_object(keras.saving.serialize_keras_object(layer))
    saved.set_weights(layer.get_weights())
    found, f = saved.design(complex_normal(3, 4, 2, 8), 1.0), f_rf @ f_bb
    np.testing.assert_allclose(
        found.f[2], f / np.linalg.norm(f, axis=(1, 2), keepdims=True), atol=1e-4
    )
    np.testing.assert_allclose(
        found.f_rf, through_lines(found.phases, found.delays, OFFSETS, mask), atol=1e-4
    )


def test_training_finds_the_delays_that_cancel_a_beams_squint():
    lags = np.arange(4) * 1.5e-10
    h = np.exp(2j * np.pi * np.outer(OFFSETS, lags))[:, None].astype(np.complex64)
    layer = sh.TrainableHybridPrecoder(4, 1, 1, num_delays=4, frequencies=OFFSETS, phase_bits=6)
    optimizer = keras.optimizers.Adam(0.03)

    @tf.function
    def step():
        with tf.GradientTape() as tape:
            loss = -tf.reduce_mean(abs(layer(h=h)) ** 2)
        optimizer.apply(tape.gradient(loss, layer.trainable_weights), layer.trainable_weights)
        return -loss

    layer.phases.assign(np.zeros((4, 1)))
    assert max(step() for _ in range(200)) > 0.98 * 4
    np.testing.assert_allclose(layer.design().delays[:, 0], lags, atol=2e-11)
    np.testing.assert_allclose(np.exp(64j * layer.design().phases.numpy()), 1, atol=1e-3)


def test_without_rf_chains_it_holds_any_precoder():
    layer, f = sh.TrainableHybridPrecoder(8, 2, None, power=4.0), complex_normal(8, 2)
    layer.start_from(SimpleNamespace(f=f))
    np.testing.assert_allclose(layer.design().f, 2 * f / np.linalg.norm(f), atol=1e-6)
