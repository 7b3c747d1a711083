"""Each method on the channel against its definition, written out for one channel in NumPy."""

import numpy as np
import pytest
import scipy.optimize

import sionna_hybrid as sh
from tests.reference import adjoint, complex_normal, gaussian_rate, water_filling_rate

H, NO = complex_normal(4, 5, 12), 2.0
BLOCKS = np.kron(np.eye(3), np.ones((4, 1))) > 0
OVERLAPPING = BLOCKS | np.roll(BLOCKS, 2, 0)


def design(method, h=H, num_streams=3, **options):
    precoder = sh.HybridPrecoder(num_streams, 3, method=method, precision="double", **options)
    return precoder.design(h, NO)


def sohrabi_yu(band, mask, phase_bits, rounds):
    s = np.mean(adjoint(band) @ band, 0) / (mask.sum() * NO)
    v = mask.astype(complex)
    for _ in range(rounds):
        for j in range(3):
            w = np.delete(v, j, 1)
            g = s - s @ w @ np.linalg.inv(np.eye(2) + adjoint(w) @ s @ w) @ adjoint(w) @ s
            for i in np.flatnonzero(mask[:, j]):
                phase = np.angle(g[i] @ v[:, j] - g[i, i] * v[i, j])
                if phase_bits:
                    step = 2 * np.pi / 2**phase_bits
                    phase = np.round(phase / step) * step
                v[i, j] = np.exp(1j * phase)
    return v / np.sqrt(mask.sum(0))


@pytest.mark.parametrize(
    ("mask", "phase_bits", "num_subcarriers"),
    [(np.ones((12, 3), bool), None, 1), (BLOCKS, 2, 2), (OVERLAPPING, None, 1)],
)
def test_sohrabi_yu_updates_entry_by_entry_and_then_fills_water(mask, phase_bits, num_subcarriers):
    bands, is_wide = H.reshape(-1, num_subcarriers, 5, 12), num_subcarriers > 1
    options = {"connectivity": mask, "phase_bits": phase_bits, "wideband": is_wide}
    found = design("sohrabi-yu", bands if is_wide else H, **options)
    for band, f_rf, f, rounds in zip(bands, found.f_rf, found.f, found.iterations, strict=True):
        wanted = sohrabi_yu(band, mask, phase_bits, int(rounds))
        np.testing.assert_allclose(np.reshape(f_rf, (12, 3)), wanted, atol=1e-7)
        best = water_filling_rate(band @ np.linalg.qr(wanted).Q, NO, 3)
        np.testing.assert_allclose(gaussian_rate(band @ f.numpy(), NO), best)
        # It has not stopped early.
        heard = np.concatenate(band) / np.sqrt(3 * len(band))
        last = sohrabi_yu(band, mask, phase_bits, int(rounds) + 5)
        assert gaussian_rate(heard @ wanted, NO) > 0.999 * gaussian_rate(heard @ last, NO)


def test_sic_gives_each_subarray_the_best_direction_that_is_left():
    found = design("sic", connectivity="partial", refit_baseband=False)
    for h, f in zip(H, found.f.numpy(), strict=True):
        p = np.zeros((12, 3), complex)
        for j, own in enumerate(BLOCKS.T):
            g = adjoint(h) @ np.linalg.inv(np.eye(5) + h @ p @ adjoint(h @ p) / (3 * NO)) @ h
            best = np.linalg.eigh(g[own][:, own])[1][:, -1]
            p[own, j] = np.abs(best).mean() * best / np.abs(best)
        p /= np.linalg.norm(p)
        np.testing.assert_allclose(f @ adjoint(f), p @ adjoint(p), atol=1e-8)


def test_mmse_ends_where_scipy_cannot_lower_the_errors_further():
    def errors(x, h):
        f = np.exp(1j * x[:36].reshape(12, 3)) @ (x[36:42] + 1j * x[42:]).reshape(3, 2)
        heard = h @ f / np.linalg.norm(f) / np.sqrt(NO)
        return np.trace(np.linalg.inv(np.eye(2) + adjoint(heard) @ heard)).real

    found = design("mmse", num_streams=2, refit_baseband=False)
    for h, f_rf, f_bb in zip(H, found.f_rf.numpy(), found.f_bb.numpy(), strict=True):
        x = np.concatenate([np.angle(f_rf), f_bb.real, f_bb.imag], None)
        assert errors(x, h) < 1.002 * scipy.optimize.minimize(errors, x, (h,)).fun
        # The digital optimum, in closed form when both modes are on.
        gains = np.linalg.svd(h, compute_uv=False)[:2] ** 2 / NO
        least = np.sum(gains**-0.5) ** 2 / (1 + np.sum(1 / gains))
        assert least <= errors(x, h) < 1.04 * least


@pytest.mark.parametrize("method", ["sohrabi-yu", "sic", "mmse"])
def test_a_zero_or_rank_one_channel_gets_a_feasible_design(method):
    h = np.stack([0 * H[0], np.outer(H[0, :, 0], H[0, 0]), H[0], H[1]])
    options = {"connectivity": "partial"} if method == "sic" else {}
    found = design(method, h, 2 if method == "mmse" else 3, refit_baseband=False, **options)
    np.testing.assert_allclose(np.linalg.norm(found.f, axis=(1, 2)), 1)
    np.testing.assert_allclose(np.linalg.norm(found.f_rf, axis=1), 1)


@pytest.mark.parametrize("method", ["hd-am", "imd"])
def test_methods_on_the_modes_keep_their_beams_when_water_filling_drops_streams(method):
    precoder = sh.HybridPrecoder(3, 3, method=method, refit_baseband=False, precision="double")
    found = precoder.design(H, 1e4)
    modes = adjoint(np.linalg.svd(H)[2][:, :3])
    assert np.linalg.svd(found.f_rf, compute_uv=False).min() > 0.3
    np.testing.assert_allclose(found.f_rf, precoder.design(H, 1e-2).f_rf, atol=1e-6)
    fitted = found.f_rf.numpy() @ np.linalg.pinv(found.f_rf) @ modes[..., :1]
    wanted = np.linalg.norm(H @ fitted, axis=(1, 2)) / np.linalg.norm(fitted, axis=(1, 2))
    np.testing.assert_allclose(np.linalg.norm(H @ found.f.numpy(), axis=(1, 2)), wanted)
