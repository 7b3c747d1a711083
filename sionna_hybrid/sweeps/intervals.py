"""95 % intervals from the spread between channels."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np
from scipy import special

# Within this share of an alphabet's bits, what a mean rate lacks comes from rare channels.
SATURATED = 0.01
_TAIL = 0.025
# Cornish and Fisher's first term for Student's statistic, at that tail.
_SKEW_SHIFT = (2 * special.ndtri(_TAIL) ** 2 + 1) / 6
# In standard errors: the most that skew takes from the short side of an interval.
_MAX_SHORTENING = 0.3
# With so many channels behind an error rate, the unseen one is halfway to the worst that was seen.
_HALF_TRUST = 3.0


class Estimate(NamedTuple):
    """A mean and its interval."""

    mean: float
    low: float
    high: float


@dataclasses.dataclass
class Moments:
    """What the intervals need of a sample, in constant memory."""

    count: float = 0  # of the channels that it stands for
    size: int = 0  # of those that were measured
    total: float = 0.0
    centre: float = 0.0
    # The sums of the second to fourth powers of the deviations from the centre.
    sums: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros(3))
    heaviest: float = 1.0
    # The value and the weight of the channel that adds most to the total.
    peak: tuple[float, float] = (0.0, 1.0)

    @property
    def mean(self) -> float:
        return self.total / max(self.count, 1)

    def add(self, values: np.ndarray, weights: np.ndarray | None = None) -> "Moments":
        """With `weights`, each value was drawn from so many, and its neighbours from like ones."""
        values = np.asarray(values, np.float64)
        weights = np.ones(len(values)) if weights is None else np.asarray(weights, np.float64)
        if not self.size:
            self.centre = np.average(values, weights=weights)
        self.count += weights.sum()
        self.size += len(values)
        self.total += weights @ values
        self.sums = self.sums + weights @ (values - self.centre)[:, None] ** [2, 3, 4]
        # What the choice within each stratum adds, judged by the step from the one before.
        within = weights * (weights - 1) * np.diff(values, prepend=values[0]) ** 2 / 2
        self.sums += [within.sum(), 0, within @ within]
        self.heaviest = max(self.heaviest, weights.max())
        index = np.argmax(weights * values)
        self.peak = max(self.peak, (values[index], weights[index]), key=math.prod)
        return self

    def central_sums(self) -> tuple[float, float, float]:
        """`sums`, about the mean."""
        shift, (two, three, four) = self.mean - self.centre, self.sums
        return (
            max(two - self.count * shift**2, 0.0),
            three - 3 * shift * two + 2 * self.count * shift**3,
            four - 4 * shift * three + 6 * shift**2 * two - 3 * self.count * shift**4,
        )


def mean_interval(sample: Moments) -> Estimate:
    """Student's t interval, moved towards the sample's long tail and lengthened there.

    Where a few channels make most of the spread, that spread is itself in doubt: the long side
    gets only their degrees of freedom. One channel shows no spread, so its bounds are NaN.
    """
    two, three, four = sample.central_sums()
    if sample.size < 2 or not (two**2):
        margin = math.nan if sample.size < 2 else 0.0
        return Estimate(sample.mean, sample.mean - margin, sample.mean + margin)
    std_error = math.sqrt(two / (sample.count - 1) / sample.count)
    doubt = max(four / two**2 - 1 / sample.count, 1e-12)
    freedoms = sample.size - 1, min(sample.size - 1, 2 / doubt)
    short, long = special.stdtrit(freedoms, 1 - _TAIL)
    shift = _SKEW_SHIFT * abs(three) / two**1.5
    margins = np.array([short - min(shift, _MAX_SHORTENING), long + shift + shift**2]) * std_error
    below, above = margins if three > 0 else margins[::-1]
    return Estimate(sample.mean, sample.mean - below, sample.mean + above)


def rare_event_interval(sample: Moments, worst: float) -> Estimate:
    """The interval of a mean of values from 0 to `worst`, such as the channels' error rates.

    A few bad channels can make up the whole mean, and a sample may hold none of them. So the
    upper bound counts one more bad channel, and the lower bound one more at 0. That channel is at
    `worst` while nothing has been seen, and nears the worst that was seen as more channels share
    in the mean. For values of 0 and 1 this is the Clopper-Pearson interval.
    """
    worst = max(worst, sample.peak[0])
    second_moment = sample.central_sums()[0] + sample.count * sample.mean**2
    sharers = sample.total**2 / second_moment if sample.total > 0 and second_moment else 0.0
    doubt = _HALF_TRUST / (_HALF_TRUST + sharers)
    unseen = np.power(sample.peak, 1 - doubt) * np.power([worst, sample.heaviest], doubt)
    low = _quantile(sample, 0.0, sample.heaviest, worst, _TAIL)
    high = _quantile(sample, unseen[0], unseen[1], worst, 1 - _TAIL)
    return Estimate(sample.mean, min(low, sample.mean), max(high, sample.mean))


def _quantile(sample: Moments, value: float, weight: float, worst: float, level: float) -> float:
    """Of the mean with one more `value`, under flat Dirichlet weights, by the nearest beta law."""
    count = sample.count + weight
    mean = (sample.total + weight * value) / count
    squares = sample.central_sums()[0] + sample.count * (sample.mean - mean) ** 2
    variance = (squares + (weight * (value - mean)) ** 2) / worst**2 / count / (count + 1)
    share = mean / worst
    if variance <= 0 or not 0 < share < 1:
        return mean
    size = max(share * (1 - share) / variance - 1, 1e-3)
    return worst * special.betaincinv(share * size, (1 - share) * size, level)
