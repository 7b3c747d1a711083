import numpy as np
import pytest
from sionna.phy import ofdm
from sionna.phy.utils import complex_normal

from sionna_hybrid.adapters.pilots import least_squares_error


@pytest.mark.parametrize(("interpolation", "ratio"), [("lin", 1.0), ("nn", 1.5)])
def test_the_default_is_the_error_of_linear_interpolation_not_the_nearest(interpolation, ratio):
    pilots = [2, 11]
    grid = ofdm.ResourceGrid(
        14, 64, 30e3, 1, 4, pilot_pattern="kronecker", pilot_ofdm_symbol_indices=pilots
    )
    # With a zero channel and unit noise, the estimate is its own error.
    error, _ = ofdm.LSChannelEstimator(grid, interpolation)(
        complex_normal([300, 1, 1, 14, 64]), 1.0
    )
    measured = np.mean(np.sum(np.abs(np.delete(error, pilots, -2)) ** 2, 4))
    assert measured == pytest.approx(ratio * least_squares_error(grid), rel=0.05)
