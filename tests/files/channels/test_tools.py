"""The layouts of Sionna, MATLAB's 5G Toolbox and DeepMIMO, and what messages offer."""

import re
import warnings

import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sionna_hybrid.files.channels import load_channels, read_channels
from tests.files.channels.files import BATCH_LAST, MATLAB, H, cell, offers, random, refusal

WIDE = random(3, 5, 6, 2, 8)  # batch, symbol, subcarrier, rx, tx
SIONNA = WIDE.transpose(0, 3, 4, 1, 2)[:, None, :, None]
USERS = WIDE[:, 0].transpose(0, 2, 3, 1)  # user, rx, tx, subcarrier


def deepmimo(*base_stations):
    def users(channels):
        return cell(*({"channel": h, "loc": np.ones(3), "rays": {"n": 2.0}} for h in channels))

    return cell(*({"user": users(channels), "loc": np.ones(3)} for channels in base_stations))


@pytest.mark.parametrize(
    ("kind", "stored", "name", "expected"),
    [
        ("npy", SIONNA, "sionna", WIDE.reshape(15, 6, 2, 8)),
        ("v73", SIONNA, "sionna", WIDE.reshape(15, 6, 2, 8)),
        ("npy", SIONNA[0], "sionna", WIDE[0]),
        ("npy", SIONNA.swapaxes(2, 4), "sionna", WIDE.reshape(15, 6, 2, 8).swapaxes(2, 3)),
        ("v7", WIDE[0].swapaxes(0, 1), "matlab-5g", WIDE[0]),
        ("v73", WIDE[0, :, :, :1].swapaxes(0, 1), "matlab-5g", WIDE[0, :, :, :1]),
        ("v7", cell(*WIDE.swapaxes(1, 2)), "matlab-5g", WIDE.reshape(15, 6, 2, 8)),
        ("npy", USERS, "deepmimo", WIDE[:, 0]),
        ("npy", USERS[:, :1], "deepmimo", WIDE[:, 0, :, :1]),
    ],
)
def test_a_tools_layout_is_the_first_offer_and_reads_its_file(save, kind, stored, name, expected):
    path = save(kind, H=stored)
    assert next(iter(offers(refusal(path)))) == name
    with warnings.catch_warnings(action="error"):
        assert_array_equal(load_channels(path, axes=name), expected, strict=True)


def test_users_transmitters_and_symbols_fold_in_that_order_wherever_they_are(save):
    h = random(2, 3, 2, 4, 8, 5, 6)
    expected = [h[b, u, :, t, :, s].transpose(2, 0, 1) for b, u, t, s in np.ndindex(2, 3, 4, 5)]
    assert_array_equal(load_channels(save("npy", H=h), axes="sionna"), expected)
    backwards = "subcarrier,symbol,tx,transmitter,rx,user,batch"
    assert_array_equal(load_channels(save("npy", H=h.T), axes=backwards), expected)


@pytest.mark.parametrize("kind", MATLAB)
class TestDeepMimoInMatlab:
    def test_the_users_channels_are_found_and_stacked(self, save, kind):
        path = save(kind, DeepMIMO_dataset=deepmimo(USERS))
        message = refusal(path)
        assert "DeepMIMO_dataset{1}.user{:}.channel" in message
        assert next(iter(offers(message))) == "deepmimo"
        for variable in None, "channel", "DeepMIMO_dataset{1}.user{j}.channel":
            assert_array_equal(load_channels(path, variable, "deepmimo"), WIDE[:, 0])
        one = load_channels(path, "DeepMIMO_dataset{1}.user{2}.channel", "deepmimo")
        assert_array_equal(one, WIDE[1:2, 0])

    def test_base_stations_are_listed_and_not_mixed(self, save, kind):
        path = save(kind, DeepMIMO_dataset=deepmimo(USERS, 2 * USERS))
        names = re.findall(r"(\S+channel) \(", refusal(path, axes="deepmimo"))
        assert len(names) == 2
        assert_array_equal(load_channels(path, names[1], "deepmimo"), 2 * WIDE[:, 0])

    def test_one_users_subcarriers_are_not_a_batch(self, save, kind):
        path = save(kind, DeepMIMO_dataset=deepmimo(USERS[:1]))
        assert next(iter(offers(refusal(path)))) == "deepmimo"
        assert_array_equal(load_channels(path, axes="deepmimo"), WIDE[:1, 0])

    def test_one_subcarrier_is_read_with_a_word_on_the_first_version(self, save, kind):
        path = save(kind, DeepMIMO_dataset=deepmimo(USERS[..., 0]))
        with pytest.warns(UserWarning, match="tx,subcarrier,user"):
            assert_array_equal(load_channels(path, axes="deepmimo"), WIDE[:, 0, :1])

    def test_what_is_nested_does_not_hide_the_workspaces_own_h(self, save, kind):
        path = save(kind, H=BATCH_LAST, runs=cell({"H": H[0, :, :4]}, {"H": H[1, :, :4]}))
        for variable in None, "H":
            assert_array_equal(load_channels(path, variable), H)

    def test_a_field_that_some_members_lack_is_not_stacked(self, save, kind):
        path = save(kind, user=cell({"channel": H[0]}, {"loc": 1.0}, {"channel": H[1]}))
        assert "only some members" in refusal(path)
        assert_array_equal(load_channels(path, "user{3}.channel"), H[1:2])


def test_a_cell_that_holds_itself_is_refused(save):
    path = save("v73", H=cell(H[0], H[1]))
    with h5py.File(path, "r+") as file:
        file["H"][...] = file["H"].ref
    assert "no arrays of numbers" in refusal(path)


@pytest.mark.parametrize(
    ("kind", "stored", "axes", "cause"),
    [
        ("npy", WIDE, "sionna", "does not fit"),
        ("npy", USERS[:, 0], "deepmimo", "does not fit"),
        # Without the last axis, which MATLAB drops, or without the batch?
        ("v7", random(5, 1, 2, 1, 16, 4), "sionna-cir", "several ways"),
        ("v7", random(2, 4, 8, 16), "deepmimo", "several ways"),
        ("v7", cell(*H[:, :1]), "tx,path", "several ways"),
    ],
)
def test_a_layout_that_is_unclear_is_refused(save, kind, stored, axes, cause):
    assert cause in refusal(save(kind, H=stored), axes=axes)


@pytest.mark.parametrize("kind", ["v7", "npz"])
def test_every_offer_works_as_typed_and_gives_what_it_says(save, kind):
    rng, count = np.random.default_rng(1), 0
    too_many = "batch,user,transmitter,symbol,subcarrier,rx,tx,path,reim"
    for _ in range(60):
        h = random(*rng.choice([1, 1, 2, 3, 4], rng.integers(2, 8)))
        h = h.real if rng.random() < 0.3 else h
        stored = cell(h, h, h) if kind == "v7" and rng.random() < 0.4 else h
        beside = {"delay": np.zeros(h.shape)} if rng.random() < 0.3 else {}
        path = save(kind, H=stored, **beside)
        for axes, promise in offers(refusal(path, variable="H", axes=too_many)).items():
            batch, *_, rx, tx = read_channels(path, "H", axes).h.shape
            assert re.match(rf"{batch} channels? of {rx} rx by {tx} tx", promise)
            count += 1
    assert count > 150


@pytest.mark.parametrize(
    ("kind", "stored", "rival"),
    [
        ("v7", random(2, 4, 16), "batch,rx,tx"),
        ("v73", random(10, 16, 64), "batch,rx,tx"),
        ("npy", random(4, 16, 64), "rx,tx,batch"),
        ("v7", random(4, 4, 100), "tx,rx,batch"),
        ("npy", random(2, 4, 100).real, "reim,rx,tx"),
    ],
)
def test_an_order_is_not_assumed_in_silence_where_another_is_as_plausible(
    save, kind, stored, rival
):
    path = save(kind, H=stored)
    usual = "batch,rx,tx" if kind == "npy" else "rx,tx,batch"
    with pytest.warns(UserWarning, match=f'assumed to be "{usual}".*"{rival}"') as caught:
        h = load_channels(path)
    assert caught[0].filename == __file__
    with warnings.catch_warnings(action="error"):
        assert_array_equal(load_channels(path, axes=usual), h)


@pytest.mark.parametrize(
    ("kind", "shape"),
    [("v7", (2, 16, 5)), ("v7", (4, 16, 1000)), ("npy", (100, 8, 8)), ("npy", (5, 2, 16))],
)
def test_an_order_without_a_rival_is_assumed_in_silence(save, kind, shape):
    assert not read_channels(save(kind, H=random(*shape))).cautions


class TestAbsentReceivers:
    @pytest.mark.parametrize("kind", ["npy", "h5"])
    def test_they_are_left_out_only_on_request_and_are_named(self, save, kind):
        h = np.insert(H, [1, 4, 4, 4], np.nan, axis=0)
        h[6] = H[0]
        h[6, 1, 3] = np.inf
        path = save(kind, H=h)
        assert "skip_invalid=True" in refusal(path)
        with pytest.warns(UserWarning, match="left out 4 of the 9 channels.*: 1, 5 to 7 "):
            assert_array_equal(load_channels(path, skip_invalid=True), H, strict=True)

    def test_a_file_with_none_present_is_refused(self, save):
        assert "5 of the 5" in refusal(save("npy", H=H * np.nan), skip_invalid=True)
