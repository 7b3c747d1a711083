"""Slots in Sionna's order of axes, and their rates in NumPy."""

import numpy as np
from sionna.phy import ofdm

from tests.reference import adjoint
from tests.wideband_channels import multipath

GRID = ofdm.ResourceGrid(3, 28, 30e3, 1, 4, 2, (1, 2), True, "kronecker", [1])
USED = np.array(GRID.effective_subcarrier_ind)


def slot(num_rx, num_rx_ant, num_tx=1, num_tx_ant=12):
    """Two slots of slowly changing channels, in Sionna's order of axes."""
    h = multipath(4 * num_rx * num_tx, 28, num_rx_ant, num_tx_ant, longest_delay=1.0)
    start, drift = h.reshape(2, 2, num_rx, num_tx, 1, 28, num_rx_ant, num_tx_ant)
    h = start + 0.02 * np.arange(3)[:, None, None, None] * drift
    return h.transpose(0, 1, 5, 2, 6, 3, 4)


def matrices(h):
    """`[batch, num_rx, T, K, Nr, columns]` of the first transmitter."""
    return np.asarray(h)[:, :, :, 0].transpose(0, 1, 4, 5, 2, 3)


def gaussian_rates(h_eff, no):
    """`[batch, users]` for one transmitter, with the other users' streams as noise."""
    heard = matrices(h_eff).astype(complex)
    size, rates = heard.shape[-1] // heard.shape[1], []
    for user, own in enumerate(np.moveaxis(heard, 1, 0)):
        others = np.delete(own, range(user * size, (user + 1) * size), -1)
        both = [
            np.linalg.slogdet(np.eye(own.shape[-2]) + x @ adjoint(x) / no)[1] for x in (own, others)
        ]
        rates.append((both[0] - both[1]).mean((1, 2)) / np.log(2))
    return np.transpose(rates)
