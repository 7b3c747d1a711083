import keras
import numpy as np
import pytest
import tensorflow as tf
from sionna.phy import channel, config, mapping, ofdm
from sionna.phy.mimo import StreamManagement
from sionna.phy.utils import sim_ber

import sionna_hybrid as sh
from tests.reference import complex_normal, gaussian_rate, water_filling_rate
from tests.wideband_channels import multipath

GRID = ofdm.ResourceGrid(3, 28, 30e3, 1, 4, 2, (1, 2), True, "kronecker", [1])
USED = np.array(GRID.effective_subcarrier_ind)
TWO_USERS = StreamManagement([[1], [1]], 4)
X = complex_normal(2, 1, 4, 3, 28)


def slot(num_rx, num_rx_ant, num_tx=1, num_tx_ant=12):
    """Two slots of slowly changing channels, in Sionna's order of axes."""
    h = multipath(4 * num_rx * num_tx, 28, num_rx_ant, num_tx_ant, longest_delay=1.0)
    start, drift = h.reshape(2, 2, num_rx, num_tx, 1, 28, num_rx_ant, num_tx_ant)
    h = start + 0.02 * np.arange(3)[:, None, None, None] * drift
    return h.transpose(0, 1, 5, 2, 6, 3, 4)


def matrices(h):
    """`[batch, num_rx, T, K, Nr, columns]` of the first transmitter."""
    return np.asarray(h)[:, :, :, 0].transpose(0, 1, 4, 5, 2, 3)


def own_and_other(h_eff):
    first, second = np.moveaxis(matrices(h_eff), 1, 0)
    return np.stack([first[..., :2], second[..., 2:]]), np.stack([first[..., 2:], second[..., :2]])


def largest_step(h_eff):
    """Between neighbours in frequency or time, relative to the user's typical channel."""
    own = own_and_other(h_eff)[0]
    steps = [np.linalg.norm(np.diff(own, axis=axis), axis=(-2, -1)) for axis in (2, 3)]
    typical = np.linalg.norm(own, axis=(-2, -1)).mean((2, 3))
    return max(np.max(step.max((2, 3)) / typical) for step in steps)


H = slot(2, 3)


@pytest.fixture(scope="module")
def precoder():
    return sh.OFDMHybridPrecoder(GRID, TWO_USERS, 6, True, precision="single")


@pytest.mark.parametrize("no", [(), (0.5,)])
def test_with_a_chain_for_each_antenna_it_is_sionnas_rzf_for_two_cells(no):
    streams = StreamManagement([[0, 1], [1, 0], [1, 0], [0, 1]], 4)
    x, h = complex_normal(2, 2, 4, 3, 28) * np.isin(range(28), USED), slot(4, 2, 2)
    config.precision = "double"
    expected = ofdm.RZFPrecoder(GRID, streams, True)(x, h, *no)
    found = sh.OFDMHybridPrecoder(GRID, streams, 12, True)(x, h, *no)
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-8)


def test_the_phases_hold_for_the_slot_and_each_stream_has_power_one(precoder):
    design = precoder.design(H, 0.1)
    assert design.f_rf.shape == (2, 1, 1, 1, 12, 6)
    np.testing.assert_allclose(np.abs(design.f_rf), 12**-0.5, rtol=1e-5)
    np.testing.assert_allclose(design.f_rf @ design.f_bb, design.f, atol=1e-5)
    np.testing.assert_allclose(np.linalg.norm(design.f, axis=-2), 1, rtol=1e-4)


def test_the_effective_channel_is_what_sionnas_channel_does_to_the_symbols(precoder):
    x_tx, h_eff = precoder(X, H, 0.1)
    apply = channel.ApplyOFDMChannel()
    received = apply(x_tx, H).numpy()[..., USED]
    np.testing.assert_allclose(apply(X[..., USED], h_eff), received, atol=1e-4)


def test_without_noise_each_user_has_two_dimensions_free_of_the_other(precoder):
    own, other = own_and_other(precoder(X, H)[1])
    # Three antennas: the interference has rank one, which leaves two dimensions for two streams.
    assert np.linalg.svd(other, compute_uv=False)[..., 1].max() < 1e-4
    assert np.linalg.svd(own, compute_uv=False)[..., 1].min() > 0.3


def test_scale_does_not_matter_and_noise_may_differ_by_user(precoder):
    scales = np.array([[1e-9, 1e-6], [1e6, 1.0]])
    found = precoder.design(H * scales[(..., *[None] * 5)], 0.1 * scales**2).f.numpy()
    rates = [
        gaussian_rate(matrices(H)[:, 0] @ f[:, 0, ..., :2], 0.1).mean()
        for f in (found, precoder.design(H, 0.1).f.numpy())
    ]
    assert rates[0] == pytest.approx(rates[1], rel=1e-3)


@pytest.mark.parametrize("no", [None, 0.1])
def test_a_user_without_a_path_disturbs_no_one(precoder, no):
    h = H * np.array([[1, 0], [0, 0]])[(..., *[None] * 5)]
    f = precoder.design(h, no).f.numpy()
    np.testing.assert_allclose(np.linalg.norm(f, axis=-2), 1, rtol=1e-4)
    other = own_and_other(precoder(X, h, no)[1])[1]
    assert np.linalg.svd(other, compute_uv=False)[..., 1].max() < 1e-4


def test_zero_forcing_a_channel_of_rank_one_spends_no_power_on_rounding(precoder):
    h = H[:, :1, :1] * complex_normal(2, 3, 1, 1, 1, 1)
    design = precoder.design(h)
    reach = np.linalg.norm(matrices(h) @ np.linalg.qr(design.f_rf.numpy()).Q, axis=(-2, -1))
    gains = np.linalg.norm(matrices(h) @ design.f.numpy(), axis=-2)
    np.testing.assert_allclose((gains / reach[..., None])[..., USED, :], 1, rtol=1e-3)


def test_the_effective_channel_is_smooth(precoder):
    assert largest_step(precoder(X, H, 0.1)[1]) < 0.25


def test_groups_share_a_baseband_that_stays_smooth_with_block_diagonalisation():
    layer = sh.OFDMHybridPrecoder(
        GRID, TWO_USERS, 12, True, objective="equal", subcarriers_per_group=5, power=2.0
    )
    f = layer.design(H, 0.1).f.numpy()[:, :, :, USED]
    np.testing.assert_array_equal(f, f[:, :, :, np.arange(24) // 5 * 5])
    np.testing.assert_allclose(np.linalg.norm(f, axis=-2), 0.5**0.5, rtol=1e-4)
    assert largest_step(layer(X, H, 0.1)[1]) < 0.6


def test_stacked_streams_keep_their_order_from_one_subcarrier_to_the_next():
    layer = sh.OFDMHybridPrecoder(GRID, TWO_USERS, 12, True, num_bits_per_symbol=2)
    assert largest_step(layer(X, H, 10.0)[1]) < 0.25


def test_block_diagonalisation_water_fills_in_the_null_space_of_the_other_user():
    h, no = slot(2, 2), 1e-6
    layer = sh.OFDMHybridPrecoder(GRID, TWO_USERS, 12, True, objective="gaussian")
    own, other = own_and_other(layer(X, h, no)[1])
    first, second = np.moveaxis(matrices(h)[:, :, :, USED], 1, 0)
    spared = first - first @ np.linalg.pinv(second) @ second
    np.testing.assert_allclose(
        gaussian_rate(own[0], no), water_filling_rate(spared, no, 2, 2), 1e-4
    )
    assert np.abs(other).max() < 1e-4


def test_sionnas_receiver_decodes_it_in_a_graph(precoder):
    n, source = 2 * int(GRID.num_data_symbols), mapping.BinarySource()
    mapper, demapper = mapping.Mapper("qam", 2), mapping.Demapper("app", "qam", 2, hard_out=True)
    to_grid, apply = ofdm.ResourceGridMapper(GRID), channel.ApplyOFDMChannel()
    estimator = ofdm.LSChannelEstimator(GRID, interpolation_type="lin")
    equalizer = ofdm.LMMSEEqualizer(GRID, TWO_USERS)
    h = tf.constant(H, tf.complex64)

    def link(batch_size, ebno_db):
        no, bits = 10 ** (-ebno_db / 10), source([batch_size, 1, 4, n])
        y = apply(precoder(to_grid(mapper(bits)), h)[0], h, no)
        return bits, demapper(*equalizer(y, *estimator(y, no), no))

    ber, _ = sim_ber(link, [-20.0, 20.0], 2, 5, graph_mode="graph", verbose=False)
    assert ber[0] > 0.2
    assert ber[1] == 0


def test_xla_gives_the_same_rates_and_nan_for_a_bad_item_alone():
    grid, streams = ofdm.ResourceGrid(1, 4, 30e3), StreamManagement([[1]], 1)
    layer = sh.OFDMHybridPrecoder(grid, streams, 2, True, objective="gaussian")
    x, h = np.ones((2, 1, 1, 1, 4), np.complex64), H[:, :1, :2, :, :6, :1, ::7]
    expected = np.linalg.norm(layer(x, h, 1.0)[1][0], axis=1)
    spoiled = h * np.array([1, np.nan])[(..., *[None] * 6)]
    x_tx, h_eff = tf.function(layer, jit_compile=True)(x, spoiled, 1.0)
    np.testing.assert_allclose(np.linalg.norm(h_eff[0], axis=1), expected, rtol=1e-3)
    assert np.isnan(x_tx[1]).all()


def test_a_functional_model_is_saved_with_its_grid_pilots_and_streams(precoder, tmp_path):
    inputs = [keras.Input(a.shape[1:], dtype="complex64") for a in (X, H)]
    keras.Model(inputs, precoder(*inputs)).save(tmp_path / "model.keras")
    model = keras.models.load_model(tmp_path / "model.keras")
    x, h = X.astype(np.complex64), H.astype(np.complex64)
    np.testing.assert_allclose(model([x, h])[0], precoder(x, h)[0], atol=1e-5)
    loaded, data = model.layers[-1], complex_normal(1, 1, 4, 48)
    grids = [ofdm.ResourceGridMapper(grid)(data) for grid in (loaded.resource_grid, GRID)]
    np.testing.assert_allclose(*grids, atol=1e-6)
    assert loaded.resource_grid.ofdm_symbol_duration == GRID.ofdm_symbol_duration
    np.testing.assert_array_equal(loaded.stream_management.rx_tx_association, [[1], [1]])


def test_a_grid_without_pilots_survives_its_configuration():
    layer = sh.OFDMHybridPrecoder(ofdm.ResourceGrid(2, 4, 30e3), StreamManagement([[1]], 1), 2)
    saved = layer.get_config()
    assert sh.OFDMHybridPrecoder.from_config(saved).get_config() == saved


@pytest.mark.parametrize(
    ("streams", "options", "x", "h", "message"),
    [
        (TWO_USERS, {"num_rf_chains": 3}, X, H, "`num_streams_per_tx` is 4.*`num_rf_chains`"),
        (TWO_USERS, {"num_rf_chains": 13}, X, H, "`num_rf_chains` is 13.*antennas"),
        (TWO_USERS, {"num_rf_chains": 5, "connectivity": "partial"}, X, H, "12 antennas do not"),
        (TWO_USERS, {"objective": "gaussian"}, X, H, "`no` is missing"),
        (StreamManagement([[1]], 4), {}, X, H, "size 1: the receivers of `stream_management`"),
        (StreamManagement(np.eye(2), 4), {}, X, H, "the transmitters of `stream_management`"),
        (StreamManagement([[1]] * 3, 4), {}, X, H, "divide evenly among the 3 receivers"),
        (TWO_USERS, {}, X, H[:, :, :1], "2 streams, but `h` has only `num_rx_ant` = 1"),
        (TWO_USERS, {}, X, H[..., USED], "`fft_size` of `resource_grid`"),
        (TWO_USERS, {}, X[:, :, :2], H, "`num_streams_per_tx` of `stream_management`"),
        (TWO_USERS, {}, X, H[0], "`h` must have shape"),
        ([[1]], {}, X, H, "must be a Sionna StreamManagement"),
    ],
)
def test_what_does_not_fit_is_named(streams, options, x, h, message):
    with pytest.raises(ValueError, match=message):
        sh.OFDMHybridPrecoder(GRID, streams, **{"num_rf_chains": 4} | options)(x, h)
