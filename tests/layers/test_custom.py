"""A user's function is a precoder, and no user's design sends what a transmitter cannot."""

from types import SimpleNamespace

import keras
import numpy as np
import pytest
import tensorflow as tf
from scipy.special import erfc
from sionna.phy.mimo import StreamManagement
from sionna.phy.ofdm import ResourceGrid, RZFPrecoder
from sionna.phy.utils import sim_ber

import sionna_hybrid as sh
from tests.reference import adjoint, complex_normal

H, BAND = complex_normal(5, 2, 4), complex_normal(5, 3, 2, 4)
BEAM = np.exp(1j * np.arange(4))[None] / 2
QPSK_BER = pytest.approx(erfc(10**0.2) / 2, rel=0.1)
PHASES = np.exp(1j * np.arange(8.0) ** 2).reshape(4, 2)


def unit(f):
    return f / np.linalg.norm(f, axis=(-2, -1), keepdims=True)


def matched(h, no):
    return unit(h[..., :1, :].conj().swapaxes(-1, -2))


def matched_phases(h, no):
    return np.exp(1j * np.angle(matched(h, no))), np.full((1, 1), 0.5)


def matched_in_tensorflow(h, no):
    f = tf.linalg.adjoint(h[:, :1])
    return f / tf.norm(f, axis=1, keepdims=True)


def reads_its_tensors(h, no):
    return tf.constant(matched(h.numpy(), no))


def one_by_one(h, no):
    return [matched(x, None) for x in h]


FUNCTIONS = [matched, matched_phases, matched_in_tensorflow, reads_its_tensors, one_by_one]


class Duck:
    num_streams, power, num_bits_per_symbol = 1, 1.0, 2

    def __init__(self, function, **attributes):
        vars(self).update(attributes, function=function)

    def design(self, h, no):
        found = self.function(np.asarray(h), no)
        if isinstance(found, tuple):
            return SimpleNamespace(f_rf=found[0], f=found[0] @ found[1])
        return SimpleNamespace(f=found)


@pytest.mark.parametrize("function", FUNCTIONS)
@pytest.mark.parametrize("graph", [False, True])
def test_a_matched_filter_has_the_closed_form_ber(function, graph):
    link = sh.HybridLink(BEAM, sh.CustomPrecoder(function, 1), 2)
    assert np.mean(np.not_equal(*(tf.function(link) if graph else link)(100, 4.0))) == QPSK_BER


@pytest.mark.slow
def test_numpy_runs_in_sim_bers_graph_mode_and_only_tensorflow_under_xla():
    def ber(function, mode):
        link = sh.HybridLink(BEAM, sh.CustomPrecoder(function, 1), 2)
        return float(sim_ber(link, [4.0], 100, 1, graph_mode=mode, verbose=False)[0][0])

    assert ber(matched_phases, "graph") == QPSK_BER
    assert ber(matched_in_tensorflow, "xla") == QPSK_BER
    with pytest.raises(ValueError, match=r"XLA can compile only.*graph_mode"):
        ber(matched, "xla")


@pytest.mark.parametrize("function", FUNCTIONS)
@pytest.mark.parametrize("count", [2, 5])
def test_the_call_sends_the_design_for_the_estimate(function, count):
    h, h_hat, x = H[:count], np.exp(1j * H[:count].real), complex_normal(count, 7, 1)
    precoder = sh.CustomPrecoder(function, 1, return_effective_channel=True)
    x_tx, h_eff = precoder(x, h, 1.0, h_hat=h_hat)
    np.testing.assert_allclose(x_tx, x @ matched(h_hat, 1).swapaxes(1, 2), atol=1e-5)
    np.testing.assert_allclose(h_eff, h @ matched(h_hat, 1), atol=1e-5)


def test_the_function_gets_one_batch_axis_and_its_own_copy_once():
    seen = []

    def function(h, no):
        seen.append((type(h), h.shape, no.shape))
        h[:] = 0
        return PHASES * [3, 0.1], np.eye(2) / 10

    h = tf.constant(BAND.reshape(5, 1, 3, 2, 4), tf.complex64)
    design = sh.CustomPrecoder(function, 2, wideband=True).design(h, 1.0)
    assert seen == [(np.ndarray, (5, 3, 2, 4), (5, 3))]
    assert np.abs(h).min() > 0
    assert (design.f_rf.shape, design.f.shape) == ((5, 1, 1, 4, 2), (5, 1, 3, 4, 2))
    np.testing.assert_allclose(design.f_rf[0, 0, 0], PHASES / 2, atol=1e-6)
    np.testing.assert_allclose(design.f_rf @ design.f_bb, design.f, atol=1e-6)
    np.testing.assert_allclose(design.f[0, 0, 0], PHASES * [0.3, 0.01], atol=1e-6)


def test_a_graph_calls_numpy_anew_each_time():
    rng = np.random.default_rng(0)
    precoder = sh.CustomPrecoder(lambda h, no: unit(rng.normal(size=(4, 1))), 1)
    design = tf.function(lambda: precoder.design(H, 1.0).f)
    assert not np.allclose(design(), design())


def test_a_fault_in_the_function_is_its_own_error():
    with pytest.raises(ZeroDivisionError):
        sh.CustomPrecoder(lambda h, no: h.conj() * (1 / 0), 1).design(H, 1.0)


FAULTS = {
    "squared norm of up to 4, above its `power`, 1": lambda h, no: 2 * matched(h, no),
    "squared norm of up to 1.002": lambda h, no: 1.001 * matched(h, no),
    "squared norm of up to 16": lambda h, no: (np.ones((4, 1)), np.full((1, 1), 2)),
    "`f` with NaN": lambda h, no: np.nan * matched(h, no),
    r"`f` of shape \(5, 1, 4\)": lambda h, no: adjoint(matched(h, no)),
    r"`f` of shape \(3, 4, 1\)": lambda h, no: matched(h, no)[:3],
    "without constant modulus": lambda h, no: (matched(h, no), np.ones((1, 1))),
}
USES = {
    "link": lambda precoder, h: sh.HybridLink(h, precoder, 2).transmit(h, 1.0),
    "adaptive": lambda precoder, h: sh.AdaptiveLink(h, [precoder], [0.5]).transmit(h, 1.0),
    "sweep": lambda precoder, h: sh.sweep(h, {"mine": precoder}, 0, link=False, bicm=False),
}


def custom(function, **options):
    return sh.CustomPrecoder(function, 1, num_bits_per_symbol=2, **options)


def subclass(function, **options):
    class Own(sh.HybridPrecoder):
        def design(self, h, no):
            return Duck(function).design(h, no)

    return Own(1, 1, 2, **options)


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("make", [custom, Duck, subclass])
@pytest.mark.parametrize("use", USES)
def test_a_design_that_cannot_be_sent_is_refused_everywhere(fault, make, use):
    with pytest.raises(ValueError, match=("'mine'.*" if use == "sweep" else "") + fault):
        USES[use](make(FAULTS[fault]), H)


@pytest.mark.parametrize("make", [custom, Duck, subclass])
@pytest.mark.parametrize("use", ["link", "sweep"])
def test_a_band_has_one_analog_part_and_a_limit_on_its_mean_power(make, use):
    options = {} if make is Duck else {"wideband": True}
    with pytest.raises(ValueError, match="differs between subcarriers"):
        USES[use](make(matched_phases, **options), BAND)
    shares = np.sqrt([2.5, 0.5, 0])[:, None, None]
    USES[use](make(lambda h, no: shares * matched(h, no), **options), BAND)
    with pytest.raises(ValueError, match=r"of up to 1\.21"):
        USES[use](make(lambda h, no: 1.1 * shares * matched(h, no), **options), BAND)


def test_masks_rounding_and_less_power_pass_and_nothing_is_scaled():
    f_rf = PHASES * [[1, 0], [1, 0], [1, 1], [0, 1]]
    for amplitude in (0.5, 1.0004):
        f_bb = amplitude * np.ones((2, 1)) / np.linalg.norm(f_rf.sum(1))
        for make in (custom, Duck):
            h_eff = USES["link"](make(lambda h, no, f_bb=f_bb: (f_rf, f_bb)), H).h_eff
            np.testing.assert_allclose(h_eff, H @ f_rf @ f_bb, atol=1e-5)


def test_our_delay_lines_pass_in_a_subclass_and_in_a_wrapper():
    class Own(sh.HybridPrecoder):
        def design(self, h, no):
            return super().design(h, no)

    own = Own(1, 1, wideband=True, num_delays=2, frequencies=[-1e9, 0, 1e9], max_delay=1e-9)
    design = own.design(BAND, 1.0)
    assert np.ptp(np.angle(design.f_rf), axis=1).max() > 0.1
    for precoder in (own, SimpleNamespace(design=own.design, num_streams=1, power=1.0)):
        np.testing.assert_allclose(USES["link"](precoder, BAND).h_eff, BAND @ design.f, atol=1e-5)


@pytest.mark.slow
def test_too_much_power_is_an_error_in_a_graph_and_under_xla_nan_for_that_item():
    def loud(h, no):
        return matched_in_tensorflow(h, no) * tf.cast(no, h.dtype)[:, None, None]

    class Own(sh.DigitalPrecoder):
        def design(self, h, no):
            return SimpleNamespace(f=loud(h, no))

    no, h = tf.constant([1.0, 2.0, 0.5, 1.0, 1.0]), tf.constant(H, tf.complex64)
    for precoder in (custom(loud), Own(1), custom(lambda h, no: 2 * matched(h, no))):
        transmit = sh.HybridLink(H, precoder, 2).transmit
        with pytest.raises(tf.errors.InvalidArgumentError, match="above its `power`"):
            tf.function(transmit)(h, no)
    for precoder in (custom(loud), Own(1)):
        transmit = tf.function(sh.HybridLink(H, precoder, 2).transmit, jit_compile=True)
        assert list(np.isnan(transmit(h, no).b_hat).all(1)) == [False, True, False, False, False]


@pytest.mark.parametrize("graph", [False, True])
def test_a_layers_weights_train_to_the_matched_filter(graph):
    class Phases(keras.layers.Layer):
        def build(self):
            self.angles = self.add_weight(shape=(4, 1), initializer="zeros")

        def call(self, h, no):
            return tf.exp(tf.complex(0.0, 1.0 * self.angles)), tf.constant([[0.5]])

    precoder = sh.CustomPrecoder(Phases(), 1, return_effective_channel=True)

    def step():
        with tf.GradientTape() as tape:
            gain = tf.reduce_sum(tf.abs(precoder([1.0], BEAM, 1.0)[1]))
        [weight] = precoder.trainable_variables
        weight.assign_add(2 * tape.gradient(gain, weight))
        return gain

    run = tf.function(step) if graph else step
    gains = [float(run()) for _ in range(30)]
    assert gains[0] < 0.6
    assert gains[-1] == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("graph", [False, True])
@pytest.mark.parametrize("num_tx", [1, 2])
def test_zero_forcing_on_a_grid_is_sionnas(num_tx, graph):
    def zero_forcing(h, no):
        assert no.shape == h.shape[:3] == (3 * num_tx, 2, 2 * 5)
        f = np.linalg.pinv(h[:, :, :, 0].swapaxes(1, 2))
        return f / np.linalg.norm(f, axis=-2, keepdims=True)

    grid = ResourceGrid(2, 8, 30e3, num_tx, 2, num_guard_carriers=(1, 1), dc_null=True)
    users = StreamManagement(np.tile(np.eye(num_tx, dtype=int), (2, 1)), 2)
    h = complex_normal(3, 2 * num_tx, 1, num_tx, 6, 2, 8).astype(np.complex64)
    x = complex_normal(3, num_tx, 2, 2, 8).astype(np.complex64)
    x[..., [0, 4, 7]] = 0
    options = {"resource_grid": grid, "stream_management": users, "return_effective_channel": True}
    precoder = sh.CustomPrecoder(zero_forcing, 1, 2.0, True, **options)
    found = (tf.function(precoder) if graph else precoder)(x, h, 1.0)
    for ours, theirs in zip(found, RZFPrecoder(grid, users, True)(x, h), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-4)
    with pytest.raises(ValueError, match="10 resource elements, which needs `wideband=True`"):
        sh.CustomPrecoder(zero_forcing, 1, **options)(x, h, 1.0)
    with pytest.raises(ValueError, match=r"`num_streams` is 2.*here 1"):
        sh.CustomPrecoder(zero_forcing, 2, **options)


@pytest.mark.parametrize("graph", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_an_adaptive_link_chooses_among_functions(graph):
    precoders = [sh.CustomPrecoder(matched, 1, num_bits_per_symbol=bits) for bits in (2, 4)]
    transmit = sh.AdaptiveLink(BEAM, precoders, [0.5]).transmit
    no = 10 ** -np.array([0.45, 2])
    result = (tf.function(transmit) if graph else transmit)(np.stack([BEAM] * 2), no)
    np.testing.assert_array_equal(result.throughput, [1, 2])


def test_links_take_digital_layers_without_chains_and_objectives_that_are_functions():
    def gain(f, h, no):
        return tf.reduce_sum(tf.abs(h @ f) ** 2, [-2, -1])

    band = np.broadcast_to(BEAM / np.sqrt(3), (1, 2, 3, 4))
    link = sh.HybridLink(band, sh.HybridPrecoder(1, None), 2, combiner=sh.HybridCombiner(1, None))
    assert np.mean(np.not_equal(*link(50, 4.0))) == QPSK_BER
    precoder = sh.HybridPrecoder(1, None, 2, gain)
    assert np.mean(np.not_equal(*sh.HybridLink(BEAM, precoder)(100, 4.0))) == QPSK_BER
    np.testing.assert_array_equal(sh.AdaptiveLink(BEAM, [precoder], [0.5])(2, 10.0).throughput, 1)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: sh.CustomPrecoder(np.eye(4), 1), "`function` must be a function"),
        (lambda: sh.CustomPrecoder(matched, 1, framework="jax"), "`framework`.*'jax'"),
        (lambda: sh.CustomPrecoder(matched, 1).get_config(), "only if its `function` is a Keras"),
        (lambda: custom(lambda h, no: None).design(H, 1), r"the pair `\(f_rf, f_bb\)`"),
        (lambda: custom(lambda h, no: (PHASES, np.eye(1))).design(H, 1), r"\[batch, 2, 1\]"),
        (lambda: custom(lambda h, no: matched(h[:1], no)).design(H, 1), r"\[batch, 4, 1\]"),
        (lambda: custom(lambda h, no: matched(h[:, 0], no), wideband=True).design(BAND, 1), "3, 4"),
    ],
)
def test_bad_input_is_refused_with_its_cause(build, message):
    with pytest.raises(ValueError, match=message):
        build()
