"""A link's channel, precoder and combiner must agree on whether there is a band."""

import keras
import numpy as np
import pytest

import sionna_hybrid as sh
from tests.wideband_channels import CARRIER, offsets

NARROW = sh.MmWaveChannel(4, 8, 2)
BAND = sh.MmWaveChannel(4, 8, 2, carrier_frequency=CARRIER, frequencies=offsets(3))
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def link(channel, precoder, combiner=None):
    """`precoder` and `combiner` say whether each is wideband."""
    combiner = None if combiner is None else sh.HybridCombiner(1, 1, wideband=combiner)
    return sh.HybridLink(channel, sh.HybridPrecoder(1, 1, wideband=precoder), 2, combiner=combiner)


@pytest.mark.parametrize("channel", [NARROW, np.ones((5, 4, 8)), lambda size: NARROW(size)])
@pytest.mark.parametrize("parts", [(True, None), (True, True), (True, False), (False, True)])
def test_a_wideband_part_does_not_take_the_batch_for_subcarriers(channel, parts):
    with pytest.raises(ValueError, match=r"`wideband=True` and needs channels \[batch, K"):
        link(channel, *parts)(5, 0.0)


@pytest.mark.parametrize(
    ("parts", "name"),
    [((False, None), "precoder"), ((False, True), "precoder"), ((True, False), "combiner")],
)
def test_no_subcarrier_gets_phases_of_its_own(parts, name):
    with pytest.raises(ValueError, match=f"`{name}` is narrowband"):
        link(BAND, *parts)(2, 0.0)
    if any(parts):
        with pytest.raises(ValueError, match=f"`{name}` is narrowband"):
            link(NARROW, *parts).transmit(BAND(2), 1.0)


def test_an_adaptive_link_takes_a_band_only_with_digital_precoders():
    digital = sh.DigitalPrecoder(1, 2)
    with pytest.raises(ValueError, match=r"`precoders\[1\]` is narrowband"):
        sh.AdaptiveLink(BAND, [digital, sh.HybridPrecoder(1, 1, 2)], [0.5])(2, 0.0)
    assert sh.AdaptiveLink(BAND, [digital], [0.5])(2, 30.0).decoded.numpy().all()


def test_what_hardware_can_do_on_a_band_arrives_without_errors():
    one = sh.MmWaveChannel(4, 8, 2, carrier_frequency=CARRIER, frequencies=[0.0])
    precoders = [
        sh.DigitalPrecoder(1),
        sh.HybridPrecoder(1, 8),
        sh.HybridPrecoder(1, 1, analog=np.zeros((8, 1))),
        sh.TrainableHybridPrecoder(8, 1, 1),
    ]
    links = [link(BAND, True, True), link(one, False, False)]
    for each in links + [sh.HybridLink(BAND, precoder, 2) for precoder in precoders]:
        np.testing.assert_array_equal(*each(2, 60.0))


def test_an_axis_that_may_or_may_not_be_a_band_gives_a_warning():
    with pytest.warns(UserWarning, match="first axis the subcarriers"):
        link(BAND, True).transmit(BAND(1)[0], 1.0)
    with pytest.warns(UserWarning, match="phases of its own"):
        link(BAND(2), False)(2, 0.0)
    link(NARROW, False).transmit(BAND(2), 1.0)


def test_delays_must_be_for_the_channels_subcarriers():
    def delayed(frequencies):
        precoder = sh.HybridPrecoder(1, 1, wideband=True, num_delays=2, frequencies=frequencies)
        return sh.HybridLink(BAND, precoder, 2)(2, 60.0)

    for wrong in (offsets(3) / 10, offsets(3)[::-1], offsets(4)):
        with pytest.raises(ValueError, match="must be those of `channel`"):
            delayed(wrong)
    np.testing.assert_array_equal(*delayed((offsets(3) + 1e9).astype(np.float32)))


def test_a_saved_link_whose_parts_disagree_still_opens(tmp_path):
    link(BAND, True, False).save(tmp_path / "link.keras")
    assert keras.models.load_model(tmp_path / "link.keras").precoder.wideband
