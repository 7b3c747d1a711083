"""Coded OFDM with a perfect and an estimated channel: the figures of docs/ofdm.md.

CDL-B from 32 to 4 antennas, eight chains, four QPSK streams and one transport block across them.
Usage: python benchmarks/estimation.py [slots] [--receiver-csi ls] [--coderate 0.5]
"""

import argparse

import numpy as np
from sionna.phy import config, ofdm
from sionna.phy.mimo import StreamManagement

import sionna_hybrid as sh

BATCH_SIZE, TARGET = 48, 0.1
# A curve is followed from the first, in steps of 1 dB, and no further than the other.
FIRST_SNR_DB, MAX_SNR_DB = -7, 40
SCHEMES = {
    "bicm, ML": {"objective": "bicm"},
    "bicm with estimation_error=1, ML": {"objective": "bicm", "estimation_error": 1},
    "bicm with estimation_error=0, ML": {"objective": "bicm", "estimation_error": 0},
}


def lost_blocks(link, batches, snr_db):
    lost = []
    for index, h in enumerate(batches):
        # All schemes meet the same bits and noise.
        config.seed = 10**4 * (snr_db + MAX_SNR_DB) + 100 * index
        lost.append(~link.transmit(h, 10 ** (-snr_db / 10)).decoded.numpy()[:, 0])
    return np.concatenate(lost)


def needed_snr(link, batches, weights, start):
    """Where the BLER last falls through the target, for each row of `weights` on the slots.

    The curve grows at both ends until it holds that point for every row.
    """
    low = high = start
    curve = [weights @ lost_blocks(link, batches, start)]
    while curve[-1].max() > TARGET or curve[0].min() <= TARGET:
        if max(high, -low) >= MAX_SNR_DB:
            return np.full(len(weights), np.nan)
        if curve[-1].max() > TARGET:
            high += 1
            curve.append(weights @ lost_blocks(link, batches, high))
        else:
            low -= 1
            curve.insert(0, weights @ lost_blocks(link, batches, low))
    bler = np.stack(curve, -1)
    last = len(curve) - 1 - np.argmax(bler[:, ::-1] > TARGET, -1)[:, None]
    above, below = (np.log(np.take_along_axis(bler, last + i, -1) + 2e-3) for i in (0, 1))
    return (low + last + (above - np.log(TARGET + 2e-3)) / (above - below))[:, 0]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("slots", nargs="?", type=int, default=192)
    parser.add_argument("--receiver-csi", nargs="+", default=["ls", "perfect"])
    parser.add_argument("--coderate", nargs="+", type=float, default=[0.5, 0.75])
    args = parser.parse_args()
    config.seed = 1
    pilots = {"pilot_pattern": "kronecker", "pilot_ofdm_symbol_indices": [2, 11]}
    grid, streams = ofdm.ResourceGrid(14, 16, 120e3, 1, 4, **pilots), StreamManagement([[1]], 4)
    panels = sh.Panel(4, 4, "cross", "38.901"), sh.Panel(1, 2, "cross")
    channel = sh.TR38901Channel(grid, "cdl-b", *panels, delay_spread=30e-9)
    batches = [channel(BATCH_SIZE) for _ in range(max(1, args.slots // BATCH_SIZE))]
    count = len(batches) * BATCH_SIZE
    # The slots as they are, and then resampled for the intervals.
    draws = np.random.default_rng(0).multinomial(count, [1 / count] * count, 1000)
    weights = np.vstack([np.ones(count), draws]) / count

    def needs(receiver_csi, coderate, start, **options):
        precoder = sh.OFDMHybridPrecoder(grid, streams, 8, num_bits_per_symbol=2, **options)
        link = sh.OFDMHybridLink(channel, precoder, 2, coderate, receiver_csi=receiver_csi)
        return needed_snr(link, batches, weights, start)

    for case in [(known, rate) for known in args.receiver_csi for rate in args.coderate]:
        rival = needs(*case, FIRST_SNR_DB, objective="rzf")
        print(f"Rate {case[1]}, {case[0]}: rzf with LMMSE needs {rival[0]:.2f} dB", flush=True)
        start = FIRST_SNR_DB if np.isnan(rival[0]) else round(rival[0]) - 1
        for name, options in SCHEMES.items():
            saved = rival - needs(*case, start, **options)
            low, high = np.percentile(saved[1:], [2.5, 97.5])
            print(f"  {name}: saves {saved[0]:.2f} dB ({low:.2f} to {high:.2f})", flush=True)


if __name__ == "__main__":
    main()
