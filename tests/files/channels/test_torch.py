"""What `torch.save` writes is read without PyTorch, and nothing in it is run."""

import pickle
import zipfile
from collections import OrderedDict
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sionna_hybrid.files.channels import load_channels
from tests.files.channels.files import H, offers, refusal
from tests.files.channels.torch_files import View, torch_entries, torch_save, whole, write_entries

# data.pkl as PyTorch 2.13 wrote it for `h.conj()`, with `h` of 5×2×16 in complex64.
CONJUGATED = bytes.fromhex(
    "800263746f7263682e5f7574696c730a5f72656275696c645f74656e736f725f76320a7100282858070000007374"
    "6f72616765710163746f7263680a436f6d706c6578466c6f617453746f726167650a710258010000003071035803"
    "00000063707571044ba0747105514b004b054b024b108771064b204b104b018771078963636f6c6c656374696f6e"
    "730a4f726465726564446963740a7108295271097d710a5804000000636f6e6a710b887374710c52710d2e"
)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "channels.pt"


@pytest.mark.parametrize("protocol", [2, 4])
@pytest.mark.parametrize(
    "value",
    [
        H,
        list(H),
        {"H": H, "snr": 3.0, "cfg": {"name": "a", "where": Path("a"), 1: H.real[0]}},
        OrderedDict(sets=({"G": H}, None)),
    ],
)
def test_a_tensor_is_found_alone_or_in_a_container(path, value, protocol):
    h = load_channels(torch_save(value, path, protocol))
    assert_array_equal(h, H, strict=True)
    assert h.flags.writeable


def test_a_pickle_that_pytorch_wrote_gives_the_conjugate_that_it_flags(path):
    h = H.astype(np.complex64)
    write_entries(path, {"data.pkl": CONJUGATED, "data/0": h.tobytes()})
    assert_array_equal(load_channels(path), h.conj(), strict=True)


@pytest.mark.parametrize(
    ("view", "expected"),
    [
        (View(H.ravel(), 32, (3, 16, 2), (32, 1, 16)), H[1:4].transpose(0, 2, 1)),
        (View(H.ravel(), 0, (4, 2, 16), (0, 16, 1)), H[[0, 0, 0, 0]]),
        (whole(H, {"neg": True, "conj": True}), -H.conj()),
        (whole(np.array([[[0x3FC0, 0xC000]]], np.uint16)), [[[1.5, -2]]]),  # bfloat16
        (whole(H.real.astype(np.float16)), H.real.astype(np.float16)),
    ],
)
def test_views_flags_and_types_give_the_tensors_own_values(path, view, expected):
    assert_array_equal(load_channels(torch_save(view, path), axes="batch,rx,tx"), expected)


def test_a_big_endian_file_gives_the_same_values(path):
    entries = torch_entries(H) | {"byteorder": b"big", "data/0": H.astype(">c16").tobytes()}
    assert_array_equal(load_channels(write_entries(path, entries)), H, strict=True)


@pytest.mark.parametrize(
    ("view", "cause"),
    [
        (View(H.ravel(), 1, H.shape, (32, 16, 1)), "does not fit its storage"),
        (View(H.ravel(), 0, H.shape, (-32, 16, 1)), "no whole number"),
        (View(H.ravel(), 0, (10**12, 2, 16), (0, 16, 1)), "too large"),
        (whole(H, {"other": True}), "flags"),
    ],
)
def test_a_view_that_cannot_be_right_is_refused(path, view, cause):
    assert cause in refusal(torch_save(view, path))


def test_pickled_code_is_never_run_and_the_message_gives_a_way_out(path, tmp_path):
    class Touches:
        def __reduce__(self):
            return Path.touch, (tmp_path / "ran",)

    message = refusal(torch_save(Touches(), path))
    assert "PyTorch" in message and "np.save" in message
    assert_array_equal(load_channels(torch_save({"H": H, "model": Touches()}, path)), H)
    assert not (tmp_path / "ran").exists()


def test_pytorchs_old_format_is_named(path):
    path.write_bytes(pickle.dumps(0x1950A86A20F9469CFC6C, 2) + pickle.dumps(1001, 2))
    assert "PyTorch before 1.6" in refusal(path)


def test_containers_that_hold_themselves_or_double_at_each_level_are_walked_once(path):
    loop, doubling = [], []
    loop.append(loop)
    for _ in range(60):
        doubling = [doubling, doubling]
    assert_array_equal(load_channels(torch_save({"H": H, "a": loop, "b": doubling}, path)), H)


def test_a_file_without_checksums_is_read_and_one_with_a_wrong_checksum_is_not(path):
    def with_zero_checksums(ending):
        with zipfile.ZipFile(path, "w") as archive:
            for name, content in torch_entries(H).items():
                archive.writestr(f"channels/{name}", content)
                if name.endswith(ending):
                    archive.infolist()[-1].CRC = 0
        return path

    assert_array_equal(load_channels(with_zero_checksums("")), H)
    assert "damaged" in refusal(with_zero_checksums("data/0"))


@pytest.mark.parametrize("name", ["channels", ""])
def test_nested_lists_are_offered_as_transmitters_and_users_and_can_be_indexed(path, name):
    lists = [[H * (1 + cell + 3 * user) for user in range(4)] for cell in range(3)]
    torch_save({name: lists} if name else lists, path)
    axes = "transmitter,user,batch,rx,tx"
    assert next(iter(offers(refusal(path)))) == axes
    expected = [h * (1 + cell + 3 * user) for h in H for user in range(4) for cell in range(3)]
    assert_array_equal(load_channels(path, axes=axes), expected)
    assert_array_equal(load_channels(path, f"{name}[0][1]"), 4 * H)
    assert "user,batch,rx,tx" in offers(refusal(path, variable=f"{name}[2]"))
    assert "has no variable" in refusal(path, variable=f"{name}[0][4]")


def test_a_member_is_found_at_any_depth(path):
    lists = [[[(1 + 4 * a + 2 * b + c) * H[0] for c in (0, 1)] for b in (0, 1)] for a in (0, 1)]
    assert_array_equal(load_channels(torch_save({"H": lists}, path), "H[1][0][1]"), 6 * H[:1])
    assert next(iter(offers(refusal(path)))) == "batch,transmitter,user,rx,tx"
