import numpy as np
import pytest
import tensorflow as tf

from sionna_hybrid.design import mode_rates
from sionna_hybrid.design.band import Band, Score
from sionna_hybrid.design.baseband import duality
from sionna_hybrid.design.maximize import evaluate
from sionna_hybrid.design.utility import Utility
from sionna_hybrid.hardware.description import Hardware
from sionna_hybrid.hardware.shifters import PhaseShifters
from sionna_hybrid.rates.alphabet import Alphabet, Lattice, Symbols
from sionna_hybrid.rates.curves import stack_curve, stream_curve
from tests.reference import adjoint, complex_normal, points

QPSK = Alphabet((Symbols(tf.constant(points(2)), Lattice(tuple(points(2)))),) * 2)


@pytest.mark.parametrize(
    ("make_rate", "rows", "given", "streams"),
    [
        (lambda: mode_rates.water_filled_rate, 2, [0.7, 0.3], None),
        (lambda: mode_rates.fixed_shares_rate, 4, [0.7, 0.3], None),
        (lambda: mode_rates.equal_shares_rate, 2, [0.5, 0.5], None),
        (lambda: mode_rates.equal_shares_rate, 4, [0.5, 0.5], None),
        (lambda: mode_rates.equal_shares_rate, 4, [1 / 3] * 3, None),
        (lambda: Utility(stream_curve(None)), 2, [0.7, 0.3], None),
        (lambda: Utility(stream_curve(None)), 4, [1, 0, 1, 0.5], None),
        (lambda: Utility(stream_curve(QPSK), False, None), 4, [1, 0.4], (2, 2, 1)),
        (lambda: Utility(stream_curve(None), False, 20.0), 4, [1, 0.4], (2, 2, 2)),
        (lambda: Utility(stack_curve(QPSK, "bicm"), True, None), 4, [1, 0.4], (2, 2, 2)),
        (lambda: Utility(stack_curve(QPSK, "mi"), True, None), 3, [1.0], (1, 3, 2)),
    ],
)
def test_gradients_agree_with_finite_differences(make_rate, rows, given, streams):
    band, rate = (
        Band(tf.constant(complex_normal(1, 3, rows, 6)), np.tile(given, (1, 3, 1))),
        make_rate(),
    )
    phases, turn = 3 * complex_normal(1, 6, 3, seed=1).real, complex_normal(1, 6, 3, seed=2).real
    t, move = (complex_normal(1, 3, *(streams or [0]), seed=seed) for seed in (3, 4))

    def at(length):
        x = tf.constant((phases + length * turn).reshape(1, -1))
        return evaluate(
            Score(PhaseShifters(Hardware(3), 6), band, rate),
            x,
            streams and tf.constant(t + length * move),
        )

    slope = (at(1e-6).value - at(-1e-6).value).numpy()[0] / 2e-6
    step = np.concatenate([turn.ravel(), move.real.ravel(), move.imag.ravel()])
    assert np.sum(at(0).gradient * step) == pytest.approx(slope, rel=1e-5)


@pytest.mark.parametrize("shape", [(2, 4), (4, 2), (3, 3), (1, 3)])
@pytest.mark.parametrize("size", [1e-5, 1.0, 1e3])
def test_equal_shares_have_the_rate_of_the_strongest_modes(shape, size):
    a = size * complex_normal(5, 3, *shape)
    expected = np.log1p(np.linalg.svd(a, compute_uv=False)[..., :2] ** 2 / 2).sum((1, 2))
    found = mode_rates.equal_shares_rate(tf.constant(a), tf.constant(np.full((5, 3, 2), 0.5)), None)
    np.testing.assert_allclose(found.total, expected, rtol=1e-7)


def test_the_downlink_has_the_dual_uplinks_sinrs_at_the_same_total_power():
    h, powers = 3 * complex_normal(3, 5), np.array([0.5, 0.1, 2.0])
    r = np.sqrt(powers)[:, None] * h
    others = [np.eye(5) + adjoint(np.delete(r, i, 0)) @ np.delete(r, i, 0) for i in range(3)]
    uplink = [
        (row @ np.linalg.solve(noise, row.conj())).real
        for row, noise in zip(r, others, strict=True)
    ]
    t = tf.constant(np.sqrt(powers + 0j).reshape(1, 1, 3, 1, 1))
    f = duality.downlink(tf.constant(r[None, None]), t).numpy()[0, 0]
    heard = np.abs(h @ f) ** 2
    np.testing.assert_allclose(np.diag(heard) / (1 + heard.sum(1) - np.diag(heard)), uplink)
    assert np.linalg.norm(f) ** 2 == pytest.approx(powers.sum())
