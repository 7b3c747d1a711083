"""The precoders that a link should choose among."""

from collections.abc import Sequence
from typing import Any

from sionna_hybrid.design.objectives import named
from sionna_hybrid.layers.precoders.carrier import HybridPrecoder
from sionna_hybrid.numerics.checks import check_choice, check_count, check_limit

# In bits per symbol: a sparse channel's modes are typically 4.5 dB apart.
_MODE_STEP = 1.5
# Every rank adds several layers.
_MAX_RANK = 256


def link_candidates(
    max_bits_per_symbol: int,
    num_rf_chains: int,
    *,
    objectives: Sequence[str] = ("mercury", "bicm"),
    mixed: bool = True,
    max_streams: int | None = None,
    **options: Any,
) -> list[HybridPrecoder]:
    """The sensible `HybridPrecoder`s for an `AdaptiveLink`.

    Args:
        max_bits_per_symbol: of the highest QAM order: 2, 4, 6, 8 or 10.
        num_rf_chains: of every candidate.
        objectives: each gets every rank and order. "mi" and "bicm" beside another objective get
            only the highest order, since below it they gain next to nothing.
        mixed: give "mercury" also orders that fall from stream to stream, two bits at a time.
        max_streams: the highest rank; by default `num_rf_chains`.
        options: further arguments of `HybridPrecoder`, such as `phase_bits`.
    """
    highest = check_choice("max_bits_per_symbol", max_bits_per_symbol, (2, 4, 6, 8, 10))
    chains = check_count("num_rf_chains", num_rf_chains)
    most = chains if max_streams is None else check_count("max_streams", max_streams, 1, chains)
    check_limit("The highest rank", most, _MAX_RANK, "Give `max_streams`.")
    objectives = [objectives] if isinstance(objectives, str) else list(objectives)
    superposes = {name: named(name, "objectives").superposes for name in objectives or [""]}

    chosen: dict[tuple[tuple[int, ...], str], None] = {}
    for objective in objectives:
        is_extra = superposes[objective] and not all(superposes.values())
        bits = [highest] if is_extra else range(2, highest + 1, 2)
        shapes = [(order,) * rank for rank in range(1, most + 1) for order in bits]
        if mixed and objective == "mercury":
            shapes += _ladder(highest, most)
        # One stream has one design, whatever the objective.
        chosen |= {(x, objective if len(x) > 1 else objectives[0]): None for x in shapes}
    return [
        HybridPrecoder(len(x), chains, x if len(set(x)) > 1 else x[0], objective, **options)
        for x, objective in sorted(chosen, key=lambda pair: (sum(pair[0]), len(pair[0])))
    ]


def _ladder(highest: int, num_streams: int) -> list[tuple[int, ...]]:
    """Bit loading on typical modes: each rung adds two bits where they are cheapest."""
    steps = [(order, stream) for order in range(2, highest + 1, 2) for stream in range(num_streams)]
    orders, rungs = [0] * num_streams, []
    for order, stream in sorted(steps, key=lambda step: step[0] + _MODE_STEP * step[1]):
        orders[stream] = order
        rungs.append(tuple(filter(None, orders)))
    return rungs
