"""What a sweep knows of a scheme. Nothing else in this folder probes one."""

import dataclasses
from typing import Any

from sionna_hybrid.adapters.modulation import Orders, per_stream
from sionna_hybrid.layers.links.adaptive import AdaptiveLink
from sionna_hybrid.rates.groups import DEFAULT_MAX_VECTORS

_REQUIRED = ("design", "num_streams", "power")


@dataclasses.dataclass(frozen=True)
class SchemeInfo:
    """A scheme's attributes of these names, with defaults for those that it need not have."""

    scheme: Any
    candidates: tuple["SchemeInfo", ...]  # of an adaptive link; a precoder has none
    num_streams: int  # of an adaptive link, the most
    power: float
    num_bits_per_symbol: Orders | None = None
    constellation: Any = None
    objective: Any = None
    num_rf_chains: int | None = None
    wideband: bool | None = None  # None: it takes channels with subcarriers and without
    resource_grid: Any = None
    stream_management: Any = None
    max_vectors: int = DEFAULT_MAX_VECTORS
    precision: str | None = None

    @property
    def is_adaptive(self) -> bool:
        return bool(self.candidates)

    @property
    def num_users(self) -> int | None:
        """The receivers of an OFDM precoder; `None` for other schemes."""
        return None if self.resource_grid is None else self.stream_management.num_rx

    @property
    def bits(self) -> tuple[int, ...]:
        """Of a symbol on each stream, if it designs for an alphabet."""
        return per_stream(self.num_bits_per_symbol or 0, self.num_streams)

    @property
    def label(self) -> str:
        """Names a candidate of an adaptive link, alike in every process."""
        objective = "custom" if callable(self.objective) else self.objective or ""
        return f"{'+'.join(map(str, self.bits))} {objective}".strip()


def scheme_info(name: Any, scheme: Any) -> SchemeInfo:
    """Refuses what is neither a precoder nor an adaptive link."""
    if isinstance(scheme, AdaptiveLink):
        candidates = tuple(scheme_info(name, precoder) for precoder in scheme.precoders)
        return SchemeInfo(scheme, candidates, max(x.num_streams for x in candidates), scheme.power)
    if not isinstance(name, str) or not all(hasattr(scheme, part) for part in _REQUIRED):
        raise ValueError(
            "`schemes` must map names to precoders with `design`, `num_streams` and `power`, "
            f"but maps {name!r} to {scheme!r:.100}."
        )
    fields = dataclasses.fields(SchemeInfo)
    optional = [x.name for x in fields if x.default is not dataclasses.MISSING]
    found = {key: getattr(scheme, key) for key in optional if hasattr(scheme, key)}
    return SchemeInfo(scheme, (), scheme.num_streams, scheme.power, **found)
