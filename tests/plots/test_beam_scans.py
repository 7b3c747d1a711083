"""Beam patterns over frequency and distance."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from sionna.phy.channel.tr38901 import PanelArray

from sionna_hybrid import MmWaveChannel, beam_pattern, plot_beam_pattern
from tests.reference import adjoint, complex_normal
from tests.wideband_channels import CARRIER, direct_response, offsets

BAND = offsets(5)


def matched(azimuth, distance, frequencies):
    return direct_response((1, 256), [azimuth], [np.pi / 2], [distance], frequencies)


def brightest(ax):
    """The azimuth of each row's peak, and the row of the highest."""
    mesh = ax.collections[0]
    corners, gain = mesh.get_coordinates(), mesh.get_array()
    centres = (corners[1:, 1:] + corners[:-1, :-1]) / 2
    return centres[0, gain.argmax(1), 0], centres[gain.max(1).argmax(), 0, 1]


@pytest.mark.parametrize("shape", [(2, 5, 12, 2), (2, 1, 12, 2), (12, 2)])
def test_the_gain_is_that_of_the_sum_over_the_elements(shape):
    f, azimuth, distance = complex_normal(*shape), np.array([-0.7, 0.1, 1.2]), [[0.01], [100.0]]
    array = MmWaveChannel(1, 12, 1, num_tx_rows=3, carrier_frequency=CARRIER)
    gain = beam_pattern(f, azimuth, 1.1, array=array, distance=distance, frequencies=BAND)
    points = [x.ravel() for x in np.broadcast_arrays(azimuth, 1.1, distance)]
    expected = 12 * np.abs(adjoint(direct_response((3, 4), *points, BAND)) @ f) ** 2
    np.testing.assert_allclose(gain, expected.reshape(*shape[:-3], 5, 2, 3, 2), atol=1e-4)


def test_a_panel_knows_its_carrier():
    panel, f = PanelArray(1, 8, "single", "V", "omni", CARRIER), complex_normal(8, 1)
    own = beam_pattern(f, [0.3, 1.0], frequencies=BAND, carrier_frequency=CARRIER)
    np.testing.assert_allclose(
        beam_pattern(f, [0.3, 1.0], array=panel, frequencies=BAND), own, 1e-4
    )


def test_the_picture_shows_phases_squint_and_delays_hold():
    options = {"frequencies": BAND, "carrier_frequency": CARRIER, "azimuth_range": (0.6, 1.0)}
    for f, stretch in [([0.0], 1 + BAND / CARRIER), (BAND, 1)]:
        ax = plot_beam_pattern(matched(0.8, np.inf, f), **options, ax=Figure().subplots())
        expected = np.degrees(np.arcsin(np.sin(0.8) / stretch))
        np.testing.assert_allclose(brightest(ax)[0], expected, atol=0.1)


def test_the_picture_shows_a_focus_where_it_is():
    options = {"distances": (0.2, 20), "carrier_frequency": CARRIER, "azimuth_range": (0.2, 0.4)}
    user = {"user_azimuth": 0.3, "user_distance": 1.0}
    ax = plot_beam_pattern(matched(0.3, 1.0, [0.0]), **options, **user, ax=Figure().subplots())
    assert brightest(ax)[1] == pytest.approx(1, rel=0.1)
    np.testing.assert_allclose(ax.lines[0].get_xydata(), [[np.degrees(0.3), 1]])


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda f: beam_pattern(f, 0, distance=1), "`carrier_frequency` is missing"),
        (lambda f: beam_pattern(f, 0, distance=-1, carrier_frequency=CARRIER), "`distance`"),
        (lambda f: beam_pattern(f, 0, frequencies=BAND, carrier_frequency=CARRIER), "size 5"),
        (lambda f: plot_beam_pattern(f, frequencies=BAND[:2], distances=(1, 2)), "not both"),
        (lambda f: plot_beam_pattern(f[0], azimuth_range=(1, 0)), "`azimuth_range`"),
    ],
)
def test_a_scan_that_makes_no_sense_is_refused(draw, message):
    with pytest.raises(ValueError, match=message):
        draw(np.ones((2, 4, 1)))
