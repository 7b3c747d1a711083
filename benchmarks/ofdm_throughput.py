"""Adaptive OFDM links on CDL-C with least-squares channels: the figure of docs/sweeps.md.

Usage: python benchmarks/ofdm_throughput.py [FOLDER], where a stopped run goes on.
"""

import sys
from pathlib import Path

import numpy as np
from sionna.phy.mimo import StreamManagement
from sionna.phy.ofdm import ResourceGrid

import sionna_hybrid as sh

SNR_DB = (-20, -15, -10, -5, 0, 5)
SLOTS = 64
FIGURE = Path(__file__).parents[1] / "docs/figures/ofdm-throughput.png"
# The RF chains, and the objectives among which the link chooses.
LINKS = {
    "digital": (None, ("mercury", "bicm")),
    "hybrid for Gaussian inputs": (2, ("equal", "gaussian")),
    "conventional hybrid": (2, ("mercury", "equal")),
    "our hybrid": (2, ("mercury", "bicm")),
}


def main(out="results/ofdm-throughput"):
    pilots = {"pilot_pattern": "kronecker", "pilot_ofdm_symbol_indices": [2, 11]}
    grid = ResourceGrid(14, 24, 120e3, num_streams_per_tx=2, cyclic_prefix_length=2, **pilots)
    on_grid = {
        "resource_grid": grid,
        "stream_management": StreamManagement(np.eye(1, dtype=int), 2),
    }
    panels = sh.Panel(4, 8, "cross", "38.901"), sh.Panel(1, 2, "cross")
    channel = sh.TR38901Channel(grid, "cdl-c", *panels)
    links = {
        name: sh.AdaptiveLink(
            channel,
            sh.link_candidates(6, chains, objectives=objectives, **on_grid),
            interpolation_type="lin_time_avg",
        )
        for name, (chains, objectives) in LINKS.items()
    }
    options = {"num_channels": SLOTS, "batch_size": 32, "out": out, "progress": True}
    table, samples = sh.sweep(channel, links, SNR_DB, **options, return_samples=True)
    print(table[["scheme", "snr_db", "throughput", "bler", "mcs"]].round(3).to_string(index=False))
    for reference in list(LINKS)[:-1]:
        ratios = sh.paired(samples, "our hybrid", reference, "throughput").set_index("snr_db")
        print(f"Our gain over {reference} in per cent, with its 95 % interval:")
        print((100 * (ratios[["ratio", "ratio_low", "ratio_high"]] - 1)).round(1))
    title = "CDL-C, 4 × 64 antennas, two RF chains, adaptive rank and MCS up to 64-QAM"
    title += "\nBars are 95 % intervals"
    sh.plot_sweep(table, ["throughput", "bler"], title).savefig(FIGURE, dpi=110)


if __name__ == "__main__":
    main(*sys.argv[1:])
