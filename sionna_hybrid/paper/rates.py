"""Table II, Fig. 2 and Fig. 3: sweeps that share their channels."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from sionna_hybrid.layers.channels.mmwave import MmWaveChannel
from sionna_hybrid.layers.precoders.description import info_of
from sionna_hybrid.paper import paper
from sionna_hybrid.sweeps.arguments import make_study
from sionna_hybrid.sweeps.connection import Connection
from sionna_hybrid.sweeps.folder import Folder
from sionna_hybrid.sweeps.running import run_study

# The slow methods wait for a batch's last item, which costs less in a large one.
_BATCH_SIZE = 250


class Rates:
    """The sweeps of one set-up. Building it refuses a folder that holds others.

    The slow methods have a sweep for each SNR, so that a later run can add SNRs. One seed and one
    batch size give all sweeps the same channels, and the same draws for the rate's estimate.
    """

    def __init__(
        self,
        setup: paper.Setup,
        precoders: dict[str, Any],
        slow_snr_db: Sequence[float],
        count: int,
        seed: int,
        folder: Path,
        overwrite: bool,
    ) -> None:
        slow = {
            name: precoder
            for name, precoder in precoders.items()
            if info_of(precoder).method in paper.SLOW_METHODS
        }
        fast = {name: precoder for name, precoder in precoders.items() if name not in slow}
        parts = {"fast": (fast, setup.snr_db)}
        parts |= {f"slow{snr}dB": (slow, (snr,)) for snr in setup.snr_db if snr in slow_snr_db}
        sizes = setup.num_rx_ant, setup.num_tx_ant, setup.num_paths
        self._overwrite = overwrite
        self._studies = {
            folder / name: make_study(
                MmWaveChannel(*sizes, precision="single"),
                schemes,
                snr_db,
                num_bits_per_symbol=setup.num_bits_per_symbol,
                link=False,
                bicm=False,
                num_channels=count,
                target_errors=None,
                batch_size=_BATCH_SIZE,
                seed=seed,
            )
            for name, (schemes, snr_db) in parts.items()
        }
        for path, study in self._studies.items():
            Folder(path, study, overwrite)

    def samples(self, connection: Connection | None) -> pd.DataFrame:
        """A row for each scheme, SNR and channel, with its `rate`."""
        frames = [
            run_study(study, path, self._overwrite, None, connection, True, keep_samples=True)[1]
            for path, study in self._studies.items()
        ]
        samples = pd.concat(frames, ignore_index=True)
        return samples.rename(columns={"snr_db": "point", "channel": "item"})
