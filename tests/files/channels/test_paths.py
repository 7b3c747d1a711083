"""Files of per-path coefficients: never taken for channels, and summed with their delays."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sionna.phy.channel import cir_to_ofdm_channel

from sionna_hybrid.files.channels import load_channels, paths, read_channels
from tests.files.channels.files import BATCH_LAST, MATLAB, H, cell, offers, random, refusal

COEFF = random(2, 16, 4)
SUM = COEFF.sum(-1)[None]
DELAYS = np.array([0, 30e-9, 70e-9, 200e-9])
FREQUENCIES = np.linspace(-20e6, 20e6, 7)


@pytest.mark.parametrize("kind", MATLAB)
@pytest.mark.parametrize(
    "variables",
    [
        {"coeff": COEFF, "delay": np.broadcast_to(DELAYS, COEFF.shape)},
        {"coeff": COEFF},
        {"H": COEFF, "cfg": {"PathDelays": DELAYS}},
        {"H": COEFF, "H_sum": SUM[0]},
        {"CIR": {"H": cell(*COEFF.transpose(2, 0, 1)), "H_ensemble": SUM[0], "pathDelays": DELAYS}},
        {"rays": cell(*({"H": COEFF[..., n], "tau": DELAYS[n]} for n in range(4)))},
    ],
)
def test_paths_are_not_taken_for_channels(save, kind, variables):
    path = save(kind, **variables)
    assert next(iter(offers(refusal(path)))) == "rx,tx,path"
    assert_allclose(load_channels(path, axes="rx,tx,path"), SUM)
    assert len(load_channels(path, axes="rx,tx,batch")) == 4


def test_paths_come_first_in_numpy_too(save):
    path = save("npz", H=COEFF.transpose(2, 0, 1), toa=DELAYS)
    assert next(iter(offers(refusal(path)))) == "path,rx,tx"


@pytest.mark.parametrize(
    "beside", [{"delay": 3.0}, {"tau": np.ones((3, 5))}, {"delay_spread": np.ones(5)}]
)
def test_delays_that_cannot_be_the_arrays_change_nothing(save, beside):
    file = read_channels(save("v7", H=BATCH_LAST, **beside))
    assert_array_equal(file.h, H)
    assert not file.cautions


def test_delays_as_many_as_the_antennas_are_mentioned(save):
    with pytest.warns(UserWarning, match="may be .*path"):
        assert_array_equal(load_channels(save("v7", H=BATCH_LAST, tau=np.ones(2))), H)


@pytest.mark.parametrize("at_once", [2**18, 100])
@pytest.mark.parametrize("has_batch", [True, False])
@pytest.mark.parametrize("tau_shape", [(2, 2, 2, 2), (2, 2, 2, 2, 2, 2)])
def test_sionnas_impulse_response_gives_sionnas_frequency_response(
    save, monkeypatch, tau_shape, has_batch, at_once
):
    monkeypatch.setattr(paths, "_ENTRIES_AT_ONCE", at_once)
    # All axes are of one length, so that none can be told by it.
    a, tau = random(*[2] * 7), np.random.default_rng(0).uniform(0, 1e-6, tau_shape)
    expected = cir_to_ofdm_channel(FREQUENCIES, a, tau).numpy().transpose(0, 1, 3, 5, 6, 2, 4)
    if not has_batch:
        a, tau, expected = a[0], tau[0], expected[0]
    path = save("npz", a=a, tau=tau)
    assert next(iter(offers(refusal(path)))) == "sionna-cir"
    expected = expected.reshape(-1, 7, 2, 2)
    h = load_channels(path, axes="sionna-cir", frequencies=FREQUENCIES)
    assert_allclose(h, expected, atol=1e-12)
    assert_allclose(load_channels(path, axes="sionna-cir"), expected[:, 3], atol=1e-12)


@pytest.mark.parametrize("delay_shape", [(2, 16, 4, 3), (4, 3), (4,)])
def test_quadrigas_snapshots_give_the_sum_of_their_delayed_paths(save, delay_shape):
    coeff = random(2, 16, 4, 3).astype(np.complex64)
    delay = np.random.default_rng(0).uniform(0, 1e-6, delay_shape)
    full = delay[:, None] if delay.ndim == 1 else delay
    expected = [(coeff * np.exp(-2j * np.pi * f * full)).sum(2) for f in FREQUENCIES]
    path = save("v7", coeff=coeff, delay=delay)
    [first, *_] = offers(refusal(path, frequencies=FREQUENCIES))
    h = load_channels(path, axes=first, frequencies=FREQUENCIES)
    assert h.dtype == np.complex64
    assert_allclose(h, np.transpose(expected, (3, 0, 1, 2)), atol=1e-5)


@pytest.mark.parametrize("padding", [-1, np.nan])
def test_the_delay_of_a_path_without_gain_does_not_count(save, padding):
    coeff = np.stack([H[0], 0 * H[0], 0 * H[0]], -1)
    path = save("npz", a=coeff, tau=[25e-9, padding, padding])
    assert_allclose(load_channels(path, axes="rx,tx,path", frequencies=1e7), [[-1j * H[0]]])


def test_delays_can_be_named(save):
    options = {"axes": "rx,tx,path", "frequencies": [1e7]}
    assert "`delays` to one of t (4,)" in refusal(save("npz", a=COEFF, t=DELAYS), **options)
    path = save("npz", a=COEFF, tau_1=0 * DELAYS, tau_2=DELAYS)
    assert "several variables could be the delays" in refusal(path, **options)
    assert_allclose(load_channels(path, delays="tau_1", **options), SUM[None])


@pytest.mark.parametrize(
    ("beside", "options", "cause"),
    [
        ({"tau": DELAYS * 1e9}, {}, "too long for a delay in seconds"),
        ({}, {}, "has none"),
        ({"tau": DELAYS[:3]}, {}, "that the delays fit"),
        ({"tau": DELAYS}, {"axes": "rx,tx,batch"}, "needs a path axis"),
        ({"tau": DELAYS}, {"frequencies": [np.nan]}, "finite offsets"),
        ({"tau": DELAYS}, {"frequencies": np.ones((2, 2))}, "finite offsets"),
        ({"tau": DELAYS}, {"frequencies": None, "delays": "tau"}, "no meaning"),
    ],
)
def test_frequencies_that_cannot_be_used_are_refused(save, beside, options, cause):
    options = {"axes": "rx,tx,path", "frequencies": FREQUENCIES} | options
    with pytest.raises(ValueError, match=cause):
        load_channels(save("npz", a=COEFF, **beside), **options)


def time_domain_users(counts, rx=2):
    """DeepMIMO's users as MATLAB saves them, and the frequency response of each."""
    users, responses = [], []
    for n, count in enumerate(counts):
        a, tau = (n + 1) * COEFF[:rx, :, :count], (n + 1) * DELAYS[:count]
        toa = tau[None] if count else np.zeros((0, 0))
        channel = a[..., 0] if count == 1 else a
        users.append({"channel": channel, "ToA": toa, "path_params": {"ToA": toa, "power": toa}})
        responses.append([a @ np.exp(-2j * np.pi * f * tau) for f in FREQUENCIES])
    return users, np.array(responses)


@pytest.mark.parametrize("kind", MATLAB)
class TestUnequalNumbersOfPaths:
    @pytest.mark.parametrize("rx", [1, 2])
    @pytest.mark.parametrize("counts", [(4, 2, 3), (1, 0, 4, 2), (0, 3, 3), (1, 0, 1), (2, 1)])
    def test_each_user_gets_the_sum_of_its_own(self, save, kind, counts, rx):
        users, expected = time_domain_users(counts, rx)
        path = save(kind, DeepMIMO_dataset=cell({"user": cell(*users)}))
        axes = "rx,tx,path,user"
        assert axes in refusal(path) and axes in refusal(path, axes="deepmimo")
        assert_allclose(load_channels(path, axes=axes), expected[:, 3], atol=1e-12)
        h = load_channels(path, "channel", axes, frequencies=FREQUENCIES)
        assert_allclose(h, expected, atol=1e-12)

    @pytest.mark.parametrize(
        ("members", "axes"),
        [
            ((COEFF, COEFF[..., :2]), "rx,tx,subcarrier,user"),
            ((COEFF, COEFF[:, :8]), "rx,tx,path,user"),
            ((COEFF, COEFF[:, :8, :2]), "rx,tx,path,user"),
            ((H[0], H[0, :, :8]), "rx,tx,path"),
            ((H[0], H[0, :, :8]), "rx,tx,path,user"),
            ((COEFF, "text"), "rx,tx,path,user"),
        ],
    )
    def test_no_other_axis_is_filled_with_zeros(self, save, kind, members, axes):
        assert "unequal sizes" in refusal(save(kind, H=cell(*members)), axes=axes)

    def test_each_path_needs_its_delay(self, save, kind):
        path = save(kind, a=cell(COEFF, COEFF[..., :3]), tau=cell(DELAYS, DELAYS[:2]))
        message = refusal(path, axes="rx,tx,path,user", frequencies=FREQUENCIES)
        assert "not one delay for each path" in message
