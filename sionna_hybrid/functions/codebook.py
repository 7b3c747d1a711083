"""The oversampled DFT codebook."""

import math
from collections.abc import Sequence

import numpy as np

from sionna_hybrid.numerics.checks import check_count

# 256 MB of complex numbers.
_MAX_ENTRIES = 2**24


def dft_codebook(num_ant: int | Sequence[int], oversampling: int = 4) -> np.ndarray:
    """Beams of norm 1 at evenly spaced spatial frequencies, `[Nt, count]`, for `BeamSweep`.

    Args:
        num_ant: the antennas of a linear array, or `(rows, columns)` of a planar one that is
            numbered row by row, as in `MmWaveChannel`. Sionna's panels are numbered column by
            column, so for them give `(columns, rows)`.
        oversampling: beams for each antenna, along each side that has more than one.
    """
    sides = list(num_ant) if isinstance(num_ant, Sequence | np.ndarray) else [num_ant]
    if len(sides) not in (1, 2):
        raise ValueError(f"`num_ant` must be a number or (rows, columns), but is {num_ant!r}.")
    sides = [check_count("num_ant", side) for side in sides]
    factor = check_count("oversampling", oversampling)
    counts = [side * factor if side > 1 else 1 for side in sides]
    if math.prod(sides + counts) > _MAX_ENTRIES:
        raise ValueError(
            f"The codebook would have {math.prod(sides + counts):,} entries, and the limit is "
            f"{_MAX_ENTRIES:,}. Lower `oversampling`."
        )
    factors = [
        np.exp(2j * np.pi * np.outer(range(side), range(count)) / count) / math.sqrt(side)
        for side, count in zip(sides, counts, strict=True)
    ]
    return np.kron(*factors) if len(factors) == 2 else factors[0]
