"""Curves against SNR, with their intervals."""

import io
import math
import textwrap
import warnings
from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

_LABELS = {
    "rate": "Mutual information (bits per channel use)",
    "bicm_rate": "BICM rate (bits per channel use)",
    "ber": "Bit error rate",
    "bler": "Block error rate",
    "energy_efficiency": "Energy efficiency (bit/s/Hz per watt)",
}
_ERROR_RATES = ("ber", "bler")
# Hollow markers of several shapes, since a good hybrid curve lies on the digital one.
_MARKERS = "oxs+^D*"
_LINES = ("-", "--", "-.", ":")
_BARS: dict[str, Any] = {"alpha": 0.5, "elinewidth": 0.8, "capsize": 3}
# Names come from users' files, and `$` in them must not start a formula.
_PLAIN_TEXT = {"parse_math": False, "usetex": False}


def plot_sweep(table: pd.DataFrame, metrics: Sequence[str], title: str) -> Figure:
    """A panel for each of `metrics`, with a curve and its intervals for each scheme of `table`."""
    num_columns = len(metrics) if len(metrics) <= 3 else math.ceil(len(metrics) / 2)
    num_rows = math.ceil(len(metrics) / num_columns)
    schemes = list(table["scheme"].unique())
    legend_columns = min(len(schemes), max(1, 60 * num_columns // (max(map(len, schemes)) + 8)))
    height = 3.8 * num_rows + 0.7 + 0.25 * math.ceil(len(schemes) / legend_columns)
    figure = Figure((0.8 + 4.8 * num_columns, height), layout="constrained")
    for number, metric in enumerate(metrics, 1):
        axes = figure.add_subplot(num_rows, num_columns, number)
        for index, scheme in enumerate(schemes):
            _draw_curve(axes, table[table["scheme"] == scheme].sort_values("snr_db"), metric, index)
        axes.set(xlabel="SNR (dB)", ylabel=_LABELS[metric])
        axes.locator_params("x", steps=[1, 2, 5, 10])
        axes.grid(alpha=0.3)
        if metric in _ERROR_RATES:
            _scale_error_axis(axes, table, metric)
    handles = [line for line in figure.axes[0].lines if line.get_label() == "curve"]
    legend = figure.legend(
        handles, ["-"] * len(schemes), loc="outside lower center", ncols=legend_columns
    )
    for text, scheme in zip(legend.get_texts(), schemes, strict=True):
        text.set(text=scheme, **_PLAIN_TEXT)
    lines = [textwrap.fill(line, 60 * num_columns) for line in title.splitlines()]
    figure.suptitle("\n".join(lines), fontsize=10).set(**_PLAIN_TEXT)
    return figure


def png_bytes(figure: Figure) -> bytes:
    content = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # A name in another script.
        figure.savefig(content, format="png", dpi=130, metadata={"Software": None})
    return content.getvalue()


def _draw_curve(axes: Axes, rows: pd.DataFrame, metric: str, index: int) -> None:
    snr_db, mean, low, high = (
        rows[name].to_numpy(float) for name in ("snr_db", metric, f"{metric}_low", f"{metric}_high")
    )
    color = matplotlib.color_sequences["tab10"][index % 10]
    if metric in _ERROR_RATES:
        # Zero has no place on this axis: a point without errors shows its upper bound alone.
        is_clean = mean == 0
        axes.plot(snr_db[is_clean], high[is_clean], "v", color=color, alpha=0.6)
        mean, low = np.where(is_clean, np.nan, mean), np.where(is_clean, np.nan, low)
    style = _MARKERS[index % len(_MARKERS)] + _LINES[index % len(_LINES)]
    axes.plot(snr_db, mean, style, color=color, fillstyle="none", label="curve")
    axes.errorbar(snr_db, mean, (mean - low, high - mean), fmt="none", color=color, **_BARS)


def _scale_error_axis(axes: Axes, table: pd.DataFrame, metric: str) -> None:
    shown = table[metric].where(table[metric] > 0, table[f"{metric}_high"])
    axes.set(yscale="log", ylim=(min(shown.min() / 3, 0.05), 1.2))
    if (table[metric] == 0).any():
        axes.set_title("▼ upper bound where no error was seen", fontsize=9)
