"""An experiment's results for the terminal, and as a plot."""

import math

import pandas as pd
from matplotlib.figure import Figure

from sionna_hybrid.plots.curves import plot_sweep

# Each quantity's heading and decimals.
_QUANTITIES = {
    "error": ("Mean squared error", 3),
    "ms": ("Time a target (ms)", 1),
    "rate": ("Rate (bits per channel use)", 4),
    "ratio": ("Ratio to {}", 4),
    "difference": ("Bits above {}", 4),
    "gain_db": ("dB saved over {}", 2),
}
AXES = {"snr_db": "SNR (dB)", "num_tx_ant": "Transmit antennas"}


def printed(results: pd.DataFrame, axis: str) -> str:
    """A block for each quantity: a column a point, and the paper's row below ours."""
    points = sorted(results["point"].unique())

    def line(label: str, rows: pd.DataFrame, cells: list[str]) -> list[str]:
        by_point = dict(zip(rows["point"], cells, strict=True))
        return [label, *(by_point.get(point, "") for point in points)]

    lines = [[AXES[axis], *map(str, points)]]
    for (quantity, reference), block in results.groupby(["quantity", "reference"], sort=False):
        heading, digits = _QUANTITIES[quantity]
        lines += [line(text, block[:0], []) for text in ("", heading.format(reference))]
        if quantity == "gain_db":
            rates = block.drop_duplicates("point")
            lines.append(line("  at the rate", rates, [f"{x:.2f}" for x in rates["at_rate"]]))
        for scheme, rows in block.groupby("scheme", sort=False):
            cells = [_with_interval(x.value, x.low, x.high, digits) for x in rows.itertuples()]
            lines.append(line(f"  {scheme}", rows, cells))
            if len(known := rows.dropna(subset="paper")):
                lines.append(line("    paper", known, [f"{x:.{digits}f}" for x in known["paper"]]))
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, cells, widths)).rstrip() for cells in lines)


def plot(results: pd.DataFrame, axis: str, title: str, as_shares: bool) -> Figure:
    """The first quantity of `results`, or with `as_shares` the ratios to its first scheme."""
    quantity, reference = results["quantity"][0], ""
    if as_shares:
        quantity, reference = "ratio", results["scheme"][0]
    rows = results[(results["quantity"] == quantity) & (results["reference"] == reference)]
    if quantity == "error":
        # Made for a few beams, it errs so much on these targets that it would flatten the rest.
        rows = rows[rows["scheme"] != "omp"]
    # Drawn as a sweep's rates, for one style throughout; only the axes differ.
    names = {"point": "snr_db", "value": "rate", "low": "rate_low", "high": "rate_high"}
    figure = plot_sweep(rows.rename(columns=names), ["rate"], title)
    axes = figure.axes[0]
    axes.set(xlabel=AXES[axis], ylabel=_QUANTITIES[quantity][0].format(reference))
    axes.set_xticks(rows["point"].unique())
    if quantity == "ms":
        axes.set_yscale("log")
    return figure


def _with_interval(value: float, low: float, high: float, digits: int) -> str:
    # A resampled interval is not quite symmetric; its longer side is shown.
    margin = max(value - low, high - value)
    return f"{value:.{digits}f}" + ("" if math.isnan(margin) else f" +/- {margin:.{digits}f}")
