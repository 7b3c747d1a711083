"""One scheme against another on the same channels."""

import math

import numpy as np
import pandas as pd

from sionna_hybrid.numerics.checks import check_choice
from sionna_hybrid.sweeps.intervals import Moments, student
from sionna_hybrid.sweeps.tally import MEANS

_KEYS = ["scheme", "snr_db", "channel"]


def paired(
    samples: pd.DataFrame, scheme: str, reference: str, metric: str = "rate"
) -> pd.DataFrame:
    """The difference and the ratio of two schemes' mean rates, with 95 % intervals.

    What the channels have in common cancels, so these intervals are far tighter than those of
    the two means.

    Args:
        samples: the second result of `sweep(..., return_samples=True)`.
        scheme, reference: names of its schemes.
        metric: "rate", or another of its rates.

    Returns:
        A row an SNR: `snr_db`, `channels`, `difference` (scheme − reference) and `ratio` (of
        the means, scheme / reference), both with `_low` and `_high`.
    """
    if not set(_KEYS) <= set(samples.columns):
        raise ValueError("`samples` must be the second result of sweep(..., return_samples=True).")
    check_choice("metric", metric, [name for name in MEANS if name in samples])
    check_choice("scheme", scheme, samples["scheme"].unique())
    check_choice("reference", reference, samples["scheme"].unique())
    wide = samples.pivot(index=["snr_db", "channel"], columns="scheme", values=metric)
    rows = []
    for snr_db, point in wide.groupby("snr_db"):
        ours, theirs = point[scheme].to_numpy(np.float64), point[reference].to_numpy(np.float64)
        difference = student(Moments().add(ours - theirs))
        # The delta method: to first order, the ratio's error is the mean of these residuals.
        scale = theirs.mean() or math.nan
        ratio = ours.mean() / scale
        residual = student(Moments().add((ours - ratio * theirs) / scale))
        rows.append(
            (snr_db, len(point), *difference, ratio, ratio + residual.low, ratio + residual.high)
        )
    estimates = [name + end for name in ("difference", "ratio") for end in ("", "_low", "_high")]
    return pd.DataFrame(rows, columns=["snr_db", "channels", *estimates])
