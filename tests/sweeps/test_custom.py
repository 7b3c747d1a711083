"""A user's function or objective in a sweep."""

import numpy as np
import pandas as pd
import pytest
import tensorflow as tf
from sionna.phy.mimo import StreamManagement
from sionna.phy.ofdm import ResourceGrid

import sionna_hybrid as sh
from sionna_hybrid.plots.curves import digital_reference
from tests.reference import complex_normal

H = complex_normal(8, 1, 4)
GAINS = np.abs(H[:, 0]) ** 2
GRID, USERS = ResourceGrid(1, 1, 120e3), StreamManagement(np.ones((2, 1), int), 2)
ON_GRID = {"resource_grid": GRID, "stream_management": USERS}


def one_antenna(index):
    return sh.CustomPrecoder(lambda h, no: np.eye(4)[:, [index]], 1)


def towards_an_antenna(index):
    def objective(f, h, no):
        return tf.abs(f[:, index, 0]) ** 2

    return sh.HybridPrecoder(1, None, objective=objective)


def zero_forcing(h, no):
    f = np.linalg.pinv(h[:, :, 0])
    return f / np.linalg.norm(f, axis=(1, 2), keepdims=True)


def saved(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*.npz")}


@pytest.mark.parametrize("make", [one_antenna, towards_an_antenna])
def test_it_is_resumed_and_an_edit_is_noticed(make, tmp_path):
    def rate(index):
        return sh.sweep(H, {"mine": make(index)}, 0, out=tmp_path)["rate"][0]

    expected = np.log2(1 + GAINS).mean(0)
    assert rate(0) == pytest.approx(expected[0], rel=0.02)
    before = saved(tmp_path)
    assert rate(0) == pytest.approx(expected[0], rel=0.02)
    assert saved(tmp_path) == before
    with pytest.warns(UserWarning, match="index was 0 and is now 1"):
        assert rate(1) == pytest.approx(expected[1], rel=0.02)


def test_zero_forcing_among_users_has_its_closed_form_beside_a_digital_baseline(tmp_path):
    schemes = {
        "mine": sh.CustomPrecoder(zero_forcing, 1, **ON_GRID),
        "rzf": sh.OFDMHybridPrecoder(GRID, USERS, None, power=1.0),
    }
    table = sh.sweep(H, schemes, 10, out=tmp_path)
    snr = 10 / np.linalg.norm(np.linalg.pinv(H.reshape(4, 2, 4)), axis=(1, 2)) ** 2
    assert table["rate"][0] == pytest.approx(2 * np.log2(1 + snr).mean(), rel=1e-4)
    before = saved(tmp_path)
    pd.testing.assert_frame_equal(sh.sweep(H, schemes, 10, out=tmp_path), table)
    assert saved(tmp_path) == before


@pytest.mark.parametrize("factor", [1.0, 2.0])
def test_a_subclass_for_several_users_is_checked(factor):
    class Scaled(sh.OFDMHybridPrecoder):
        def design(self, h, no):
            design = super().design(h, no)
            return design._replace(f=factor * design.f)

    schemes = {"own": Scaled(GRID, USERS, 2), "ours": sh.OFDMHybridPrecoder(GRID, USERS, 2)}
    if factor > 1:
        with pytest.raises(ValueError, match=r"'own'.*of up to 8, above its `power`, 2"):
            sh.sweep(H, schemes, 0)
    else:
        np.testing.assert_allclose(*sh.sweep(H, schemes, 0)["rate"], rtol=1e-5)


def test_the_plot_knows_a_digital_scheme_by_its_precoder():
    schemes = {"digital twin": sh.HybridPrecoder(1, 1), "bound": sh.HybridPrecoder(1, None)}
    table = sh.sweep(H, schemes, 0)
    assert "Below bound" in sh.plot_sweep(table).axes[1].get_title()
    assert digital_reference(pd.DataFrame(table.to_dict())) == "digital twin"


@pytest.mark.slow
def test_workers_give_the_same_table():
    channel, options = sh.MmWaveChannel(1, 4, 2), {"num_channels": 4, "batch_size": 2}
    single = {"function": one_antenna(1), "objective": towards_an_antenna(2)}
    several = {"mine": sh.CustomPrecoder(zero_forcing, 1, num_bits_per_symbol=2, **ON_GRID)}
    for schemes in (single, several):
        remote = sh.sweep(channel, schemes, 0, workers=1, **options)
        pd.testing.assert_frame_equal(remote, sh.sweep(channel, schemes, 0, **options))
