"""A sweep's schemes: precoders, or adaptive links that choose among them."""

from typing import Any

from sionna_hybrid.layers.links.adaptive import AdaptiveLink
from sionna_hybrid.layers.precoders.description import SchemeInfo, info_of, is_precoder


def scheme_info(name: Any, scheme: Any) -> SchemeInfo:
    """Refuses what is neither a precoder nor an adaptive link."""
    if isinstance(scheme, AdaptiveLink):
        candidates = tuple(map(info_of, scheme.precoders))
        return SchemeInfo(scheme, candidates, max(x.num_streams for x in candidates), scheme.power)
    if not isinstance(name, str) or not is_precoder(scheme):
        raise ValueError(
            "`schemes` must map names to precoders with `design`, `num_streams` and `power`, "
            f"but maps {name!r} to {scheme!r:.100}."
            + " Wrap a function in CustomPrecoder."
            * (callable(scheme) and not is_precoder(scheme))
        )
    return info_of(scheme)
