"""Makes calls of absurd sizes with little memory and processor time, and prints their errors.

The caps end a call that starts on the work, and spare the machine.
"""

import json
import resource

import numpy as np
import tensorflow as tf
from sionna.phy.channel import RayleighBlockFading
from sionna.phy.mimo import StreamManagement
from sionna.phy.ofdm import ResourceGrid

import sionna_hybrid as sh

MILLION, BILLION = 10**6, 10**9
SQUARE, LONG = np.eye(64)[None], np.ones((1, 1, MILLION), np.float32)
ENDLESS = np.broadcast_to(np.ones((4, 16)), (BILLION, 4, 16))
FINE = np.linspace(0, 1, MILLION)


def link(**options):
    return sh.HybridLink(sh.MmWaveChannel(1, 2, 1), sh.DigitalPrecoder(1, 2), **options)


def ofdm_precoder():
    return sh.OFDMHybridPrecoder(ResourceGrid(1, 1, 15e3), StreamManagement(np.ones((1, 1)), 1), 1)


# For each, words of its refusal and the call.
CALLS = {
    "digital 1024-QAM": ("640", lambda: sh.DigitalPrecoder(64, 10).design(SQUARE, 0.1)),
    "hybrid 1024-QAM": ("640", lambda: sh.HybridPrecoder(64, 64, 10).design(SQUARE, 0.1)),
    "wideband 1024-QAM": (
        "640",
        lambda: sh.HybridPrecoder(64, 64, 10, wideband=True).design(SQUARE, 0.1),
    ),
    "rate of 1024-QAM": ("640", lambda: sh.MutualInformation(10)(SQUARE, 0.1)),
    "detector of 1024-QAM": ("640", lambda: sh.StreamDetector(64, 10)(SQUARE[:, 0], SQUARE, 0.1)),
    "precoder's streams": ("num_streams", lambda: sh.DigitalPrecoder(BILLION, 2)),
    "mapper's streams": ("num_streams", lambda: sh.StreamMapper(BILLION, 2)),
    "rate's streams": ("num_streams", lambda: sh.MutualInformation()(LONG, 0.1)),
    "model's antennas": ("num_tx_ant", lambda: sh.MmWaveChannel(4, MILLION, 3)),
    "weights' antennas": ("num_tx_ant", lambda: sh.TrainableHybridPrecoder(MILLION, 1, 1)),
    "design's antennas": ("num_tx_ant", lambda: sh.HybridPrecoder(1, 1).design(LONG, 0.1)),
    "combiner's antennas": ("num_rx_ant", lambda: sh.HybridCombiner(1, 1).design(LONG[0].T, 0.1)),
    "target's antennas": ("num_tx_ant", lambda: sh.factorize(LONG[0].T, 1)),
    "slot's antennas": (
        "antennas in `h`",
        lambda: ofdm_precoder().design(LONG.reshape(1, 1, 1, 1, -1, 1, 1)),
    ),
    "pattern's antennas": (
        "antennas in `array`",
        lambda: sh.beam_pattern(SQUARE, 0.0, array=(MILLION, MILLION)),
    ),
    "paths": ("num_paths", lambda: sh.MmWaveChannel(4, 16, BILLION)),
    "rays": ("array responses", lambda: sh.MmWaveChannel(4, 16, MILLION, num_rays=MILLION)),
    "band": (
        "one channel",
        lambda: sh.MmWaveChannel(256, 256, 3, carrier_frequency=1e9, frequencies=FINE),
    ),
    "model's batch": ("batch_size", lambda: sh.MmWaveChannel(1, 1, 1)(BILLION)),
    "batch of large channels": ("batch_size", lambda: sh.MmWaveChannel(256, 256, 3)(MILLION)),
    "batch in a graph": (
        "batch_size",
        lambda: tf.function(sh.MmWaveChannel(4, 16, 3))(tf.constant(BILLION)),
    ),
    "Sionna's batch": (
        "batch_size",
        lambda: sh.SionnaChannel(RayleighBlockFading(1, 2, 1, 2))(BILLION),
    ),
    "link's batch": ("batch_size", lambda: link()(10**7, 0.0)),
    "adaptive link's batch": (
        "batch_size",
        lambda: sh.AdaptiveLink(SQUARE, [sh.DigitalPrecoder(1, 2)], [0.5])(BILLION, 0.0),
    ),
    "given batch": ("entries in `h`", lambda: sh.DigitalPrecoder(1).design(ENDLESS, 0.1)),
    "recorded batch": ("`channel`", lambda: sh.HybridLink(ENDLESS, sh.DigitalPrecoder(1, 2))),
    "block": ("block_length", lambda: link(block_length=BILLION)),
    "blocks": ("the blocks", lambda: link(block_length=10**7).transmit(np.ones((999, 1, 2)), 1.0)),
    "feedback": ("num_feedback_iter", lambda: link(coderate=0.5, num_feedback_iter=BILLION)),
    "starts": ("num_starts", lambda: sh.factorize(SQUARE[..., :2], 2, num_starts=BILLION)),
    "candidates": ("max_streams", lambda: sh.link_candidates(4, MILLION)),
    "directions": ("directions", lambda: sh.beam_pattern(SQUARE, FINE, FINE[:, None])),
    "points": (
        "pattern",
        lambda: sh.beam_pattern(SQUARE, FINE, distance=1 + FINE[:, None], carrier_frequency=1e9),
    ),
}


def _cap(kind, limit):
    resource.setrlimit(kind, (limit, resource.getrlimit(kind)[1]))


if __name__ == "__main__":
    _cap(resource.RLIMIT_DATA, 4 * 2**30)
    _cap(resource.RLIMIT_CPU, 120)
    wrong = {}
    for name, (words, call) in CALLS.items():
        try:
            call()
            wrong[name] = "was not refused"
        except (ValueError, tf.errors.InvalidArgumentError) as error:
            if words not in str(error) or "limit" not in str(error):
                wrong[name] = str(error)
    print(json.dumps(wrong))
