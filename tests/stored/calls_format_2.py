"""The calls that made the folders of format 2, and that later releases repeat on them."""

from types import SimpleNamespace

import numpy as np
from sionna.phy import config

import sionna_hybrid as sh

# Fingerprints of code hold for one minor release of Python.
PYTHON = (3, 11)


def layers():
    trained = sh.TrainableHybridPrecoder(4, 1, 1)
    trained.set_weights([1.0 + np.arange(x.size).reshape(x.shape) for x in trained.get_weights()])
    return {"hybrid": sh.HybridPrecoder(1, 1), "trained": trained}


def sweep(out, schemes):
    """Two pieces. The folder began with "hybrid", and "trained" was added."""
    return sh.sweep(sh.MmWaveChannel(2, 4, 3), schemes, 0, num_channels=8, batch_size=4, out=out)


def sweep_of_own_code(out):
    """Two pieces of a function's channels, and a scheme that uses one of our layers."""

    def channel(count):
        return config.np_rng.normal(size=(count, 2, 4))

    class Own:
        num_streams, power = 1, 1.0

        def __init__(self):
            self.inner = sh.HybridPrecoder(1, 2)

        def design(self, h, no):
            return SimpleNamespace(f=self.inner.design(h, no).f / 2)

    return sh.sweep(channel, {"own": Own()}, 0, num_channels=8, batch_size=4, out=out)
