"""The calls that made the files of release 0.2.0, and that later releases repeat on them."""

import numpy as np
from sionna.phy.mapping import Constellation
from sionna.phy.mimo import StreamManagement
from sionna.phy.ofdm import ResourceGrid

from sionna_hybrid import dft_codebook
from tests.reference import complex_normal, gaussian_rate, monte_carlo_rate, points

H = complex_normal(12, 2, 8).astype(np.complex64)
BAND = complex_normal(3, 4, 2, 8).astype(np.complex64)
SLOT = complex_normal(3, 2, 1, 1, 8, 1, 4).astype(np.complex64)
FREQUENCIES = np.linspace(-1.5e9, 1.5e9, 4)
# Two subarrays that share two antennas.
MASK = np.stack([np.arange(8) < 5, np.arange(8) > 2], -1)
DESIGN = (
    "design band.npy --axes batch,subcarrier,rx,tx --streams 2 --rf-chains 2 --snr 0 "
    "--modulation gaussian --num-delays 2 --max-delay 2e-10 --bandwidth 4e9"
)
COMPARE = (
    "compare --tx-antennas 4 --rx-antennas 1 --streams 1 --schemes digital --snr 0 "
    "--sampling importance --channels 400 --batch-size 200"
)
COMPARE_USERS = (
    "compare --users 2 --tx-antennas 4 --modulation gaussian --schemes digital --allocation equal "
    "--snr 0 --channels 8 --batch-size 4"
)


def two_users(num_subcarriers):
    return ResourceGrid(1, num_subcarriers, 30e3, 1, 2), StreamManagement(np.ones((2, 1), int), 2)


def precoders(sh):
    """Each with a channel that it takes. `sh` offers the Keras layers or the torch modules."""
    delays = {"num_delays": 2, "frequencies": FREQUENCIES, "max_delay": 2e-10}
    beams = sh.BeamSweep(sh.dft_codebook(8), 2, pilot_power=1e6)
    users = {"allocation": "sum-rate", "user_weights": [1.0, 2.0]}
    return {
        "mask": (sh.HybridPrecoder(2, 2, 2, connectivity=MASK, phase_bits=3), H),
        "delays": (sh.HybridPrecoder(2, 2, wideband=True, **delays), BAND),
        "beam_sweep": (sh.HybridPrecoder(2, 2, analog=beams), H),
        "users": (sh.OFDMHybridPrecoder(*two_users(4), 2, **users), SLOT),
    }


def adaptive_link(sh):
    candidates = [sh.DigitalPrecoder(1, 2, "equal"), sh.HybridPrecoder(2, 2, (4, 2), "mercury")]
    return sh.AdaptiveLink(sh.MmWaveChannel(2, 8, 3), candidates, [0.3, 0.6], 0.05)


def schemes(sh, kind):
    if kind == "users":
        return {
            name: sh.OFDMHybridPrecoder(*two_users(1), 2, allocation=name)
            for name in ("equal", "max-min")
        }
    is_adaptive = kind == "adaptation"
    return {"adaptive": adaptive_link(sh)} if is_adaptive else {"beam": sh.DigitalPrecoder(1, 1)}


def sweep(sh, kind, out, others=None):
    """Four pieces, with "users", "adaptation" or "importance" sampling."""
    channel, options = H, {"num_channels": 8, "batch_size": 4, "return_samples": True}
    if kind == "users":
        channel, options["path_loss_spread_db"] = sh.MmWaveChannel(1, 8, 3), 10
    elif kind == "importance":
        channel = sh.MmWaveChannel(1, 2, 2)
        options |= {"sampling": "importance", "num_channels": 600, "batch_size": 300}
    return sh.sweep(channel, others or schemes(sh, kind), [-5, 5], out=out, **options)


def check_design(name, precoder, stored, convert=np.asarray):
    """An opened precoder has its settings, keeps to its hardware, and is as good as it was."""
    h = {"delays": BAND, "users": SLOT}.get(name, H)
    design = precoder.design(convert(h), 1.0)
    f, f_rf = np.asarray(design.f), np.asarray(design.f_rf)
    assert f.shape == stored.shape
    power = np.sum(np.abs(f) ** 2, axis=(-2, -1)).mean()
    np.testing.assert_allclose(power, precoder.power, rtol=1e-3)
    assert _rate(name, h, f) > 0.98 * _rate(name, h, stored)
    if name == "mask":
        np.testing.assert_array_equal(f_rf != 0, np.broadcast_to(MASK, f_rf.shape))
        np.testing.assert_allclose(np.exp(8j * np.angle(f_rf)), 1, atol=1e-4)
    elif name == "delays":
        np.testing.assert_array_equal(precoder.frequencies, FREQUENCIES)
        assert (precoder.num_delays, precoder.max_delay) == (2, 2e-10)
        assert 0 < np.asarray(design.delays).max() <= 2.001e-10
    elif name == "beam_sweep":
        beams = np.asarray(precoder.analog.codebook)
        assert precoder.analog.pilot_power == 1e6
        np.testing.assert_allclose(beams, dft_codebook(8), atol=1e-6)
        np.testing.assert_allclose(np.abs(beams.conj().T @ f_rf).max(-2), 1, rtol=1e-4)
    else:
        assert (precoder.allocation, list(precoder.user_weights)) == ("sum-rate", [1, 2])


def _rate(name, h, f):
    """What the precoder maximises."""
    if name == "mask":
        return np.mean([monte_carlo_rate(x, 1.0, points(2), samples=2000) for x in h @ f])
    if name != "users":
        return gaussian_rate(h @ f, 1.0).mean()
    gains = np.abs(np.einsum("butk,bkts->bkus", h[:, :, 0, 0, :, 0], f[:, 0, 0])) ** 2
    wanted = np.diagonal(gains, axis1=-2, axis2=-1)
    return np.mean(np.log2(1 + wanted / (1 + gains.sum(-1) - wanted)) @ [1, 2])


def sweep_of_a_subclass(sh, out, loss=2.0):
    """Two pieces of a user's subclass that sends points of its own."""

    class Timid(sh.DigitalPrecoder):
        def design(self, h, no):
            design = super().design(h, no)
            return design._replace(f=design.f / loss)

    points = Constellation("custom", 1, points=np.complex64([1j, -1j]))
    schemes = {"timid": Timid(1, objective="equal", constellation=points)}
    return sh.sweep(H, schemes, 0, link=False, bicm=False, batch_size=6, out=out)


def sweep_in_the_near_field(sh, out, options=None, **more):
    """One piece, or two with a `batch_size` of 2."""
    channel = sh.MmWaveChannel(2, 4, 1, carrier_frequency=28e9, distances=(1, 2))
    schemes = {"beam": sh.DigitalPrecoder(1)} | more
    return sh.sweep(channel, schemes, 0, num_channels=4, out=out, **(options or {}))
