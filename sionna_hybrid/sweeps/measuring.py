"""Running one piece: every scheme on one batch of channels at one SNR."""

from typing import Any

import numpy as np

from sionna_hybrid.adapters.modulation import constellation_to_config
from sionna_hybrid.adapters.random_state import borrowed_random_state
from sionna_hybrid.sweeps.channels import as_drops, draw
from sionna_hybrid.sweeps.meters import meter_for
from sionna_hybrid.sweeps.study import Piece, Study

# For each quantity, an array [scheme, channel].
Samples = dict[str, np.ndarray]


class Bench:
    """The layers that measure a study's schemes. Building it checks that they fit together."""

    def __init__(self, study: Study) -> None:
        self._study = study
        alphabet = _shared_alphabet(study)
        with borrowed_random_state():
            self._meters = {
                name: meter_for(precoder, alphabet, study)
                for name, precoder in study.schemes.items()
            }
        self._drawn: tuple[int, Any] = (-1, None)

    def measure(self, piece: Piece, h: Any = None) -> Samples:
        """The piece's samples, on `h` or on the channels that the study draws for it."""
        study = self._study
        snr_db = study.snr_db[piece.point]
        with borrowed_random_state():
            h = self._draw(piece.batch) if h is None else h
            if study.num_users is not None:
                h = as_drops(h, study.num_users, study.path_loss_spread_db, study.seed, piece.batch)
            # The key leaves the scheme out: all get the same bits and the same noise.
            key = (study.seed, piece.batch, snr_db)
            rows = {
                name: meter.measure(h, study.schemes[name].power * 10 ** (-snr_db / 10), key)
                for name, meter in self._meters.items()
            }
        for name, row in rows.items():
            if not all(np.isfinite(values).all() for values in row.values()):
                raise ValueError(f"The scheme {name!r} gave NaN or infinity at {snr_db:g} dB.")
        first = next(iter(rows.values()))
        return {column: np.stack([row[column] for row in rows.values()]) for column in first}

    def ebno_offset_db(self, scheme: str) -> float:
        """Eb/N0 minus SNR, by the link's own rule."""
        link = self._meters[scheme].link
        assert link is not None
        return round(10 * np.log10(float(link.noise(0.0)) / link.precoder.power), 5)

    def _draw(self, batch: int) -> Any:
        study = self._study
        assert callable(study.channel)
        if self._drawn[0] != batch:
            count = len(study.channels_of(batch)) * (study.num_users or 1)
            self._drawn = batch, draw(study.channel, count, study.seed, batch)
        return self._drawn[1]


def _shared_alphabet(study: Study) -> dict[str, Any]:
    """What all schemes send, as the layers' arguments."""
    constellations = {
        name: getattr(precoder, "constellation", None)
        for name, precoder in study.schemes.items()
        if getattr(precoder, "num_bits_per_symbol", None) is not None
    }
    shared = next(iter(constellations.values()), None)
    for name, constellation in constellations.items():
        num_bits = study.schemes[name].num_bits_per_symbol
        if num_bits != study.num_bits_per_symbol or _points(constellation) != _points(shared):
            raise ValueError(
                f"All schemes must send one alphabet, of `num_bits_per_symbol` = "
                f"{study.num_bits_per_symbol}, but {name!r} designs for another, of {num_bits}."
            )
    return {"num_bits_per_symbol": study.num_bits_per_symbol, "constellation": shared}


def _points(constellation: Any) -> dict[str, Any] | None:
    return None if constellation is None else constellation_to_config(constellation)
