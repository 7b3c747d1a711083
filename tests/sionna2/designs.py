"""The same designs in either environment. As a script, it saves those of the Keras layers."""

import sys

import numpy as np
from sionna.phy.mimo import StreamManagement
from sionna.phy.ofdm import ResourceGrid

from tests.reference import complex_normal


def designs(library, convert):
    h, double = convert(complex_normal(5, 2, 4, 8)), {"precision": "double"}
    slot = convert(complex_normal(3, 2, 1, 1, 8, 1, 4))
    users = ResourceGrid(1, 4, 30e3, 1, 2), StreamManagement(np.ones((2, 1), int), 2)
    return {
        "digital": library.DigitalPrecoder(2, 4, "mercury", **double).design(h, 2.0).f,
        "hybrid": library.HybridPrecoder(2, 2, 2, **double).design(h, 2.0).f,
        "combiner": library.HybridCombiner(2, 2, **double).design(h[..., :2], 2.0).w,
        "slot": library.OFDMHybridPrecoder(*users, 2, **double).design(slot, 2.0).f,
    }


if __name__ == "__main__":
    import sionna_hybrid

    np.savez(sys.argv[1], **designs(sionna_hybrid, np.asarray))
