"""A layer copies the arrays that it is made with."""

import numpy as np
import pytest
from sionna.phy.channel import RayleighBlockFading
from sionna.phy.mimo import StreamManagement
from sionna.phy.ofdm import ResourceGrid

import sionna_hybrid as sh
from tests.reference import complex_normal

MASK, BAND = np.eye(2, dtype=bool)[[0, 0, 1, 1]], np.array([0, 1e7])
USERS = ResourceGrid(1, 2, 30e3, 1, 2), StreamManagement(np.ones((2, 1), int), 2)
DELAYS = {"wideband": True, "num_delays": 2}
CASES = [
    (sh.HybridPrecoder, (1, 2), {}, "connectivity", MASK),
    (sh.HybridPrecoder, (1, 2), {}, "analog", complex_normal(4, 2)),
    (sh.HybridPrecoder, (1, 2), DELAYS, "frequencies", BAND),
    (sh.HybridPrecoder, (2, 2), {}, "num_bits_per_symbol", np.array([4, 2])),
    (sh.HybridCombiner, (1, 2), {}, "connectivity", MASK),
    (sh.HybridCombiner, (1, 2), DELAYS, "frequencies", BAND),
    (sh.TrainableHybridPrecoder, (4, 1, 2), {}, "connectivity", MASK),
    (sh.OFDMHybridPrecoder, (*USERS, 2), {}, "connectivity", MASK),
    (sh.OFDMHybridPrecoder, (*USERS, 2), {"allocation": "sum-rate"}, "user_weights", BAND + 1),
    (sh.OFDMHybridCombiner, (*USERS, 2), {}, "connectivity", MASK),
    (sh.HybridPrecodedChannel, (*USERS, 2), {}, "connectivity", MASK),
    (sh.BeamSweep, (), {"num_beams": 2}, "codebook", complex_normal(4, 3)),
    (sh.MmWaveChannel, (2, 4, 1), {"carrier_frequency": 1e10}, "frequencies", BAND),
    (sh.MmWaveChannel, (2, 4, 1), {"carrier_frequency": 1e10}, "distances", BAND + 1),
    (sh.SionnaChannel, (RayleighBlockFading(1, 2, 1, 4),), {}, "frequencies", BAND),
]


@pytest.mark.parametrize("convert", [np.array, np.ndarray.tolist])
@pytest.mark.parametrize(("make", "arguments", "options", "name", "value"), CASES)
def test_changing_an_argument_afterwards_changes_no_layer(
    make, arguments, options, name, value, convert
):
    given = convert(value)
    layer = make(*arguments, **options, **{name: given})
    given[:] = convert(value[::-1])
    np.testing.assert_array_equal(getattr(layer, name), value)


def test_a_link_draws_from_the_channels_that_it_was_given():
    h = np.ones((1, 2, 4), np.complex64)
    link = sh.HybridLink(h, sh.DigitalPrecoder(1), 2)
    h[:] = 0
    np.testing.assert_array_equal(link.channel(1), np.ones_like(h))
