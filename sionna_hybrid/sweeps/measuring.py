"""Running one piece: every scheme on one batch of channels at one SNR."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from sionna.phy import config

from sionna_hybrid.adapters.modulation import as_orders, constellation_to_config
from sionna_hybrid.adapters.random_state import borrowed_random_state, reseed
from sionna_hybrid.layers.precoders.feasibility import Infeasible
from sionna_hybrid.sweeps.channels import as_drops, draw
from sionna_hybrid.sweeps.importance import choose, mode_gains
from sionna_hybrid.sweeps.meters import Row, meter_for
from sionna_hybrid.sweeps.study import Piece, Study

# For each quantity, an array [scheme, channel].
Samples = dict[str, np.ndarray]
# The same for each scheme, by its name.
Rows = dict[str, Row]

# A few of the batch's coefficients go with each row, to show that a later scheme got the same.
CHANNEL_ENTRIES, _NUM_ENTRIES = "channel_entries", 16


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

    def measure(self, piece: Piece, h: Any = None, names: Sequence[str] | None = None) -> Samples:
        """The samples of all schemes or of `names`, on `h` or on the channels that are drawn."""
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
            spread = np.linspace(0, h.size - 1, _NUM_ENTRIES).astype(int)
            chosen[CHANNEL_ENTRIES] = h.flat[spread].astype(complex)
            rows = {}
            for name in names or self.meters:
                no = study.infos[name].power * 10 ** (-snr_db / 10)
                try:
                    rows[name] = self.meters[name].measure(h, no, key) | chosen
                except Infeasible as error:
                    raise ValueError(f"The scheme {name!r} at {snr_db:g} dB: {error}") from None
        for name, row in rows.items():
            if not all(np.isfinite(values).all() for values in row.values()):
                raise ValueError(f"The scheme {name!r} gave NaN or infinity at {snr_db:g} dB.")
        return as_samples(list(rows.values()))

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
        if study.ranked_modes is not None:
            self._gains = mode_gains(h, study.ranked_modes)
        self._batch, self._h = batch, h


def as_samples(rows: Sequence[Row]) -> Samples:
    return {column: np.stack([row[column] for row in rows]) for column in rows[0]}


def as_rows(places: Mapping[str, int], samples: Samples) -> Rows:
    """For each name, the row at its place."""
    return {name: {key: x[place] for key, x in samples.items()} for name, place in places.items()}


def _alphabets(study: Study) -> dict[str, dict[str, Any]]:
    """What each scheme sends, as the layers' arguments."""
    orders = as_orders(study.num_bits_per_symbol)
    own = {name: x for name, x in study.infos.items() if x.num_bits_per_symbol is not None}
    points = study.constellation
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
