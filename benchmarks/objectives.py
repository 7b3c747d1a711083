"""Which objective wins on BICM rate and on block error rate: the figures of docs/objectives.md.

Usage: python benchmarks/objectives.py [rates | gains | coded]
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import sionna_hybrid as sh

CHANNEL = sh.MmWaveChannel(64, 64, 6)
# SNRs in dB that bracket a block error rate of 0.1 for every scheme.
CODED_SNRS = {0.5: [-21, -19.5, -18, -16.5, -15], 0.75: [-17.5, -16, -14.5, -13, -11.5]}
FEEDBACK = "mi, 3 feedback rounds"
STYLES = {"gaussian": "s--", "mi": "^-.", "bicm": "o-", FEEDBACK: "x:"}


def schemes(*objectives):
    return {name: sh.HybridPrecoder(4, 4, 2, name) for name in objectives}


def rates():
    designs = schemes("gaussian", "equal", "mercury", "mi", "bicm")
    table, samples = sh.sweep(
        CHANNEL, designs, range(-40, 1, 5), link=False, num_channels=200, return_samples=True
    )
    for metric in ("rate", "bicm_rate"):
        print(metric, table.pivot(index="scheme", columns="snr_db", values=metric).round(3))
    print_gains(samples, "gaussian", "equal")


def gains():
    """With enough channels to know the mean gain to a hundredth of a bit."""
    options = {"link": False, "num_channels": 5000, "batch_size": 250, "return_samples": True}
    _, samples = sh.sweep(CHANNEL, schemes("gaussian", "bicm"), [-25, -20], **options)
    print_gains(samples, "gaussian")


def print_gains(samples, *rivals):
    wide = samples.pivot(index=["snr_db", "channel"], columns="scheme", values="bicm_rate")
    for rival in rivals:
        gain = (wide["bicm"] - wide[rival]).groupby("snr_db").agg(["mean", "sem", "min"])
        print(f"BICM rate of bicm less that of {rival}", gain.T.round(3), sep="\n")


def snr_at_target(snrs, bler):
    return np.interp(1, -np.log10(np.maximum(bler, 1e-4)), snrs, left=np.nan, right=np.nan)


def coded():
    figure = Figure((10, 4.3), layout="constrained")
    for axes, (coderate, snrs) in zip(figure.subplots(1, 2), CODED_SNRS.items(), strict=True):
        common = {"num_channels": 1000, "bicm": False, "return_samples": True}
        link = {"coderate": coderate}
        plain = sh.sweep(CHANNEL, schemes("gaussian", "mi", "bicm"), snrs, link=link, **common)
        feedback = {FEEDBACK: sh.HybridPrecoder(4, 4, 2)}
        link = {**link, "num_feedback_iter": 3}
        fed_back = sh.sweep(CHANNEL, feedback, snrs, link=link, **common)
        table, samples = (pd.concat(parts) for parts in zip(plain, fed_back, strict=True))
        report(coderate, snrs, samples)
        for name, rows in table[table.bler > 0].groupby("scheme", sort=False):
            bars = [rows.bler - rows.bler_low, rows.bler_high - rows.bler]
            label = "gaussian (water-filling)" if name == "gaussian" else name
            look = {"fmt": STYLES[name], "mfc": "none", "capsize": 3}
            axes.errorbar(rows.snr_db, rows.bler, bars, **look, label=label)
        axes.set(xlabel="SNR (dB)", ylabel="Block error rate", yscale="log", ylim=(5e-4, 1))
        axes.set_title(f"QPSK, 5G LDPC code of rate {coderate}")
        axes.grid(alpha=0.3, which="both")
    entries = figure.axes[0].get_legend_handles_labels()
    figure.legend(*entries, loc="outside lower center", ncols=4, handlelength=3)
    figure.savefig(Path(__file__).parents[1] / "docs/figures/coded.png", dpi=100)


def report(coderate, snrs, samples):
    """The SNR for a block error rate of 0.1, with intervals from resampling the channels."""
    # A block is also lost, with the best of codes, where the rate is below what is sent.
    samples = samples.assign(bler=samples.block_errors, outage=samples.rate < 8 * coderate)
    draws = np.random.default_rng(0).integers(0, 1000, (500, 1000))
    for metric in ("bler", "outage"):
        wide = samples.pivot(index="channel", columns=["scheme", "snr_db"], values=metric)
        needed = {
            name: np.array([snr_at_target(snrs, x) for x in wide[name].values[draws].mean(1)])
            for name in samples.scheme.unique()
        }
        for name, snr in needed.items():
            low, gain, high = np.nanpercentile(needed["gaussian"] - snr, [2.5, 50, 97.5])
            print(
                f"rate {coderate} {metric} {name}: {np.nanmedian(snr):.2f} dB, "
                f"gain {gain:.2f} ({low:.2f} to {high:.2f})",
                flush=True,
            )


if __name__ == "__main__":
    pd.set_option("display.width", 200, "display.max_columns", 20)
    parts = {"rates": rates, "gains": gains, "coded": coded}
    for part in sys.argv[1:] or parts:
        parts[part]()
