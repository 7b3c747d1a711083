"""Files of Sionna's ray tracer, which returns a pair (real, imag) unless told otherwise."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sionna_hybrid.files.channels import load_channels
from tests.files.channels.files import KINDS, cell, offers, random, refusal
from tests.files.channels.torch_files import torch_save

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

FREQUENCIES = np.linspace(-20e6, 20e6, 5)
CFR = random(3, 2, 1, 8, 1, 6)  # user, rx, transmitter, tx, symbol, subcarrier


def pair(h):
    return h.real, h.imag


def channels(cfr):
    return cfr.transpose(0, 2, 4, 5, 1, 3).reshape(-1, cfr.shape[5], cfr.shape[1], cfr.shape[3])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("users", [1, 2, 3])
def test_a_pair_is_one_set_of_complex_channels(save, kind, users):
    path = save(kind, H=np.array(pair(CFR[:users])))
    assert offers(refusal(path))["sionna"].startswith(f"{users} channel")
    assert_array_equal(load_channels(path, axes="sionna"), channels(CFR[:users]))


def test_a_pair_may_be_a_tuple_or_a_cell(save, tmp_path):
    for path in torch_save(pair(CFR), tmp_path / "h.pt"), save("v7", H=cell(*pair(CFR))):
        assert_array_equal(load_channels(path, axes="sionna"), channels(CFR))


def test_several_pairs_are_a_batch(save):
    pairs = np.array([pair(n * CFR) for n in (1, 2, 3)])
    expected = np.concatenate([channels(n * CFR) for n in (1, 2, 3)])
    for kind, stored in ("npy", pairs), ("npy", pairs.swapaxes(0, 1)), ("v7", cell(*pairs)):
        assert_array_equal(load_channels(save(kind, H=stored), axes="sionna"), expected)
    message = refusal(save("npy", H=pairs[:2]), axes="sionna")
    assert "several ways" in message and next(iter(offers(message))).startswith("batch,reim,")


def test_a_complex_batch_of_two_is_no_pair(save):
    h = load_channels(save("npy", H=np.array([CFR, 2 * CFR])), axes="sionna")
    assert_array_equal(h, np.concatenate([channels(CFR), channels(2 * CFR)]))


@pytest.mark.parametrize("axes", ["sionna", "sionna-cir"])
@pytest.mark.parametrize("stored", [CFR.real, np.array(2 * pair(CFR))])
def test_real_numbers_that_are_no_pair_are_not_read_in_silence(save, stored, axes):
    with pytest.warns(UserWarning, match="Sionna's are complex"):
        load_channels(save("npy", H=stored), axes=axes)


@pytest.fixture(scope="module", params=[True, False], ids=["synthetic array", "every antenna"])
def paths(request):
    rt = pytest.importorskip("sionna.rt", exc_type=ImportError)
    scene = rt.load_scene(rt.scene.simple_reflector)
    scene.tx_array = rt.PlanarArray(num_rows=1, num_cols=4, pattern="iso", polarization="V")
    scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=2, pattern="iso", polarization="V")
    scene.add(rt.Transmitter("tx", [-2, 0, 2]))
    for n in range(2):
        scene.add(rt.Receiver(f"rx{n}", [2, 0.3 * n, 2]))
    solve = rt.PathSolver()
    return solve(scene, max_depth=1, samples_per_src=10**4, synthetic_array=request.param)


@pytest.mark.parametrize("out_type", ["drjit", "numpy", "tf", "jax", "torch"])
def test_each_output_type_gives_the_ray_tracers_own_frequency_response(save, paths, out_type):
    if out_type in ("jax", "torch"):
        pytest.importorskip(out_type)
    expected = channels(paths.cfr(FREQUENCIES, num_time_steps=3, out_type="numpy"))
    tolerance = 1e-5 * np.abs(expected).max()

    cfr = paths.cfr(FREQUENCIES, num_time_steps=3, out_type=out_type)
    assert_allclose(load_channels(save("npy", h=cfr), axes="sionna"), expected, atol=tolerance)

    a, tau = paths.cir(num_time_steps=3, out_type=out_type)
    assert tau.shape[-1] > 1
    path = save("npz", a=a, tau=tau)
    assert next(iter(offers(refusal(path)))) == "sionna-cir"
    h = load_channels(path, axes="sionna-cir", frequencies=FREQUENCIES)
    assert h.dtype == np.complex64
    assert_allclose(h, expected, atol=tolerance)
    assert_allclose(load_channels(path, axes="sionna-cir"), expected[:, 2], atol=tolerance)
