"""Adding up a sweep's pieces into its table."""

from collections import Counter, defaultdict
from typing import Any

import numpy as np
import pandas as pd

from sionna_hybrid.sweeps.intervals import Estimate, Moments, error_rate, student
from sionna_hybrid.sweeps.measuring import Samples
from sionna_hybrid.sweeps.study import Piece, Study

MEANS = ("rate", "bicm_rate", "weakest_rate")
_COUNTS = ("bit_errors", "bits", "block_errors", "blocks")
# Errors, trials, and the rate on the worst channel, where a receiver guesses its bits.
_ERROR_RATES = {"ber": ("bit_errors", "bits", 0.5), "bler": ("block_errors", "blocks", 1.0)}


class Tally:
    """Running sums for each scheme and SNR. Pieces must come in order, or rounding would vary."""

    def __init__(self, study: Study, keep_samples: bool) -> None:
        self._study = study
        self._moments: dict[tuple[str, int], dict[str, Moments]] = defaultdict(
            lambda: defaultdict(Moments)
        )
        self._counts: dict[tuple[str, int], Counter] = defaultdict(Counter)
        self._kept: dict[tuple[str, int], list[pd.DataFrame]] = defaultdict(list)
        self._keep_samples = keep_samples

    def add(self, piece: Piece, samples: Samples) -> None:
        for index, scheme in enumerate(self._study.schemes):
            key = scheme, piece.point
            row = {name: samples[name][index] for name in (*MEANS, *_COUNTS) if name in samples}
            for name in MEANS:
                if name in row:
                    self._moments[key][name].add(row[name])
            if self._study.link is not None:
                for name, (errors, trials, _) in _ERROR_RATES.items():
                    self._moments[key][name].add(row[errors] / row[trials])
                self._counts[key].update({name: int(row[name].sum()) for name in _COUNTS})
                self._counts[key]["channels_in_error"] += int(np.count_nonzero(row["bit_errors"]))
            if self._keep_samples:
                channel = self._study.channels_of(piece.batch)
                self._kept[key].append(
                    pd.DataFrame({**self._labels(*key), "channel": channel, **row})
                )

    def has_enough_errors(self, point: int) -> bool:
        """Whether every scheme has met the target. They stop together, to share their channels."""
        target = self._study.target_errors
        return target is not None and all(
            self._counts[scheme, point]["channels_in_error"] >= target
            for scheme in self._study.schemes
        )

    def table(self) -> pd.DataFrame:
        return pd.DataFrame([self._row(*key) for key in self._keys()])

    def samples(self) -> pd.DataFrame:
        frames = [frame for key in self._keys() for frame in self._kept[key]]
        return pd.concat(frames, ignore_index=True)

    def _keys(self) -> list[tuple[str, int]]:
        points = range(len(self._study.snr_db))
        return [(scheme, point) for scheme in self._study.schemes for point in points]

    def _labels(self, scheme: str, point: int) -> dict[str, Any]:
        return {"scheme": scheme, "snr_db": self._study.snr_db[point]}

    def _row(self, scheme: str, point: int) -> dict[str, Any]:
        moments = self._moments[scheme, point]
        row = {**self._labels(scheme, point), "channels": moments["rate"].count}
        for name, sample in moments.items():
            if name in _ERROR_RATES:
                estimate = error_rate(sample, _ERROR_RATES[name][2])
            else:
                estimate = student(sample)
            row |= _columns(name, estimate)
        if self._study.link is not None:
            row |= {name: self._counts[scheme, point][name] for name in _COUNTS}
        return row


def _columns(name: str, estimate: Estimate) -> dict[str, float]:
    return {name: estimate.mean, f"{name}_low": estimate.low, f"{name}_high": estimate.high}
