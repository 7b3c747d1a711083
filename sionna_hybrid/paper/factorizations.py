"""Fig. 1 and Table I: the error and the time of each method on Gaussian targets."""

import itertools
import time
from pathlib import Path

import numpy as np
import pandas as pd
from tqdm import tqdm

from sionna_hybrid.functions.factorize import factorize
from sionna_hybrid.paper import paper
from sionna_hybrid.sweeps.measuring import Samples
from sionna_hybrid.sweeps.store import Store
from sionna_hybrid.sweeps.study import Piece
from sionna_hybrid.version import __version__

METHODS = ("lbfgs", *paper.TABLE_1, "pe-altmin", "omp")


def gaussian_targets(num_tx_ant: int, count: int = paper.NUM_TARGETS, seed: int = 0) -> np.ndarray:
    """Independent complex Gaussian entries, scaled to ‖F‖² = Ns."""
    parts = np.random.default_rng(seed).standard_normal((count, num_tx_ant, paper.NUM_STREAMS, 2))
    f = parts[..., 0] + 1j * parts[..., 1]
    return f * np.sqrt(paper.NUM_STREAMS) / np.linalg.norm(f, axis=(1, 2), keepdims=True)


class Factorizations:
    """The run behind both. Building it refuses a folder that holds another."""

    def __init__(self, count: int, seed: int, folder: Path, overwrite: bool) -> None:
        self._count, self._seed = count, seed
        settings = {
            "release": __version__,
            "methods": list(METHODS),
            "antennas": list(paper.ANTENNAS),
            "num_targets": count,
            "seed": seed,
        }
        self._store = Store(folder, settings, overwrite)

    def samples(self) -> pd.DataFrame:
        """A row for each method, array size and target, with its `error` and mean `seconds`."""
        cases = list(itertools.product(enumerate(METHODS), enumerate(paper.ANTENNAS)))
        frames = []
        for (row, method), (column, num_tx_ant) in tqdm(cases, unit="piece"):
            piece = Piece(row, column)
            if (measured := self._store.load(piece)) is None:
                measured = _measure(method, gaussian_targets(num_tx_ant, self._count, self._seed))
                self._store.save(piece, measured)
            labels = {"scheme": method, "point": num_tx_ant, "item": range(self._count)}
            frames.append(pd.DataFrame(labels | measured))
        return pd.concat(frames, ignore_index=True)


def _measure(method: str, targets: np.ndarray) -> Samples:
    # The first call traces the graph, which is no part of the method's time.
    factorize(targets[:1], paper.NUM_STREAMS, method, precision="single")
    # CPU time, which other programs on the machine disturb far less than the clock's.
    start = time.process_time()
    error = np.asarray(factorize(targets, paper.NUM_STREAMS, method, precision="single").error)
    seconds = (time.process_time() - start) / len(targets)
    return {"error": error, "seconds": np.full(len(targets), seconds)}
