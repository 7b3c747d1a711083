"""From an experiment's samples to its table of results, with the paper's numbers beside them."""

import numpy as np
import pandas as pd

from sionna_hybrid.paper import estimates, paper

COLUMNS = ["quantity", "scheme", "reference", *estimates.COLUMNS, "at_rate", "paper"]
_ALGORITHM_1 = "bfgs"


def error_results(samples: pd.DataFrame) -> pd.DataFrame:
    """Fig. 1, for which the paper prints no numbers."""
    samples = samples.rename(columns={"error": "value"})
    methods = samples["scheme"].unique()
    parts = [_labelled(estimates.means(samples, name), "error", name) for name in methods]
    parts += [
        _comparison(samples, "ratio", name, _ALGORITHM_1)
        for name in methods
        if name != _ALGORITHM_1
    ]
    return _joined(parts)


def time_results(samples: pd.DataFrame) -> pd.DataFrame:
    """Table I. Each time is one measurement of a whole batch, and so has no interval."""
    times = samples.groupby(["scheme", "point"], sort=False)["seconds"]
    ms = times.agg(samples="size", value="first").reset_index()
    ms["value"] *= 1000
    own = ms[ms["scheme"] == _ALGORITHM_1].set_index("point")["value"]
    others = ms[ms["scheme"] != _ALGORITHM_1]
    ratios = others.assign(value=others["value"] / others["point"].map(own), reference=_ALGORITHM_1)
    table = _joined([ms.assign(quantity="ms", reference=""), ratios.assign(quantity="ratio")])
    return _with_paper(table, 1000 * pd.DataFrame(paper.TABLE_1, paper.ANTENNAS))


def rate_results(samples: pd.DataFrame, setup: paper.Setup) -> pd.DataFrame:
    """Table II, Fig. 2 or Fig. 3."""
    samples = samples.rename(columns={"rate": "value"})
    benchmark, *others = setup.schemes
    parts = [_labelled(estimates.means(samples, name), "rate", name) for name in setup.schemes]
    parts += [_comparison(samples, "ratio", name, benchmark) for name in others]
    parts += [_comparison(samples, "ratio", *pair) for pair in setup.ratios]
    parts += [_comparison(samples, "difference", *pair) for pair in setup.differences]
    if setup.num_bits_per_symbol is None:
        return _with_paper(_joined(parts), pd.DataFrame(paper.TABLE_2, paper.TABLE_2_SNR_DB))
    limit = paper.NUM_STREAMS * setup.num_bits_per_symbol
    parts += [
        _labelled(estimates.snr_gains(samples, *pair, limit), "gain_db", *pair)
        for pair in setup.gains
    ]
    return _joined(parts)


def _comparison(samples: pd.DataFrame, kind: str, scheme: str, reference: str) -> pd.DataFrame:
    return _labelled(estimates.compared(samples, scheme, reference, kind), kind, scheme, reference)


def _labelled(rows: pd.DataFrame, quantity: str, scheme: str, reference: str = "") -> pd.DataFrame:
    return rows.assign(quantity=quantity, scheme=scheme, reference=reference)


def _joined(parts: list[pd.DataFrame]) -> pd.DataFrame:
    table = pd.concat([part for part in parts if len(part)], ignore_index=True)
    return table.reindex(columns=COLUMNS).astype({"point": int})


def _with_paper(table: pd.DataFrame, printed: pd.DataFrame) -> pd.DataFrame:
    """Fills in the paper's values `printed`, `[point, scheme]`, and their ratios."""

    def value(scheme: str, point: int) -> float:
        return printed[scheme].get(point, np.nan) if scheme in printed else np.nan

    theirs = [
        value(scheme, point) / (value(reference, point) if reference else 1)
        for scheme, reference, point in table[["scheme", "reference", "point"]].to_numpy()
    ]
    return table.assign(paper=theirs)
