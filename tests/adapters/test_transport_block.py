"""Transport blocks, against Sionna's."""

import numpy as np
import pytest
import tensorflow as tf
from sionna.phy.mapping import BinarySource
from sionna.phy.nr import TBDecoder, TBEncoder

from sionna_hybrid.adapters.transport_block import TransportBlocks, modulation_and_rate
from sionna_hybrid.calls.inputs import PRECISIONS


def blocks(n, rate, bits, stop_early=True):
    return TransportBlocks(n, rate, bits, 2, PRECISIONS["single"], stop_early)


@pytest.mark.parametrize(
    ("n", "rate", "bits", "count"), [(288, 0.5, (4, 4), 1), (12 * 1001, 0.75, (6, 6), 2)]
)
def test_the_coded_bits_are_sionnas_and_decode(n, rate, bits, count):
    code = blocks(n, rate, bits)
    theirs = TBEncoder(code.k, n, rate, bits[0], len(bits), [1, 2], [1, 1])
    assert (theirs.num_cbs, len(set(theirs.cw_lengths))) == (count, count)
    b = BinarySource()([2, 2, code.k])
    np.testing.assert_array_equal(code.encode(b), theirs(b))
    np.testing.assert_array_equal(code.decode(8 * theirs(b) - 4), b)


@pytest.mark.parametrize(
    ("n", "rate", "snr_db"),
    [(4000, 30 / 1024, -13.0), pytest.param(14000, 308 / 1024, -3.5, marks=pytest.mark.slow)],
)
def test_a_rate_below_the_base_graphs_gains_from_its_repetitions(n, rate, snr_db):
    code, snr = blocks(n, rate, (2,)), 10 ** (snr_db / 10)
    b = BinarySource()([4, 2, code.k])
    noise = np.random.default_rng(0).normal(0, np.sqrt(0.5 / snr), [4, 2, n])
    llr = 4 * snr * (2 * code.encode(b) - 1 + tf.constant(noise, tf.float32))
    np.testing.assert_array_equal(code.decode(llr), b)


def test_an_index_gives_the_entry_of_the_standards_table():
    assert modulation_and_rate(0, 1) == (2, 120 / 1024)
    assert modulation_and_rate(28, 1) == (6, 948 / 1024)
    assert modulation_and_rate(27, 2) == (8, 948 / 1024)
    assert modulation_and_rate(26, 4) == (10, 948 / 1024)


@pytest.mark.parametrize("stop_early", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_the_decoder_loses_the_blocks_that_sionnas_loses(stop_early):
    code, snr = blocks(1000, 0.5, (2,), stop_early), np.linspace(0.5, 1.1, 200)[:, None, None]
    b = BinarySource()([200, 2, code.k])
    noise = np.random.default_rng(0).normal(size=[200, 2, 1000]) * np.sqrt(8 * snr)
    llr = tf.constant(4 * snr * (2 * code.encode(b).numpy() - 1) + noise, tf.float32)
    theirs = TBDecoder(TBEncoder(code.k, 1000, 0.5, 2, 1, [1, 2], [1, 1]))(llr)[0]
    lost, wanted = (np.any(found != b, -1) for found in (code.decode(llr), theirs))
    assert 60 < wanted.sum() < 240
    np.testing.assert_array_equal(lost, wanted)
