import numpy as np
from sionna.phy.mimo import StreamManagement
from sionna.phy.ofdm import ResourceGrid

import sionna_hybrid as sh
from tests.reference import complex_normal


def test_a_slot_keeps_the_rate_of_a_search_on_every_element():
    turns = np.exp(2j * np.pi * np.outer(np.arange(4), np.arange(96)) / 96)
    h = np.einsum("blrt,lk->bkrt", complex_normal(3, 4, 2, 2), turns) / 2
    no = np.array([2.0, 0.5, 0.1])
    options = {"num_bits_per_symbol": 2, "objective": "mi", "power": 1}
    slot = sh.OFDMHybridPrecoder(ResourceGrid(1, 96, 1e5), StreamManagement([[1]], 2), 2, **options)
    ours = slot.design(np.moveaxis(h, 1, -1)[:, None, :, None, :, None], no).f[:, 0, 0]
    each = sh.DigitalPrecoder(2, 2).design(h, no).f
    rates = [np.mean(sh.MutualInformation(2)(h @ f.numpy(), no), 1) for f in (ours, each)]
    assert np.all(rates[0] > 0.995 * rates[1])
