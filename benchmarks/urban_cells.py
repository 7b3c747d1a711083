"""Coordination on UMi: rates, coded throughput, time and memory, for docs/cells.md.

Usage: python benchmarks/urban_cells.py rates | coded | sectors | scaling
"""

import sys
import time
from pathlib import Path

import numpy as np
from measuring import peak_bytes, timed
from sionna.phy import config, ofdm
from sionna.phy.mimo import StreamManagement

import sionna_hybrid as sh

STATION = sh.Panel(4, 4, "cross", "38.901")
# 35 dBm on 100 MHz, over the noise of a receiver with a noise figure of 9 dB.
SNR_DB = 120
KINDS = {"uncoordinated": None, "leakage": "leakage", "joint": "joint"}
FIGURE = Path(__file__).parents[1] / "docs" / "figures" / "cells.png"


def layout(cells, users, *size, **pilots):
    grid = ofdm.ResourceGrid(*size, cells, users, **pilots)
    return grid, StreamManagement(np.repeat(np.eye(cells, dtype=int), users, 0), users)


def outdoors(grid, cells, users, station=STATION):
    options = {"num_cells": cells, "num_users": users, "indoor_probability": 0, "normalize": False}
    return sh.TR38901Channel(grid, "umi", station, sh.Panel(), **options)


def precoders(ends, allocation, group=1):
    options = {"allocation": allocation, "power": 1.0}
    found = {
        f"hybrid:rzf {allocation} {name}": sh.OFDMHybridPrecoder(
            *ends, 4, coordination=x, subcarriers_per_group=group if x else 1, **options
        )
        for name, x in KINDS.items()
    }
    if group > 1:
        found[f"hybrid:rzf {allocation} uncoordinated, grouped"] = sh.OFDMHybridPrecoder(
            *ends, 4, subcarriers_per_group=group, **options
        )
    found[f"digital:wmmse {allocation} joint"] = sh.OFDMHybridPrecoder(
        *ends, None, objective="wmmse", coordination="joint", **options
    )
    return found


def show(table, samples, quantity, reference):
    """Each scheme's mean, edge, and ratio to the scheme `reference(name)`."""
    for row in table.to_dict("records"):
        point = samples[samples["snr_db"] == row["snr_db"]]
        row |= sh.paired(point, row["scheme"], reference(row["scheme"]), quantity).iloc[0].to_dict()
        cells = [
            "{:.2f} ({:.2f} to {:.2f})".format(*(row[x + end] for end in ("", "_low", "_high")))
            for x in (f"user_{quantity}", "ratio", f"edge_{quantity}")
        ]
        print(f"| {row['snr_db']:g} | {row['scheme']} | {' | '.join(cells)} |", flush=True)


def rates(drops=64):
    ends = layout(3, 4, 1, 4, 12 * 120e3)
    schemes = precoders(ends, "sum-rate") | precoders(ends, "proportional-fair")
    snr_db = SNR_DB + np.array([-20, 0, 10])
    table, samples = sh.sweep(
        outdoors(ends[0], 3, 4), schemes, snr_db, num_channels=drops, return_samples=True
    )
    show(table, samples, "rate", lambda name: f"hybrid:rzf {name.split()[1]} uncoordinated")
    title = (
        f"Three UMi cells of four outdoor users at 28 GHz, 32 antennas, 4 RF chains, {drops} drops"
    )
    sh.plot_sweep(table, title=f"{title}\nBars are 95 % intervals").savefig(FIGURE, dpi=90)


def coded(drops=24, receivers=(("perfect", 1), ("ls", 1), ("ls", 24))):
    pilots = {"pilot_pattern": "kronecker", "pilot_ofdm_symbol_indices": [2, 11]}
    ends = layout(3, 4, 14, 24, 120e3, **pilots)
    channel = outdoors(ends[0], 3, 4)
    for known, group in receivers:
        options = {"mcs_table": 2, "receiver_csi": known, "interpolation_type": "lin"}
        links = {
            name: sh.AdaptiveLink(channel, [precoder], **options)
            for name, precoder in precoders(ends, "proportional-fair", group).items()
        }
        table, samples = sh.sweep(channel, links, SNR_DB, num_channels=drops, return_samples=True)
        print(f"{known}, groups of {group}: block error rates {table['bler'].round(2).tolist()}")
        show(table, samples, "throughput", lambda _, first=table["scheme"][0]: first)


def timed_design(precoder, h):
    """The design, and its processor seconds once the graph is traced."""
    precoder.design(h[:0], 1.0)
    return timed(lambda: precoder.design(h, 10 ** (-SNR_DB / 10)), time.process_time)


def sectors():
    ends = layout(21, 10, 1, 48, 120e3)
    h = outdoors(ends[0], 21, 10, sh.Panel(4, 8, "cross", "38.901"))(1)
    for kind in (None, "leakage"):
        design, seconds = timed_design(
            sh.OFDMHybridPrecoder(*ends, 10, coordination=kind, power=1.0), h
        )
        h_eff = np.einsum("burcntk,bctkns->burcstk", h, design.f, optimize=True)
        found = np.asarray(sh.OFDMMutualInformation(*ends)(h_eff, 10 ** (-SNR_DB / 10)))
        peak = peak_bytes() / 1e9
        print(f"{kind}: {seconds:.1f} s, {peak:.1f} GB at most so far,", end=" ")
        print(f"mean {found.mean():.2f}, edge {np.quantile(found, 0.05):.2f}", flush=True)


def scaling(users=4, drops=8):
    """The first sites of one layout. The solver fills a batch up to a multiple of eight."""
    h = outdoors(layout(21, users, 1, 4, 12 * 120e3)[0], 21, users)(drops).numpy()
    print("| Cells | Users reached | ms a cell: leakage | joint |")
    for cells in (3, 9, 21):
        ends, row = layout(cells, users, 1, 4, 12 * 120e3), []
        for kind in ("leakage", "joint"):
            options = {"allocation": "sum-rate", "coordination": kind, "power": 1.0}
            part = h[:, : cells * users, :, :cells]
            seconds = timed_design(sh.OFDMHybridPrecoder(*ends, 4, **options), part)[1]
            row.append(f"{1e3 * seconds / drops / cells:.0f}")
        print(f"| {cells} | {cells * users} | {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    for name in sys.argv[1:]:
        config.seed = 1
        globals()[name]()
