"""The calls that made the stored files, and that later releases repeat on them."""

import numpy as np
from sionna.phy import config

import sionna_hybrid as sh
from tests.reference import complex_normal

H = complex_normal(3, 2, 8).astype(np.complex64)
OFDM_INPUTS = [
    complex_normal(2, 1, 2, 2, 8).astype(np.complex64),
    complex_normal(2, 2, 1, 1, 6, 2, 8).astype(np.complex64),
]
COMPARE = (
    "compare --channel cdl-a --tx-antennas 4 --rx-antennas 2 --streams 1 --modulation gaussian "
    "--rf-chains 1,2 --snr 0,10 --channels 6 --batch-size 3"
)
DESIGN = "design channels.npy --streams 2 --rf-chains 2 --connectivity partial --snr 0"


def sweep(out):
    """Four pieces."""
    schemes = {"hybrid": sh.HybridPrecoder(1, 2, 2), "digital": sh.DigitalPrecoder(1, 2)}
    channel = sh.MmWaveChannel(2, 4, 3)
    return sh.sweep(channel, schemes, [-5, 0], num_channels=8, batch_size=4, out=out)


def run_link(link):
    config.seed = 3
    return np.stack(link(4, 3.0))
