"""95 % intervals from the spread between channels."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np
from scipy import special

_TAIL = 0.025


class Estimate(NamedTuple):
    """A mean and its interval."""

    mean: float
    low: float
    high: float


@dataclasses.dataclass
class Moments:
    """What the intervals need of a sample, in constant memory."""

    count: int = 0
    total: float = 0.0
    squares: float = 0.0  # of the deviations from the mean
    largest: float = -math.inf

    @property
    def mean(self) -> float:
        return self.total / max(self.count, 1)

    def add(self, values: np.ndarray) -> "Moments":
        values = np.asarray(values, np.float64)
        weight = self.count * values.size / (self.count + values.size)
        self.squares += values.size * values.var() + weight * (values.mean() - self.mean) ** 2
        self.count += values.size
        self.total += values.sum()
        self.largest = max(self.largest, values.max())
        return self


def student(sample: Moments) -> Estimate:
    """Student's t interval. One channel shows no spread, so its bounds are NaN."""
    if sample.count < 2:
        return Estimate(sample.mean, math.nan, math.nan)
    std_error = math.sqrt(sample.squares / (sample.count - 1) / sample.count)
    margin = special.stdtrit(sample.count - 1, 1 - _TAIL) * std_error
    return Estimate(sample.mean, sample.mean - margin, sample.mean + margin)


def error_rate(sample: Moments, worst: float) -> Estimate:
    """The interval of a mean of error rates from 0 to `worst`, one a channel.

    A few bad channels can make up the whole mean, and a sample may hold none of them. So the
    upper bound counts one more channel at `worst`, and the lower bound one more at 0. For
    values of 0 and 1 this is the Clopper-Pearson interval.
    """
    worst = max(worst, sample.largest)
    low = _quantile(dataclasses.replace(sample).add(np.zeros(1)), worst, _TAIL)
    high = _quantile(dataclasses.replace(sample).add(np.full(1, worst)), worst, 1 - _TAIL)
    return Estimate(sample.mean, min(low, sample.mean), max(high, sample.mean))


def _quantile(sample: Moments, worst: float, level: float) -> float:
    """Of the sample's mean under flat Dirichlet weights, by the beta law of the same moments."""
    mean = sample.mean / worst
    variance = sample.squares / worst**2 / sample.count / (sample.count + 1)
    if variance <= 0 or not 0 < mean < 1:
        return sample.mean
    size = mean * (1 - mean) / variance - 1
    return worst * special.betaincinv(mean * size, (1 - mean) * size, level)
