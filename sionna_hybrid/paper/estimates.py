"""Means and paired comparisons, with 95 % intervals.

`samples` has a row for each `scheme`, `point` (an SNR or an array size) and `item` (a channel or a
target), with its `value`. Each function returns a row for each point that it can judge.
"""

import numpy as np
import pandas as pd
from scipy import interpolate, special

from sionna_hybrid.sweeps.intervals import Moments, mean_interval
from sionna_hybrid.sweeps.pairs import paired

COLUMNS = ["point", "samples", "value", "low", "high"]
_NUM_RESAMPLES = 1000
# In bits. Closer to the alphabet's limit, the estimate's own noise would decide the SNR.
_SATURATED = 1e-4


def means(samples: pd.DataFrame, scheme: str) -> pd.DataFrame:
    """The mean of one scheme."""
    rows = [
        (point, len(values), *mean_interval(Moments().add(values.to_numpy())))
        for point, values in _by_point(samples, scheme).items()
    ]
    return pd.DataFrame(rows, columns=COLUMNS)


def compared(samples: pd.DataFrame, scheme: str, reference: str, kind: str) -> pd.DataFrame:
    """The "difference" or the "ratio" of two means, at the points where both schemes ran."""
    shared = _by_point(samples, scheme).columns.intersection(_by_point(samples, reference).columns)
    if shared.empty:
        return pd.DataFrame(columns=COLUMNS)
    names = {"point": "snr_db", "item": "channel", "value": "rate"}
    both = samples.loc[samples["point"].isin(shared), ["scheme", *names]].rename(columns=names)
    table = paired(both, scheme, reference)
    wanted = ["snr_db", "channels", kind, f"{kind}_low", f"{kind}_high"]
    return table[wanted].set_axis(COLUMNS, axis="columns")


def snr_gains(samples: pd.DataFrame, scheme: str, reference: str, limit: float) -> pd.DataFrame:
    """The dB that `scheme` saves in reaching `at_rate`, the mean of `reference` at each point.

    `scheme` must have run at every point, since its curve is interpolated; it is never extended.
    `limit` is the alphabet's bits. The interval resamples the channels, for both schemes alike.
    """
    ours, theirs = _by_point(samples, scheme), _by_point(samples, reference)
    rows = []
    if ours.shape[1] == samples["point"].nunique():
        count = len(ours)
        draws = np.random.default_rng(0).multinomial(count, [1 / count] * count, _NUM_RESAMPLES)
        weights = np.vstack([np.ones(count), draws]) / count
        curves, rates = weights @ ours.to_numpy(), weights @ theirs.to_numpy()
        snr_db = ours.columns.to_numpy(float)
        needed = [_snr_for(*pair, snr_db, limit) for pair in zip(rates, curves, strict=True)]
        gains = theirs.columns.to_numpy(float) - np.array(needed)
        # A resample that leaves the curve makes the bounds NaN, and one channel has no spread.
        low, high = np.percentile(gains[1:], [2.5, 97.5], axis=0) * (1 if count > 1 else np.nan)
        counts = [count] * len(low)
        rows = list(zip(theirs.columns, counts, gains[0], low, high, rates[0], strict=True))
    return pd.DataFrame(rows, columns=[*COLUMNS, "at_rate"]).dropna(subset="value")


def _snr_for(rates: np.ndarray, curve: np.ndarray, snr_db: np.ndarray, limit: float) -> np.ndarray:
    """Where `curve` reaches each of `rates`; NaN outside its rising part."""
    is_rising = np.diff(curve, prepend=0) > 0
    usable = np.logical_and.accumulate(is_rising & (curve < limit - _SATURATED))
    if usable.sum() < 2:
        return np.full(len(rates), np.nan)
    # Against SNR in dB, the logit of the rate is close to a straight line.
    inverse = interpolate.PchipInterpolator(
        special.logit(curve[usable] / limit), snr_db[usable], extrapolate=False
    )
    return inverse(special.logit(rates / limit))


def _by_point(samples: pd.DataFrame, scheme: str) -> pd.DataFrame:
    """One scheme's values, `[item, point]`."""
    own = samples[samples["scheme"] == scheme]
    return own.pivot(index="item", columns="point", values="value").astype(float)
