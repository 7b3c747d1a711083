"""The 3GPP channels on a resource grid, against Sionna's own."""

import pickle

import numpy as np
import pytest
import tensorflow as tf
from sionna.phy import channel, config
from sionna.phy.channel import tr38901

import sionna_hybrid as sh
from sionna_hybrid.channel.frequency_response import frequency_response
from tests.layers.ofdm.links import rayleigh, setting

GRID, ONE = setting()
PANELS = sh.Panel(2, 2, "cross", "38.901", 0.8), sh.Panel(1, 2, "H")


def arrays(carrier):
    station = tr38901.PanelArray(
        2, 2, "dual", "cross", "38.901", carrier, element_vertical_spacing=0.8
    )
    return tr38901.PanelArray(1, 2, "single", "H", "omni", carrier), station


@pytest.mark.parametrize("normalize", [False, True])
@pytest.mark.parametrize("delays", [(2, 3, 2, 5), (2, 3, 2, 2, 4, 5)])
def test_the_frequency_response_is_sionnas(delays, normalize):
    a, frequencies = tf.constant(rayleigh(2, 3, 2, 2, 4, 5, 3)), np.float32([-2, 0, 1, 3])
    tau = tf.constant(np.abs(rayleigh(*delays)))
    theirs = channel.cir_to_ofdm_channel(frequencies, a, tau, normalize)
    np.testing.assert_allclose(
        frequency_response(a, tau, frequencies, normalize), theirs, atol=1e-4
    )


@pytest.mark.parametrize("direction", ["downlink", "uplink"])
def test_cdl_is_sionnas_with_a_draw_for_each_user(direction):
    options = {"carrier_frequency": 39e9, "delay_spread": 300e-9, "speed": 30.0}
    ours = sh.TR38901Channel(GRID, "cdl-d", *PANELS, num_users=3, direction=direction, **options)
    model = tr38901.CDL("D", 300e-9, 39e9, *arrays(39e9), direction, min_speed=30.0)
    config.seed = 4
    theirs = channel.GenerateOFDMChannel(model, GRID, True)(6).numpy()
    config.seed = 4
    h = ours(2).numpy()
    by_user = h if direction == "downlink" else h.swapaxes(1, 3)
    np.testing.assert_allclose(by_user.reshape(theirs.shape), theirs, atol=1e-4)


@pytest.mark.parametrize(
    ("name", "model", "direction", "normalize"),
    [("umi", tr38901.UMi, "downlink", True), ("uma", tr38901.UMa, "uplink", False)],
)
def test_umi_and_uma_are_sionnas_on_a_new_drop(name, model, direction, normalize):
    options = {"num_users": 2, "direction": direction, "speed": 3.0, "normalize": normalize}
    ours = sh.TR38901Channel(GRID, name, *PANELS, **options)
    model = model(28e9, "low", *arrays(28e9), direction, not normalize, not normalize)
    ours(1)
    config.seed = 4
    speeds = {"min_ut_velocity": 3.0, "max_ut_velocity": 3.0}
    model.set_topology(*channel.gen_single_sector_topology(3, 2, name, **speeds))
    theirs = channel.GenerateOFDMChannel(model, GRID, normalize)(3).numpy()
    config.seed = 4
    np.testing.assert_allclose(ours(3), theirs, atol=1e-4 * np.abs(theirs).max())


def test_a_copy_for_a_worker_draws_the_same_and_a_still_channel_has_one_symbol():
    source, runs = sh.TR38901Channel(GRID, "cdl-a", *PANELS, delay_spread=1e-8), []
    for each in (source, pickle.loads(pickle.dumps(source))):
        config.seed = 4
        runs.append(each(2))
    assert runs[0].shape == (2, 1, 2, 1, 8, 1, 15)
    np.testing.assert_array_equal(*runs)


@pytest.mark.slow
def test_an_uplink_on_umi_runs_in_a_graph_for_any_batch_size():
    grid, streams = setting([[1, 1]])
    source = sh.TR38901Channel(grid, "umi", PANELS[0], sh.Panel(), num_users=2, direction="uplink")
    link = sh.OFDMHybridLink(source, None, 2, combiner=sh.OFDMHybridCombiner(grid, streams, None))
    run = tf.function(link, input_signature=[tf.TensorSpec([], tf.int32), tf.TensorSpec([])])
    for count in (2, 3):
        b, b_hat = run(count, 20.0)
        assert b.shape == (count, 2, 72)
        assert np.mean(b != b_hat) < 0.02


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: sh.Panel(0), "`num_rows`.*but is 0"),
        (lambda: sh.Panel(1, 1, "dual"), "`polarization`.*'cross'"),
        (lambda: sh.TR38901Channel(GRID, "C", *PANELS), "`model`.*'cdl-c'"),
        (lambda: sh.TR38901Channel(GRID, "umi", (2, 2), PANELS[1]), "`bs_panel` must be a Panel"),
        (lambda: sh.TR38901Channel(GRID, "umi", *PANELS, delay_spread=1e-7), "draws its own"),
        (lambda: sh.TR38901Channel(GRID, "cdl-a", *PANELS, speed=-1), "`speed`"),
        (lambda: sh.TR38901Channel(GRID, "cdl-a", *PANELS, carrier_frequency=28), "`carrier_freq"),
        (
            lambda: sh.OFDMHybridLink(
                sh.TR38901Channel(setting(subcarriers=8)[0], "cdl-a", *PANELS),
                sh.OFDMHybridPrecoder(GRID, ONE, 2),
                2,
            ),
            "grid of `channel` has `fft_size` = 11",
        ),
    ],
)
def test_bad_input_is_refused_by_name(make, message):
    with pytest.raises(ValueError, match=message):
        make()
