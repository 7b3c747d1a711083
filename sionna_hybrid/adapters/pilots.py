"""What a resource grid's pilots say of a receiver's channel estimate."""

import numpy as np
from sionna.phy.ofdm import ResourceGrid

from sionna_hybrid.adapters.installed import sionna

# Between two pilots, linear interpolation leaves this share of their error in the mean. Taking the
# nearest pilot, which is the default of Sionna's estimator, leaves all of it (docs/ofdm.md).
_AFTER_INTERPOLATION = 2 / 3


def least_squares_error(grid: ResourceGrid) -> float:
    """The noise, over `no`, that linearly interpolated least-squares estimates add to a symbol."""
    energies = np.abs(sionna.as_numpy(grid.pilot_pattern.pilots)) ** 2
    sent = [stream[stream > 0] for tx in energies for stream in tx]
    return _AFTER_INTERPOLATION * float(sum(np.mean(1 / own) for own in sent if own.size))
