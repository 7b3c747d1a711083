from pathlib import Path

import numpy as np
import pytest
import scipy.io

from tests.reference import complex_normal

CHEAP = "--streams 1 --modulation gaussian --snr 0"


def gaussian_rate(h, f):
    return np.log2(1 + np.linalg.norm(h @ f, axis=(-2, -1)) ** 2)


def rate_of(h_eff, rx_axis):
    return np.log2(1 + (np.abs(h_eff) ** 2).sum(rx_axis))


def test_the_saved_precoders_are_feasible_and_give_the_saved_rates(command, h):
    command(f"design h.npy {CHEAP} --batch-size 2")
    with np.load("h-design.npz") as saved:
        f = saved["F_RF"] @ saved["F_BB"]
        np.testing.assert_allclose(saved["F_RF"], np.exp(1j * saved["phases"]) / 2, atol=1e-6)
        np.testing.assert_allclose(np.linalg.norm(f, axis=(1, 2)), 1, rtol=1e-4)
        np.testing.assert_allclose(saved["rate"], gaussian_rate(h, f), rtol=1e-4)
        assert saved["converged"].tolist() == [True] * 5
        assert saved["format_version"] == 1


def test_a_mat_file_has_the_batch_last(command, h):
    scipy.io.savemat("h.mat", {"H": h.transpose(1, 2, 0)})
    command(f"design h.mat {CHEAP}")
    saved = scipy.io.loadmat("h-design.mat")
    assert (saved["F_RF"].shape, saved["F_BB"].shape) == ((4, 1, 5), (1, 1, 5))
    f = np.einsum("trb,rsb->bts", saved["F_RF"], saved["F_BB"])
    np.testing.assert_allclose(saved["rate"][0], gaussian_rate(h, f), rtol=1e-4)


def test_subcarriers_share_the_analog_part(command, h):
    wide = np.stack([h, h[::-1], 2 * h], axis=1)
    np.save("wide.npy", wide)
    command(f"design wide.npy --axes batch,subcarrier,rx,tx {CHEAP} --rf-chains 2 --out d.MAT")
    saved = scipy.io.loadmat("d.MAT")
    assert (saved["F_RF"].shape, saved["F_BB"].shape) == ((4, 2, 5), (2, 1, 3, 5))
    f = np.einsum("trb,rskb->bkts", saved["F_RF"], saved["F_BB"])
    np.testing.assert_allclose(saved["rate"][0], gaussian_rate(wide, f).mean(1), rtol=1e-4)


def test_a_design_in_sionnas_layout_lines_up_with_the_files_channels(command):
    h = complex_normal(2, 2, 2, 1, 4, 2, 3)
    h[0, 1] = np.nan
    np.save("h.npy", h)
    line = f"design h.npy {CHEAP} --rf-chains 2 --axes sionna --skip-invalid"
    command(f"{line} --keep-layout")
    with np.load("h-design.npz") as saved:
        assert saved["axes"] == "batch,user,rx,transmitter,tx,symbol,subcarrier"
        assert saved["F_RF"].shape == (2, 2, 4, 1, 2, 2, 1)
        h_eff = np.einsum("burxtsk,butxcsk,bucxnsk->burxsk", h, saved["F_RF"], saved["F_BB"])
        np.testing.assert_allclose(saved["rate"], rate_of(h_eff, 2).mean(-1), rtol=1e-4)
        assert np.isnan(saved["rate"][0, 1]).all() and not saved["converged"][0, 1].any()
    command(f"{line} --out plain.npz")
    assert np.load("plain.npz")["channel_index"].tolist() == [0, 1, 4, 5, 6, 7]


def test_a_design_for_transposed_channels_is_transposed_too(command, h):
    scipy.io.savemat("h.mat", {"H": h.T})
    command(f"design h.mat {CHEAP} --axes tx,rx,batch --keep-layout")
    saved = scipy.io.loadmat("h-design.mat")
    # Fbb * Frf * chanmat, as MATLAB's toolboxes have it.
    h_eff = np.einsum("scb,ctb,trb->rb", saved["F_BB"], saved["F_RF"], h.T)
    np.testing.assert_allclose(saved["rate"][0], rate_of(h_eff, 0), rtol=1e-4)


def test_the_command_passes_on_a_doubt_about_the_order(command):
    scipy.io.savemat("h.mat", {"H": complex_normal(2, 4, 8)})
    assert 'may be "batch,rx,tx"' in command(f"design h.mat {CHEAP} --rf-chains 99", status=1).err


def test_neither_a_result_nor_the_channels_are_overwritten(command, h):
    np.savez("h.npz", H=h)
    before = Path("h.npz").read_bytes()
    assert "--overwrite" in command(f"design h.npy {CHEAP} --out h.npz", status=1).err
    assert "holds the channels" in command("design h.npz --out ./h.npz --overwrite", status=1).err
    assert Path("h.npz").read_bytes() == before
    command(f"design h.npy {CHEAP} --out h.npz --overwrite")
    with np.load("h.npz") as saved:
        assert "F_RF" in saved


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("missing.npy", "missing.npy"),
        ("short.npy", "cut short"),
        ("nan.npy", "channel 3"),
        ("h.npy --out design.txt", ".npz or .mat"),
    ],
)
def test_a_bad_file_gets_one_line(command, h, line, cause):
    Path("short.npy").write_bytes(Path("h.npy").read_bytes()[:-50])
    h[3, 0, 0] = np.nan
    np.save("nan.npy", h)
    [printed] = command(f"design {line}", status=1).err.splitlines()
    assert cause in printed
