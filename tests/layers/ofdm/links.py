"""What the OFDM link must do under either Sionna. `sh` is the package, or its torch modules."""

import numpy as np
import pytest
from scipy.special import erfc
from sionna.phy import channel, mapping, nr, ofdm
from sionna.phy.mimo import StreamManagement

from sionna_hybrid.adapters.installed import sionna

array = sionna.as_numpy


def setting(association=((1,),), num_streams=1, subcarriers=12, pilots=(1,)):
    """A grid of four symbols with three nulled subcarriers, and its streams."""
    streams = StreamManagement(np.array(association), num_streams)
    layout = (4, subcarriers + 3, 120e3, int(streams.num_tx), num_streams, 0, (1, 1), True)
    return ofdm.ResourceGrid(*layout, "kronecker" if pilots else None, list(pilots)), streams


def on_slot(h, grid, count=1):
    """`[num_rx, Nr, num_tx, Nt]` on every resource element."""
    h = np.asarray(h, np.complex64)[None, ..., None, None]
    return np.tile(h, [count, 1, 1, 1, 1, 1, grid.fft_size])


def rayleigh(*shape):
    parts = np.random.default_rng(0).normal(size=(2, *shape)) / np.sqrt(2)
    return (parts[0] + 1j * parts[1]).astype(np.complex64)


def ber_by_user(result):
    return np.mean(array(result[0]) != array(result[1]), (0, 2))


def qpsk_ber(snr):
    return erfc(np.sqrt(np.asarray(snr) / 2)) / 2


def sionnas_blocks_lost(grid, streams, k, h, no, tensor, receiver_csi):
    """`[batch, users]` of a downlink with 16-QAM at rate 1/2, from Sionna's blocks alone."""
    count, users = h.shape[:2]
    layers = streams.num_streams_per_rx
    n = int(grid.num_data_symbols) * layers * 4
    encoder = nr.TBEncoder(k, n, 0.5, 4, layers, list(range(1, users + 1)), [1] * users)
    b = mapping.BinarySource()([count, users, k])
    x = array(mapping.Mapper("qam", 4)(encoder(b))).reshape(count, users, -1, layers)
    x = ofdm.ResourceGridMapper(grid)(
        tensor(x.swapaxes(2, 3).reshape(count, 1, users * layers, -1))
    )
    h, no = tensor(h), tensor(np.float32(no))
    alpha = no  # streams · no / power, at a power of 1 a stream
    x, h_eff = ofdm.RZFPrecoder(grid, streams, True)(x, h, alpha)
    y = channel.ApplyOFDMChannel()(x, h, no)
    known = ofdm.LSChannelEstimator(grid)(y, no) if receiver_csi == "ls" else (h_eff, 0 * no)
    llr = ofdm.LinearDetector("lmmse", "bit", "app", grid, streams, "qam", 4)(y, *known, no)
    llr = array(llr).reshape(count, users, layers, -1, 4).swapaxes(2, 3).reshape(count, users, n)
    return (array(nr.TBDecoder(encoder)(tensor(llr))[0]) != array(b)).any(-1)


def check_bler_against_sionna(sh, tensor, receiver_csi, no):
    grid, streams = setting([[1], [1]], 4)
    start, drift = rayleigh(2, 300, 2, 2, 1, 6, 1, 1)
    h = np.repeat(start + 0.02 * np.arange(4, dtype=np.float32)[:, None] * drift, 15, -1)
    precoder = sh.OFDMHybridPrecoder(grid, streams, 6)
    result = sh.OFDMHybridLink(h, precoder, 4, 0.5, receiver_csi=receiver_csi).transmit(h, no)
    theirs = sionnas_blocks_lost(grid, streams, result.b.shape[-1], h, no, tensor, receiver_csi)
    difference = (~array(result.decoded)).mean(1) - theirs.mean(1)
    assert 0.15 < theirs.mean() < 0.7
    assert abs(difference.mean()) < 3 * difference.std() / np.sqrt(len(h)) < 0.08


def check_downlink_ber(sh):
    """Three users on orthogonal beams, with gains and noises of their own."""
    grid, streams = setting([[1]] * 3, 3, pilots=())
    beams, gains = np.fft.fft(np.eye(4))[:3] / 2, np.array([1.0, 1.5, 0.7])
    h, no = on_slot((gains[:, None] * beams)[:, None, None], grid, 400), np.array([0.5, 0.6, 0.6])
    precoder = sh.OFDMHybridPrecoder(grid, streams, 3)
    result = sh.OFDMHybridLink(h, precoder, 2, receiver_csi="perfect").transmit(h, no[None])
    np.testing.assert_allclose(ber_by_user(result), qpsk_ber(gains**2 / no), rtol=0.1)


def check_uplink_ber(sh):
    """Two cells that do not hear each other, whose users take turns."""
    grid, streams = setting([[0, 1, 0, 1], [1, 0, 1, 0]], 1)
    beams, gains = np.fft.fft(np.eye(4)) / 2, np.array([1.0, 1.4, 0.5, 0.8])
    h = streams.rx_tx_association[:, None] * beams * gains
    combiner = sh.OFDMHybridCombiner(grid, streams, 2)
    link = sh.OFDMHybridLink(
        on_slot(h[..., None], grid), None, 2, combiner=combiner, receiver_csi="perfect"
    )
    np.testing.assert_allclose(ber_by_user(link(500, 0.0)), qpsk_ber(2 * gains**2), rtol=0.1)


def check_pusch_recipe(sh, tensor):
    """Two users with four ports send one layer each, on a beam that is not their strongest."""
    first = nr.PUSCHConfig(num_antenna_ports=4, precoding="codebook", tpmi=0)
    second = first.clone()
    second.dmrs.dmrs_port_set = [1]
    transmitter = nr.PUSCHTransmitter([first, second])
    receiver = nr.PUSCHReceiver(transmitter, "perfect")
    grid, streams = transmitter.resource_grid, StreamManagement(np.ones([1, 2], int), 1)
    beams = np.fft.fft(np.eye(8)).reshape(1, 8, 2, 4) * [1, 2, 2, 2]
    h, no = on_slot(beams, grid, 2).repeat(14, 5), tensor(np.float32(0.05))
    w = np.stack([array(user.precoding_matrix) for user in (first, second)])
    h_hat = np.einsum("brauptk,upl->braultk", h, w)
    x, b = transmitter(2)
    y = channel.ApplyOFDMChannel()(x, tensor(h), no)
    combiner = sh.OFDMHybridCombiner(grid, streams, 2)

    z, seen = combiner(y, h, no, h_hat=h_hat)
    assert np.array_equal(array(receiver(z, no, seen)), array(b))
    # Each layer arrives on a beam of its own, so two chains keep all of its energy.
    kept = np.einsum("brauptk,upl->braultk", array(seen), w)
    np.testing.assert_allclose(np.linalg.norm(kept), np.linalg.norm(h_hat), rtol=1e-3)
    with pytest.warns(UserWarning, match="8 transmit antennas.*2 RF chains.*`h_hat`"):
        z, seen = combiner(y, h, no)
    assert not np.array_equal(array(receiver(z, no, seen)), array(b))
