"""Adding up a sweep's pieces into its table."""

from collections import Counter, defaultdict
from typing import Any

import numpy as np
import pandas as pd

from sionna_hybrid.choices import SHARE
from sionna_hybrid.sweeps.intervals import (
    SATURATED,
    Estimate,
    Moments,
    mean_interval,
    rare_event_interval,
)
from sionna_hybrid.sweeps.measuring import Rows
from sionna_hybrid.sweeps.meters import Meter, Row
from sionna_hybrid.sweeps.study import Piece, Study

MEANS = ("rate", "bicm_rate", "weakest_rate", "throughput", "coderate")
_COUNTS = ("bit_errors", "bits", "block_errors", "blocks")
# What importance sampling really measured.
_SEEN = ("channels_sent", "bit_errors_seen", "block_errors_seen")
# Errors, trials, and the rate on the worst channel, where a receiver guesses its bits.
_ERROR_RATES = {"ber": ("bit_errors", "bits", 0.5), "bler": ("block_errors", "blocks", 1.0)}


class Tally:
    """Running sums for each scheme and SNR. Pieces must come in order, or rounding would vary."""

    def __init__(self, study: Study, meters: dict[str, Meter], keep_samples: bool) -> None:
        self._study = study
        self._points = {
            (scheme, index): Point(meter)
            for scheme, meter in meters.items()
            for index in range(len(study.snr_db))
        }
        self._kept: dict[tuple[str, int], list[pd.DataFrame]] = defaultdict(list)
        self._keep_samples = keep_samples

    def add(self, piece: Piece, rows: Rows) -> None:
        for scheme in self._study.schemes:
            key, row = (scheme, piece.point), rows[scheme]
            self._points[key].add(row)
            if self._keep_samples:
                channels = np.array(self._study.channels_of(piece.batch))
                names = [name for name in (*MEANS, *_COUNTS, "choice", "weight") if name in row]
                columns = {"channel": channels[row.get("index", slice(None))]}
                columns |= {name: row[name] for name in names}
                self._kept[key].append(pd.DataFrame(self._labels(*key) | columns))

    def is_finished(self, point: int) -> bool:
        """Whether every scheme has met a target. They stop together, to share their channels."""
        errors, precision = self._study.target_errors, self._study.relative_error
        points = [self._points[scheme, point] for scheme in self._study.schemes]
        if errors is not None and all(x.counts["channels_in_error"] >= errors for x in points):
            return True
        return precision is not None and all(x.relative_error() <= precision for x in points)

    def table(self) -> pd.DataFrame:
        rows = [self._labels(*key) | point.columns() for key, point in self._points.items()]
        table = pd.DataFrame(rows)
        return table.fillna({name: 0.0 for name in table if name.startswith(SHARE)})

    def samples(self) -> pd.DataFrame:
        frames = [frame for key in self._points for frame in self._kept[key]]
        return pd.concat(frames, ignore_index=True)

    def _labels(self, scheme: str, point: int) -> dict[str, Any]:
        return {"scheme": scheme, "snr_db": self._study.snr_db[point]}


class Point:
    """The sums of one scheme at one SNR."""

    def __init__(self, meter: Meter) -> None:
        self._limits, self._choices = meter.limits, meter.choices
        self._moments: dict[str, Moments] = defaultdict(Moments)
        self._shortfalls: dict[str, Moments] = defaultdict(Moments)
        self.counts: Counter = Counter()

    def add(self, row: Row) -> None:
        values = {name: row[name] for name in MEANS if name in row}
        for name, (errors, trials, _) in _ERROR_RATES.items():
            if errors in row:
                values[name] = row[errors] / row[trials]
        for name, own in values.items():
            self._moments[name].add(own, row.get("weight"))
            if name in self._limits:
                self._shortfalls[name].add(self._limits[name] - own, row.get("weight"))
        # Weighted, or their ratios would be those of a sample that favours the weak channels.
        weights = row.get("weight", 1)
        self.counts.update({x: int(np.sum(weights * row[x])) for x in _COUNTS if x in row})
        if "weight" in row:
            self.counts["channels_sent"] += len(row["weight"])
            self.counts.update({f"{x}_seen": int(row[x].sum()) for x, *_ in _ERROR_RATES.values()})
        self.counts["channels_in_error"] += int(np.count_nonzero(row.get("block_errors", 0)))
        self.counts.update(SHARE + self._choices[index] for index in row.get("choice", []))

    def relative_error(self) -> float:
        """Half the width of the error rates' intervals over their means, at worst."""
        found = [self._estimate(name) for name in _ERROR_RATES if name in self._moments]
        return max(
            [(x.high - x.low) / (2 * x.mean) if x.mean else np.inf for x in found] or [np.inf]
        )

    def columns(self) -> dict[str, Any]:
        count = round(next(iter(self._moments.values())).count)
        columns: dict[str, Any] = {"channels": count}
        for name in self._moments:
            columns |= zip((name, f"{name}_low", f"{name}_high"), self._estimate(name), strict=True)
        columns |= {name: self.counts[name] for name in _COUNTS + _SEEN if name in self.counts}
        return columns | {SHARE + x: self.counts[SHARE + x] / count for x in self._choices}

    def _estimate(self, name: str) -> Estimate:
        if name in _ERROR_RATES:
            return rare_event_interval(self._moments[name], _ERROR_RATES[name][2])
        found, limit = mean_interval(self._moments[name]), self._limits.get(name, np.inf)
        if name == "throughput" and not np.isnan(found.low):
            # Lost blocks are rare, and a sample may hold too few of them.
            lost = self._estimate("bler")
            return found._replace(low=min(found.low, found.mean * (1 - lost.high + lost.mean)))
        if found.mean < (1 - SATURATED) * limit or np.isnan(found.low):
            return found
        lacking = rare_event_interval(self._shortfalls[name], limit)
        return found._replace(low=min(found.low, limit - lacking.high))
