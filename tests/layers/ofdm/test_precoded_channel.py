import numpy as np
import pytest
import tensorflow as tf
from sionna.phy import ofdm
from sionna.phy.mimo import StreamManagement

import sionna_hybrid as sh
from tests.layers.ofdm.slots import GRID, USED, matrices, slot
from tests.reference import complex_normal

TEN = StreamManagement([[1]] * 10, 10)
# Flat, and at the gains and powers of a real cell.
H = 1e-6 * complex_normal(2, 10, 1, 1, 12, 1, 1) * np.ones((3, 28))


def schedule(users_by_subcarrier):
    power = np.zeros((2, 1, 10, 3, 28))
    for subcarrier, users in enumerate(users_by_subcarrier):
        power[:, 0, users, :, subcarrier] = 0.5
    return power


@pytest.fixture(scope="module")
def station():
    return sh.HybridPrecodedChannel(GRID, TEN, 2, precision="single")


@pytest.mark.parametrize("alpha", [0.0, [[0.3, 2.0], [1.0, 0.1]]])
def test_with_a_chain_for_each_antenna_it_is_sionnas_block_for_two_cells(alpha):
    streams = StreamManagement([[0, 1], [1, 0], [1, 0], [0, 1]], 4)
    h, power = slot(4, 2, 2), np.abs(complex_normal(2, 2, 4, 3, 28))
    arguments = (h, power, h + 0.1 * complex_normal(*h.shape), np.array(alpha))
    expected = ofdm.RZFPrecodedChannel(GRID, streams, precision="double")(*arguments)
    found = sh.HybridPrecodedChannel(GRID, streams, 12, precision="double")(*arguments)
    np.testing.assert_allclose(found, expected, atol=1e-8)


@pytest.mark.parametrize("alpha", [0.0, 1e-12])
@pytest.mark.parametrize("subcarriers", [range(28), [5]])
def test_one_scheduled_user_of_ten_gets_the_matched_beam(station, alpha, subcarriers):
    power = schedule([[7] * (k in subcarriers) for k in range(28)])
    heard = np.abs(station(H, power, alpha=alpha)) ** 2
    matched = np.sum(np.abs(H[:, 7, 0, 0]) ** 2, 1) * power[:, 0, 7]
    np.testing.assert_allclose(heard[:, 7, 0, 0, 7], matched[..., USED], rtol=1e-3)
    assert not np.delete(heard, 7, 4).any()


def test_more_users_than_chains_take_turns_and_those_on_one_element_are_kept_apart(station):
    pairs = [[0, 1] if k < 14 else [2, 9] for k in range(28)]
    heard = np.abs(matrices(station(H, schedule(pairs)))[..., 0, :]) ** 2 / 0.5e-12
    for place, k in enumerate(USED):
        one, other = pairs[k]
        assert heard[:, one, :, place, other].max() < 1e-8
        assert heard[:, other, :, place, other].min() > 1


def test_too_many_streams_at_once_or_a_negative_power_are_refused(station):
    with pytest.raises(
        ValueError, match="more streams on one resource element than `num_rf_chains` = 2"
    ):
        station(H, schedule([[], [], [1, 2, 3]]))
    with pytest.raises(ValueError, match="`tx_power` must be finite and not negative"):
        station(H, -schedule([[], [], [1]]))
    with pytest.raises(ValueError, match="`h_hat` has shape"):
        station(H, 0.0, H[:, :, :, :, :6])


def test_an_idle_station_sends_nothing_and_gradients_in_the_power_are_finite(station):
    assert not station(H, 0.0).numpy().any()
    power = tf.constant(schedule([[3]] * 28), tf.float32)
    with tf.GradientTape() as tape:
        tape.watch(power)
        heard = tf.reduce_sum(tf.abs(1e6 * station(H, power)[:, 3, :, :, 3]) ** 2)
    assert np.sum(tape.gradient(heard, power) * power) == pytest.approx(float(heard), rel=1e-4)
