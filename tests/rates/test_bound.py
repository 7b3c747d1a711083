import numpy as np
import pytest
import tensorflow as tf

from sionna_hybrid.rates.alphabet import Alphabet, Lattice, Symbols
from sionna_hybrid.rates.bound import shortfall
from tests.reference import adjoint, complex_normal, points, symbol_vectors


@pytest.mark.parametrize("kind", ["mi", "bicm"])
@pytest.mark.parametrize(
    ("orders", "is_lattice"),
    [
        ((1, 1, 1), True),
        ((2,) * 4, True),
        ((4, 4), True),
        ((4, 2, 2), True),
        ((2, 1, 4), True),
        ((6,), True),
        ((2, 2, 2), False),
    ],
)
def test_the_shortfall_is_the_sum_over_all_pairs(orders, is_lattice, kind):
    a = complex_normal(3, len(orders))
    vectors, bits = symbol_vectors([points(order) for order in orders], len(orders))
    closeness = np.exp(-np.sum(np.abs((vectors[:, None] - vectors) @ a.T) ** 2, -1) / 2)
    sharing = [np.eye(len(bits))] if kind == "mi" else [b[:, None] == b for b in bits.T]
    expected = sum(np.log(closeness.sum(1) / (closeness * s).sum(1)).mean() for s in sharing)

    lattices = [Lattice(tuple(points(order))) if is_lattice else None for order in orders]
    alphabet = Alphabet(tuple(map(Symbols, (tf.constant(points(x)) for x in orders), lattices)))
    found = shortfall(tf.constant((adjoint(a) @ a)[None]), alphabet, kind)
    assert float(found[0]) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("kind", ["mi", "bicm"])
@pytest.mark.parametrize("orders", [(2,), (6,), (1, 1, 1), (2,) * 4, (2, 1, 4)])
def test_the_gradient_agrees_with_finite_differences(orders, kind):
    streams = (Symbols(tf.constant(points(x)), Lattice(tuple(points(x)))) for x in orders)
    alphabet, weights = Alphabet(tuple(streams)), np.array([1, -2.5])
    a, step = (tf.constant(complex_normal(2, 3, len(orders), seed=seed)) for seed in (1, 2))

    def value(a):
        return tf.reduce_sum(weights * shortfall(tf.linalg.adjoint(a) @ a, alphabet, kind))

    with tf.GradientTape() as tape:
        tape.watch(a)
        found = value(a)
    expected = (value(a + 1e-6 * step) - value(a - 1e-6 * step)).numpy() / 2e-6
    assert np.vdot(tape.gradient(found, a), step).real == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("kind", ["mi", "bicm"])
@pytest.mark.parametrize("orders", [(4,), (2, 2, 2), (2,) * 4, (4, 4)])
def test_an_item_rounds_alike_in_any_batch(orders, kind):
    """A matrix product over the whole batch would round its last items differently."""
    streams = (
        Symbols(tf.constant(points(x), tf.complex64), Lattice(tuple(points(x)))) for x in orders
    )
    alphabet, a = Alphabet(tuple(streams)), complex_normal(200, 2, len(orders))
    grams = tf.constant(adjoint(a) @ a, tf.complex64)

    def value_and_slope(gram):
        with tf.GradientTape() as tape:
            tape.watch(gram)
            value = shortfall(gram, alphabet, kind)
        return value, tape.gradient(value, gram)

    together = value_and_slope(grams)
    for end in range(11, 100, 8):
        for alone, expected in zip(value_and_slope(grams[3:end]), together, strict=True):
            np.testing.assert_array_equal(alone, expected[3:end])
