"""A second derivative is right or raises, and so is one in forward mode."""

import numpy as np
import pytest
import tensorflow as tf
from sionna.phy import config
from sionna.phy.mimo import StreamManagement
from sionna.phy.ofdm import ResourceGrid

import sionna_hybrid as sh
from tests import reference
from tests.reference import complex_normal

H, STEP = complex_normal(1, 3, 2), complex_normal(1, 3, 2, seed=1)
ZERO = tf.constant(0.0, tf.float64)


@pytest.fixture(autouse=True)
def _double(_repeatable):
    config.precision = "double"


def moved(t):
    return H + STEP * tf.complex(t, 0 * t)


def reverse(function):
    def derivative(t):
        with tf.GradientTape() as tape:
            tape.watch(t)
            value = tf.reduce_sum(function(t))
        return tape.gradient(value, t)

    return derivative


def forward(function):
    def derivative(t):
        with tf.autodiff.ForwardAccumulator(t, tf.ones_like(t)) as accumulator:
            value = tf.reduce_sum(function(t))
        return accumulator.jvp(value)

    return derivative


def ofdm_rate(*arguments):
    """The first user's stream among the second's."""
    users = ResourceGrid(1, 1, 30e3, 2, 1), StreamManagement(np.eye(2, dtype=int), 1)
    layer = sh.OFDMMutualInformation(*users, *arguments)
    return lambda h, no: layer(tf.stack([h, h], 1)[..., None, None, None], no)[:, 0]


def true_rate():
    precoder, rate = sh.DigitalPrecoder(1, differentiable=True), sh.MutualInformation()
    return lambda h_hat, no, h=H: rate(h @ precoder.design(h_hat + 0.5, no).f, 1.0)


def llr():
    detector = sh.StreamDetector(2, 1)
    return lambda h, no: detector(H[..., 0], h, no)


@pytest.mark.parametrize(
    ("make", "others"),
    [(sh.MutualInformation, 0), pytest.param(ofdm_rate, 1, marks=pytest.mark.slow)],
)
def test_the_gaussian_rate_has_its_second_derivative(make, others):
    def exact(t):
        h = H[0] + t * STEP[0]
        lost = reference.gaussian_rate(h[:, 1:], 1 + t) if others else 0
        return reference.gaussian_rate(h, 1 + t) - lost

    rate, step = make(), 1e-4
    expected = (exact(step) - 2 * exact(0) + exact(-step)) / step**2
    found = reverse(reverse(lambda t: rate(moved(t), 1 + t)))(ZERO)
    assert float(found) == pytest.approx(expected, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    "mode", [lambda f: f, tf.function, tf.function(jit_compile=True)], ids=["eager", "graph", "xla"]
)
@pytest.mark.parametrize(
    "make",
    [lambda: sh.MutualInformation(1, num_samples=8), lambda: ofdm_rate(2), llr, true_rate],
    ids=["rate", "ofdm rate", "llr", "design"],
)
def test_other_second_derivatives_raise(make, mode):
    function = make()
    second = reverse(reverse(lambda t: function(moved(t), 1.0)))
    error = tf.errors.InvalidArgumentError if mode is tf.function else NotImplementedError
    with pytest.raises(error, match="first derivatives only"):
        mode(lambda t: second(t))(ZERO)


@pytest.mark.slow
@pytest.mark.parametrize("make", [llr, true_rate])
def test_tapes_around_a_graph_raise_only_when_the_second_derivative_is_taken(make):
    function = make()
    graph = tf.function(lambda t: tf.reduce_sum(function(moved(t), 1.0)))
    with tf.GradientTape() as outer:
        outer.watch(ZERO)
        first = reverse(graph)(ZERO)
    assert float(first) == pytest.approx(float(graph(ZERO + 1e-6) - graph(ZERO)) / 1e-6, rel=1e-2)
    with pytest.raises(tf.errors.InvalidArgumentError, match="first derivatives only"):
        outer.gradient(first, ZERO)


@pytest.mark.slow
def test_a_mixed_derivative_raises_too():
    detect, rate = llr(), true_rate()
    for function in (
        lambda s, t: detect(moved(t), 1 + s),
        lambda s, t: rate(moved(t), 1.0, moved(s)),
    ):
        with pytest.raises(NotImplementedError, match="first derivatives only"):
            reverse(lambda s, own=function: reverse(lambda t: own(s, t))(ZERO))(tf.identity(ZERO))


def test_a_gradient_may_be_held_constant_under_an_outer_tape():
    detect = llr()
    slope = reverse(lambda t: detect(moved(t), 1.0))
    found = reverse(lambda t: t * tf.stop_gradient(slope(t)))(ZERO)
    ends = [np.sum(detect(H + t * STEP, 1.0)) for t in (1e-6, -1e-6)]
    assert float(found) == pytest.approx((ends[0] - ends[1]) / 2e-6, rel=1e-6)


@pytest.mark.slow
def test_forward_mode_is_right_for_llrs_and_raises_for_a_design():
    detect, rate = llr(), true_rate()
    ends = [np.sum(detect(H + t * STEP, 1.0)) for t in (1e-6, -1e-6)]
    slope = forward(lambda t: detect(moved(t), 1.0))
    assert float(slope(ZERO)) == pytest.approx((ends[0] - ends[1]) / 2e-6, rel=1e-6)
    with pytest.raises(NotImplementedError, match="first derivatives only"):
        reverse(slope)(ZERO)
    with pytest.raises(NotImplementedError, match="only in reverse mode"):
        forward(lambda t: rate(moved(t), 1.0))(ZERO)
