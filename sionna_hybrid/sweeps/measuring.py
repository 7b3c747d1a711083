"""Running one piece: every scheme on one batch of channels at one SNR."""

from typing import Any

import numpy as np
from sionna.phy import config

from sionna_hybrid.adapters.modulation import as_orders, constellation_to_config
from sionna_hybrid.adapters.random_state import borrowed_random_state, reseed
from sionna_hybrid.sweeps.channels import as_drops, draw
from sionna_hybrid.sweeps.importance import choose, mode_gains
from sionna_hybrid.sweeps.meters import meter_for
from sionna_hybrid.sweeps.study import Piece, Study

# For each quantity, an array [scheme, channel].
Samples = dict[str, np.ndarray]


class Bench:
    """The layers that measure a study's schemes. Building it checks that they fit together."""

    def __init__(self, study: Study) -> None:
        self._study = study
        with borrowed_random_state():
            self.meters = {
                name: meter_for(study.infos[name], alphabet, study)
                for name, alphabet in _alphabets(study).items()
            }
        self._batch, self._h, self._gains = -1, np.zeros(0), np.zeros(0)

    def measure(self, piece: Piece, h: Any = None) -> Samples:
        """The piece's samples, on `h` or on the channels that the study draws for it."""
        study = self._study
        snr_db = study.snr_db[piece.point]
        with borrowed_random_state():
            self._prepare(piece.batch, h)
            h, chosen = self._h, {}
            # The key leaves the scheme out: all get the same bits and the same noise.
            key = (study.seed, piece.batch, snr_db)
            if study.sampling == "importance":
                reseed(*key, "sampling")
                index, weight = choose(self._gains, 10 ** (snr_db / 10), config.np_rng)
                h, chosen = h[index], {"index": index, "weight": weight}
            rows = {
                name: meter.measure(h, study.infos[name].power * 10 ** (-snr_db / 10), key) | chosen
                for name, meter in self.meters.items()
            }
        for name, row in rows.items():
            if not all(np.isfinite(values).all() for values in row.values()):
                raise ValueError(f"The scheme {name!r} gave NaN or infinity at {snr_db:g} dB.")
        first = next(iter(rows.values()))
        return {column: np.stack([row[column] for row in rows.values()]) for column in first}

    def ebno_offset_db(self, scheme: str) -> float:
        """Eb/N0 minus SNR, by the link's own rule."""
        link = self.meters[scheme].link
        assert link is not None
        return round(10 * np.log10(float(link.noise(0.0)) / link.precoder.power), 5)

    def _prepare(self, batch: int, h: Any) -> None:
        """Does once for a batch what all its SNRs share."""
        study = self._study
        if self._batch == batch:
            return
        if h is None:
            assert callable(study.channel)
            count = len(study.channels_of(batch)) * (study.num_users or 1)
            h = np.asarray(draw(study.channel, count, study.seed, batch))
        if study.num_users is not None:
            h = as_drops(h, study.num_users, study.path_loss_spread_db, study.seed, batch)
        if study.sampling == "importance":
            self._gains = mode_gains(h, max(x.num_streams for x in study.infos.values()))
        self._batch, self._h = batch, h


def _alphabets(study: Study) -> dict[str, dict[str, Any]]:
    """What each scheme sends, as the layers' arguments."""
    orders = as_orders(study.num_bits_per_symbol)
    own = {name: x for name, x in study.infos.items() if x.num_bits_per_symbol is not None}
    points = next((x.constellation for x in own.values()), None)
    is_split = len({sum(x.bits) for x in own.values()}) == 1 and any(
        x.num_bits_per_symbol == orders for x in own.values()
    )
    alphabets = {x: {"num_bits_per_symbol": orders, "constellation": points} for x in study.schemes}
    for name, info in own.items():
        fits = is_split or set(info.bits) == {orders} or info.bits == orders
        if not fits or _points(info.constellation) != _points(points):
            raise ValueError(
                f"All schemes must send one alphabet, of `num_bits_per_symbol` = {orders}, or "
                f"split the same bits among their streams. But {name!r} designs for another, of "
                f"{info.num_bits_per_symbol}."
            )
        alphabets[name] = {
            "num_bits_per_symbol": info.num_bits_per_symbol,
            "constellation": info.constellation,
        }
    return alphabets


def _points(constellation: Any) -> dict[str, Any] | None:
    return None if constellation is None else constellation_to_config(constellation)
