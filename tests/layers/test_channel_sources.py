"""Sionna's models give as many channels as are asked for, whatever their own batch size."""

import numpy as np
import pytest
import tensorflow as tf
from sionna.phy.channel import ChannelModel, CIRDataset

import sionna_hybrid as sh


def dataset(count, batch_size):
    """The channels are the numbers from 1 to `count`."""

    def generate():
        for gain in range(1, count + 1):
            yield np.full((1, 1, 1, 1, 1, 1), gain, np.complex64), np.zeros((1, 1, 1), np.float32)

    return CIRDataset(generate, batch_size, 1, 1, 1, 1, 1, 1)


class Drops(ChannelModel):
    """As Sionna's system-level models, it gives a channel for each drop of its topology."""

    def __init__(self, count):
        super().__init__()
        self.count = count

    def __call__(self, *_):
        a = tf.cast(tf.range(self.count), tf.complex64)[:, *[None] * 6]
        return a, tf.zeros([self.count, 1, 1, 1])


def gains(h):
    return np.ravel(h).real.tolist()


@pytest.mark.parametrize("mode", [lambda layer: layer, tf.function], ids=["eager", "graph"])
@pytest.mark.parametrize("own_size", [4, 60])
def test_a_data_set_gives_each_of_its_channels_once_in_batches_of_any_size(own_size, mode):
    model = dataset(60, own_size)
    channel = mode(sh.SionnaChannel(model))
    sizes = [1, 7, 0, tf.constant(22), tf.constant(30)]
    batches = [channel(size) for size in sizes]
    assert [h.shape for h in batches] == [(int(size), 1, 1) for size in sizes]
    assert sorted(gains(np.concatenate(batches))) == list(range(1, 61))
    assert model.batch_size == own_size


@pytest.mark.parametrize("mode", [lambda layer: layer, tf.function], ids=["eager", "graph"])
def test_a_model_with_a_fixed_topology_goes_through_its_drops_in_turn(mode):
    channel = mode(sh.SionnaChannel(Drops(3)))
    assert gains(channel(2)) + gains(channel(tf.constant(5))) == [0, 1, 2, 0, 1, 2, 0]


def test_a_link_sends_as_many_blocks_as_it_is_asked_for():
    link = sh.HybridLink(dataset(10, 4), sh.DigitalPrecoder(1), 1, block_length=2)
    assert link(7, 0.0)[1].shape == (7, 2)


def test_a_sweep_measures_each_channel_of_a_data_set_once():
    schemes = {"beam": sh.DigitalPrecoder(1)}
    table = sh.sweep(dataset(21, 4), schemes, [0], num_channels=21, batch_size=7)
    assert table["rate"][0] == pytest.approx(np.log2(1 + np.arange(1, 22) ** 2).mean(), rel=1e-5)


def test_where_the_number_cannot_be_had_the_error_says_why():
    for model in Drops(3), dataset(5, 3):
        with pytest.raises(ValueError, match="batch size of its own"):
            tf.function(sh.SionnaChannel(model), jit_compile=True)(2)
    for model in Drops(0), dataset(0, 3):
        with pytest.raises(ValueError, match="no channels"):
            sh.SionnaChannel(model)(2)
    unknown = sh.SionnaChannel(Drops(tf.Variable(3)))
    with pytest.raises(tf.errors.InvalidArgumentError, match=r"give.*batch_size"):
        tf.function(unknown)(2)
    with pytest.raises(tf.errors.InvalidArgumentError, match="give_batch_size"):
        tf.function(sh.SionnaChannel(Drops(3)), jit_compile=True)(tf.constant(2))
