"""The layouts of binary channel files."""

import struct
from itertools import permutations

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_array_equal

from sionna_hybrid.files.channels import load_channels, read_channels
from tests.files.channels.files import (
    BATCH_LAST,
    KINDS,
    MATLAB,
    WIDEBAND,
    H,
    cell,
    refusal,
    usual,
)

# Small and real arrays fit other orders too; test_tools.py holds what is said of those.
pytestmark = pytest.mark.filterwarnings("ignore:.*was assumed to be")


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("stored", "expected"),
    [("c16", "c16"), ("c8", "c8"), ("f8", "c16"), ("f4", "c8"), ("i2", "c16")],
)
def test_the_usual_layout_needs_no_options_and_keeps_its_precision(save, kind, stored, expected):
    values = (9 * (H if stored[0] == "c" else H.real)).astype(stored)
    h = load_channels(save(kind, anything=usual(kind, values)))
    assert_array_equal(h, values.astype(expected), strict=True)
    assert h.flags.c_contiguous and h.flags.writeable


@pytest.mark.parametrize("kind", KINDS)
def test_one_matrix_is_a_batch_of_one_and_extensions_may_be_upper_case(save, kind):
    path = save(kind, H=H[0])
    path = path.rename(path.with_suffix(path.suffix.upper()))
    assert_array_equal(load_channels(str(path)), H[:1], strict=True)


def test_fortran_order_and_byte_order_change_nothing(save):
    stored = np.asfortranarray(H).astype(">c16")
    assert_array_equal(load_channels(save("npy", H=stored)), H, strict=True)


def test_the_description_gives_the_variable_the_axes_and_the_shape(save):
    description = read_channels(save("v73", csi=BATCH_LAST)).description
    assert 'csi (2, 16, 5) as "rx,tx,batch" (assumed)' in description
    assert description.endswith("shape (5, 2, 16)")


@pytest.mark.parametrize("kind", MATLAB)
def test_a_workspace_gives_its_h(save, kind):
    others = {"At": np.ones((16, 3, 5)) * 1j, "Nt": 16.0, "note": "hello", "cfg": {"snr": 3.0}}
    assert_array_equal(load_channels(save(kind, H=BATCH_LAST, **others)), H)


def test_a_matlab_object_in_the_workspace_is_passed_over(save):
    def element(element_type, data):
        return struct.pack("<II", element_type, len(data)) + data + bytes(-len(data) % 8)

    path = save("v5", G=BATCH_LAST)
    data = path.read_bytes()
    texts = b"".join(element(1, text) for text in (b"array", b"MCOS", b"phased.ULA"))
    opaque = element(14, element(6, struct.pack("<II", 17, 0)) + texts + element(14, b""))
    path.write_bytes(data[:128] + opaque + data[128:])
    assert_array_equal(load_channels(path), H)
    assert "MATLAB object" in refusal(path, variable="array")


@pytest.mark.parametrize("kind", ["v7", "v73", "npz", "h5"])
def test_two_sets_are_listed_and_either_can_be_named(save, kind):
    train, test = usual(kind, H[:3]), usual(kind, H[3:])
    path = save(kind, H_train=train, H_test=test)
    for message in refusal(path), refusal(path, variable="G"):
        assert f"H_train {train.shape}" in message and f"H_test {test.shape}" in message
    assert_array_equal(load_channels(path, variable="H_test"), H[3:])


@pytest.mark.parametrize(
    "variables",
    [
        {"H": BATCH_LAST, "h": BATCH_LAST},
        {"H": H[-1], "H_all": BATCH_LAST},
        {"H": np.ones((3, 4)), "G": BATCH_LAST},
        {"H_stack": np.ones((2, 16, 5, 2)), "pilots": H[0]},
    ],
)
def test_a_variable_with_a_rival_is_not_assumed(save, variables):
    assert "set variable" in refusal(save("v7", **variables))


def test_real_settings_do_not_hide_the_one_complex_array(save):
    path = save("v7", G=BATCH_LAST, positions=np.ones((5, 3)), H=1.5, snr=np.arange(3.0))
    assert_array_equal(load_channels(path), H)


@pytest.mark.parametrize(
    "names", [("H_real", "H_imag"), ("Hr", "Hi"), ("reH", "imH"), ("HRe", "HIm"), ("real", "imag")]
)
@pytest.mark.parametrize("kind", ["v7", "v73", "h5"])
def test_real_and_imaginary_parts_are_joined(save, kind, names):
    h = H.astype(np.complex64)
    parts = dict(zip(names, (usual(kind, h.real), usual(kind, h.imag)), strict=True))
    assert_array_equal(load_channels(save(kind, **parts)), h, strict=True)


def test_a_real_part_alone_is_read_only_by_name(save):
    path = save("npz", H_real=H.real)
    assert "one part" in refusal(path)
    assert_array_equal(load_channels(path, variable="H_real"), H.real)


@pytest.mark.parametrize("kind", MATLAB)
class TestCellsAndStructs:
    def test_a_cell_is_stacked(self, save, kind):
        assert_array_equal(load_channels(save(kind, H_all=cell(*H))), H)

    @pytest.mark.parametrize("axes", ["tx,rx", "tx,rx,batch"])
    def test_a_cells_own_axis_is_last(self, save, kind, axes):
        path = save(kind, H_all=cell(*H.transpose(0, 2, 1), shape=(5, 1)))
        assert_array_equal(load_channels(path, axes=axes), H)
        assert "own axis last" in refusal(path, axes="batch,tx,rx")

    def test_a_cell_may_have_two_axes(self, save, kind):
        path = save(kind, H=cell(*WIDEBAND.reshape(15, 2, 4), shape=(3, 5)))
        assert_array_equal(load_channels(path, axes="rx,tx,subcarrier,batch"), WIDEBAND)

    def test_unequal_members_are_named_and_can_be_picked(self, save, kind):
        path = save(kind, H_all=cell(H[0], H[1, :, :8]), other=H[0])
        message = refusal(path, variable="H_all")
        assert "H_all{1} is (2, 16), H_all{2} is (2, 8)" in message and "set variable" in message
        assert "several variables" in refusal(path)
        assert_array_equal(load_channels(path, variable="H_all{2}"), H[1:2, :, :8])

    def test_a_field_of_a_struct_is_found(self, save, kind):
        path = save(kind, sim={"snr": 3.0, "link": {"name": "a", "H": BATCH_LAST}})
        for variable in None, "sim.link.H", "H":
            assert_array_equal(load_channels(path, variable), H)

    def test_a_sparse_matrix_is_made_dense_if_it_fits(self, save, kind):
        dense = np.triu(H[0].real)
        assert_array_equal(load_channels(save(kind, H=scipy.sparse.csc_array(dense))), [dense])
        huge = scipy.sparse.csc_array(([1.0], ([0], [0])), shape=(2 * 10**9, 10**4))
        assert "too large" in refusal(save(kind, H=huge))


def test_a_field_of_a_struct_array_is_stacked(save):
    users = np.array([(1.0, h) for h in H], [("distance", object), ("H", object)])
    path = save("v7", users=users)
    assert_array_equal(load_channels(path), H)
    assert_array_equal(load_channels(path, "users(2).H"), H[1:2])


@pytest.mark.parametrize(
    ("kind", "stored", "axes"),
    [
        ("v7", H, "batch,rx,tx"),
        ("v73", H.T, "tx,rx,batch"),
        ("npy", BATCH_LAST, "rx,tx,batch"),
        ("npy", np.stack([H.real, H.imag], axis=1), "batch,reim,rx,tx"),
        ("h5", np.stack([H.real, H.imag], axis=-1), "batch,rx,tx,reim"),
        ("npz", H.reshape(5, 1, 2, 1, 16, 1), "batch,rx,tx"),
    ],
)
def test_another_order_asks_for_axes_and_offers_the_right_ones(save, kind, stored, axes):
    path = save(kind, H=stored)
    message = refusal(path)
    assert str(stored.shape) in message and f'"{axes}" (5 channels of 2 rx by 16 tx)' in message
    assert_array_equal(load_channels(path, axes=axes), H, strict=True)


@pytest.mark.parametrize("kind", ["v73", "npy"])
def test_axes_may_come_in_any_order(save, kind):
    names = np.array(["batch", "subcarrier", "rx", "tx"])
    for order in permutations(range(4)):
        path = save(kind, H=WIDEBAND.transpose(order))
        assert_array_equal(load_channels(path, axes=", ".join(names[list(order)])), WIDEBAND)


def test_axes_of_length_one_may_be_unnamed_unless_that_is_ambiguous(save):
    path = save("npy", H=H[:, :1, :, None])
    assert "several ways" in refusal(path, axes="batch,rx,tx")
    assert_array_equal(load_channels(path, axes="batch,tx"), H[:, :1], strict=True)


def test_the_last_axis_that_matlab_drops_may_still_be_named(save):
    assert_array_equal(load_channels(save("v7", H=H[0]), axes="rx,tx,batch"), H[:1], strict=True)


def test_plain_hdf5_named_mat_asks_for_axes(save):
    path = save("h5", H=H)
    path = path.rename(path.with_suffix(".mat"))
    assert "plain HDF5" in refusal(path)
    assert_array_equal(load_channels(path, axes="batch,rx,tx"), H)


@pytest.mark.parametrize(
    ("stored", "axes", "cause"),
    [
        (H, "rx,tx", "does not fit"),
        (H, "batch,subcarrier,rx,tx", "does not fit"),
        (H, "batch,reim,tx", "complex already"),
        (H.real, "reim,rx,tx", "length 5, not 2"),
    ],
)
def test_axes_that_do_not_fit_are_refused(save, stored, axes, cause):
    assert cause in refusal(save("npy", H=stored), axes=axes)


@pytest.mark.parametrize("axes", ["", "batch,rx,rx", "time,rx,tx", "batch,subcarrier"])
def test_bad_axis_names_are_refused(save, axes):
    with pytest.raises(ValueError, match="axes must name"):
        load_channels(save("npy", H=H), axes=axes)
