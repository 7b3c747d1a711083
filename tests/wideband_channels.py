"""Frequency-selective channels for the tests of the wideband designs."""

import numpy as np

from tests.reference import complex_normal


def multipath(count, num_subcarriers, num_rx_ant, num_tx_ant, longest_delay=2.0):
    """`[count, K, Nr, Nt]` of mean gain 1, from eight paths. Delays are in samples."""
    rng = np.random.default_rng(0)

    def waves(size, turns):
        return np.exp(2j * np.pi * rng.uniform(0, turns, (count, 8, 1)) * np.arange(size))

    delays = waves(num_subcarriers, longest_delay / num_subcarriers)
    paths = complex_normal(count, 8), delays, waves(num_rx_ant, 1), waves(num_tx_ant, 1)
    return np.einsum("bl,blk,blr,blt->bkrt", *paths) / np.sqrt(8)


CARRIER, LIGHT = 300e9, 299_792_458.0


def offsets(count, share=0.1):
    """Of subcarriers that fill so large a share of the carrier frequency."""
    return (np.arange(count) - (count - 1) / 2) / count * share * CARRIER


def direct_response(shape, azimuth, zenith, distance, frequencies):
    """`[..., K, antennas, paths]` from each element's own distance to a point, in metres."""
    row, column = np.divmod(np.arange(shape[0] * shape[1]), shape[1])
    elements = np.stack([0 * row, column, -row], -1) * LIGHT / CARRIER / 2
    azimuth, zenith, distance = (np.asarray(x, np.longdouble) for x in (azimuth, zenith, distance))
    level = np.sin(zenith)
    towards = np.stack([level * np.cos(azimuth), level * np.sin(azimuth), np.cos(zenith)], -1)
    point = (np.minimum(distance, 1e7)[..., None] * towards)[..., None, :, :]
    lengths = np.sqrt(np.sum((point - elements[:, None]) ** 2, -1))
    extra = (lengths - lengths[..., :1, :]).astype(float)[..., None, :, :]
    turns = extra * (CARRIER + np.asarray(frequencies))[:, None, None] / LIGHT
    return np.exp(2j * np.pi * turns) / np.sqrt(len(elements))


def steered_by_paths(aod, num_ant, num_delays, frequencies):
    """F_RF `[batch, K, Nt, paths]`: each chain on a true path, each line exact for its middle."""
    index, run = np.arange(num_ant)[:, None], num_ant // num_delays
    middle = index // run * run + (run - 1) / 2
    lengths = index + middle * frequencies[:, None, None] / CARRIER
    return np.exp(-1j * np.pi * np.sin(np.asarray(aod))[:, None, None] * lengths) / num_ant**0.5


def through_lines(phases, delays, frequencies, mask):
    """F_RF `[..., K, Nt, Nrf]` as the manual states it, connection by connection."""
    phases, delays = np.asarray(phases, float), np.asarray(delays, float)
    f_rf = np.zeros((*phases.shape[:-2], len(frequencies), *mask.shape), complex)
    for chain, column in enumerate(mask.T):
        for place, antenna in enumerate(np.flatnonzero(column)):
            delay = delays[..., place * delays.shape[-2] // column.sum(), chain, None]
            angle = phases[..., antenna, chain, None] - 2 * np.pi * frequencies * delay
            f_rf[..., antenna, chain] = np.exp(1j * angle) / np.sqrt(column.sum())
    return f_rf
