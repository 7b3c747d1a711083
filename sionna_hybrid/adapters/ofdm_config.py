"""Sionna's resource grid and stream management as JSON, for saved models."""

from typing import Any

import numpy as np
from sionna.phy.mimo import StreamManagement
from sionna.phy.ofdm import PilotPattern, ResourceGrid

_GRID_FIELDS = (
    "num_ofdm_symbols",
    "fft_size",
    "subcarrier_spacing",
    "num_tx",
    "num_streams_per_tx",
    "cyclic_prefix_length",
    "num_guard_carriers",
    "dc_null",
    "precision",
)


def grid_to_config(grid: ResourceGrid) -> dict[str, Any]:
    """A resource grid with its present pilots."""
    pattern = grid.pilot_pattern
    pilots = np.asarray(pattern.pilots)
    return {name: np.asarray(getattr(grid, name)).tolist() for name in _GRID_FIELDS} | {
        "pilot_mask": np.asarray(pattern.mask).tolist(),
        "pilots": [pilots.real.tolist(), pilots.imag.tolist()],
        "normalize_pilots": bool(pattern.normalize),
    }


def grid_from_config(config: dict[str, Any]) -> ResourceGrid:
    """The inverse of `grid_to_config`."""
    real, imag = np.array(config["pilots"])
    mask, normalize = np.array(config["pilot_mask"]), config["normalize_pilots"]
    pattern = PilotPattern(mask, real + 1j * imag, normalize, config["precision"])
    return ResourceGrid(**{name: config[name] for name in _GRID_FIELDS}, pilot_pattern=pattern)


def streams_to_config(streams: StreamManagement) -> dict[str, Any]:
    """The arguments of a stream management."""
    return {
        "rx_tx_association": streams.rx_tx_association.tolist(),
        "num_streams_per_tx": streams.num_streams_per_tx,
    }
