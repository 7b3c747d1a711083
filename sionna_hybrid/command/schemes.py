"""From the command's schemes to precoders."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from sionna.phy.mimo import StreamManagement
from sionna.phy.ofdm import ResourceGrid

from sionna_hybrid.command.options.scheme_names import WATER_FILLING, Scheme
from sionna_hybrid.command.own_schemes import make_own_precoders
from sionna_hybrid.design import objectives
from sionna_hybrid.functions.candidates import link_candidates
from sionna_hybrid.layers.channels.mmwave import MmWaveChannel
from sionna_hybrid.layers.links.adaptive import AdaptiveLink
from sionna_hybrid.layers.precoders.carrier import DigitalPrecoder, HybridPrecoder
from sionna_hybrid.layers.precoders.ofdm import OFDMHybridPrecoder
from sionna_hybrid.methods import DEFAULT_METHOD, METHODS

# No rate depends on it.
_ANY_SPACING = 120e3


def default_schemes(has_alphabet: bool, is_coded: bool, varies_hardware: bool) -> list[Scheme]:
    names = ["bicm"] * is_coded + ["mi"] * has_alphabet + [WATER_FILLING]
    # The hardware's variants are curves enough.
    chosen = names[:1] if varies_hardware and not is_coded else names
    return [Scheme(method, name) for name in chosen for method in ("hybrid", "digital")]


def make_precoders(
    schemes: list[Scheme],
    hardware: dict[str, dict[str, Any]],
    wideband: bool,
    dictionary: Any = None,
    **signal: Any,
) -> dict[str, Any]:
    """Each hybrid scheme on each `hardware`, and each digital one once, by name.

    `signal` holds `num_streams`, `num_bits_per_symbol` and `precision`. `dictionary` holds the
    array's beams, if it is not a linear one.
    """
    precoders: dict[str, Any] = {}
    for scheme in schemes:
        if scheme.file is not None:
            precoders |= make_own_precoders(scheme, hardware, wideband=wideband, **signal)
            continue
        name, objective = _named(scheme, signal, "mi" if signal["num_bits_per_symbol"] else None)
        if scheme.method == "digital":
            precoders[name] = DigitalPrecoder(objective=objective, **signal)
            continue
        for variant, options in hardware.items():
            precoders[name + variant] = HybridPrecoder(
                objective=objective,
                **_method(scheme, dictionary),
                # A method by its own name runs as its authors run it.
                refit_baseband=scheme.method == "hybrid",
                wideband=wideband,
                **options,
                **signal,
            )
    return precoders


def make_multi_user_precoders(
    schemes: list[Scheme],
    hardware: dict[str, dict[str, Any]],
    allocations: Sequence[str],
    shape: tuple[int, ...],
    num_users: int,
    num_streams: int,
    dictionary: Any = None,
    **signal: Any,
) -> dict[str, Any]:
    """The same under each of `allocations`, for users with channels of `shape`."""
    grid = ResourceGrid(1, math.prod(shape[:-2]), _ANY_SPACING)
    streams = StreamManagement(np.ones([num_users, 1], int), num_users * num_streams)
    digital = {"": {"num_rf_chains": None}}
    precoders: dict[str, Any] = {}
    on_grid = {"resource_grid": grid, "stream_management": streams, "wideband": len(shape) == 3}
    for scheme, allocation in itertools.product(schemes, allocations):
        if scheme.file is not None:
            if allocation == allocations[0]:  # It shares out the power itself.
                own = on_grid | signal | {"num_streams": num_streams}
                precoders |= make_own_precoders(scheme, hardware, **own)
            continue
        name, objective = _named(scheme, signal, "rzf")
        if (
            objectives.named(objective).allocates
            and allocation == "max-min"
            and len(allocations) > 1
        ):
            continue
        for variant, options in (digital if scheme.method == "digital" else hardware).items():
            precoders[f"{name} {allocation}{variant}"] = OFDMHybridPrecoder(
                grid,
                streams,
                objective=objective,
                **_method(scheme, dictionary),
                power=1.0,
                allocation=allocation,
                **options,
                **signal,
            )
    return precoders


def make_adaptive_links(
    hardware: dict[str, dict[str, Any]], highest: int | None, most: int, precision: str, **link: Any
) -> dict[str, Any]:
    """On each `hardware`, a link with the conventional choices and one with all of ours."""
    if highest is None or highest < 2:
        raise ValueError("--adaptive needs QPSK or QAM as the highest --modulation.")
    offers: dict[str, dict[str, Any]] = {
        "conventional": {"objectives": ("mercury", "equal"), "mixed": False},
        "all": {},
    }
    # A sweep gives the links their channels.
    unused = MmWaveChannel(1, 1, 1, precision=precision)
    return {
        f"hybrid:{name}{variant}": AdaptiveLink(
            unused,
            link_candidates(highest, max_streams=most, precision=precision, **options, **offer),
            **link,
        )
        for name, offer in offers.items()
        for variant, options in hardware.items()
    }


def hardware_variants(
    chains: list[int], phase_bits: list[int | None], delays: list[int], **shared: Any
) -> dict[str, dict[str, Any]]:
    """The layers' arguments for each combination, by what it adds to a scheme's name."""
    variants = {}
    for count, bits, lines in itertools.product(chains, phase_bits, delays):
        name = f" {count} chains" * (len(chains) > 1)
        name += (f" {bits}-bit" if bits else " free phases") * (len(phase_bits) > 1)
        name += f" {lines or 'no'} delays" * (len(delays) > 1)
        variants[name] = {"num_rf_chains": count, "phase_bits": bits, "num_delays": lines} | shared
    return variants


def _named(scheme: Scheme, signal: dict[str, Any], default: str | None) -> tuple[str, str]:
    """The scheme's name, and its objective as the layers call it."""
    objective = scheme.objective or default or WATER_FILLING
    name = f"{scheme.method}:{objective}"
    objective = "gaussian" if objective == WATER_FILLING else objective
    if signal["num_bits_per_symbol"] is None and objectives.named(objective).needs_alphabet:
        raise ValueError(f"{name} needs an alphabet, but --modulation is gaussian.")
    return name, objective


def _method(scheme: Scheme, dictionary: Any) -> dict[str, Any]:
    name = DEFAULT_METHOD if scheme.method in ("hybrid", "digital") else scheme.method
    return {"method": name, "dictionary": dictionary if METHODS[name].dictionary else None}
