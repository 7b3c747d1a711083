"""From the command's schemes to precoders."""

import itertools
from typing import Any

from sionna_hybrid.command.options.scheme_names import WATER_FILLING, Scheme
from sionna_hybrid.layers.precoders import DigitalPrecoder, HybridPrecoder
from sionna_hybrid.methods import DEFAULT_METHOD


def default_schemes(has_alphabet: bool, is_coded: bool, varies_hardware: bool) -> list[Scheme]:
    objectives = ["bicm"] * is_coded + ["mi"] * has_alphabet + [WATER_FILLING]
    # The hardware's variants are curves enough.
    chosen = objectives[:1] if varies_hardware and not is_coded else objectives
    return [Scheme(method, name) for name in chosen for method in ("hybrid", "digital")]


def make_precoders(
    schemes: list[Scheme],
    chains: list[int],
    phase_bits: list[int | None],
    *,
    connectivity: str,
    wideband: bool,
    **signal: Any,
) -> dict[str, Any]:
    """Each hybrid scheme on each hardware, and each digital one once, by name.

    `signal` holds `num_streams`, `num_bits_per_symbol` and `precision`.
    """
    has_alphabet = signal["num_bits_per_symbol"] is not None
    precoders: dict[str, Any] = {}
    for method, objective in schemes:
        objective = objective or ("mi" if has_alphabet else WATER_FILLING)
        name = f"{method}:{objective}"
        if not has_alphabet and objective not in (WATER_FILLING, "equal"):
            raise ValueError(f"{name} needs an alphabet, but --modulation is gaussian.")
        goal = {"objective": "gaussian" if objective == WATER_FILLING else objective, **signal}
        if method == "digital":
            precoders[name] = DigitalPrecoder(**goal)
            continue
        for num_chains, bits in itertools.product(chains, phase_bits):
            variant = f" {num_chains} chains" * (len(chains) > 1)
            variant += (f" {bits}-bit" if bits else " free phases") * (len(phase_bits) > 1)
            precoders[name + variant] = HybridPrecoder(
                num_rf_chains=num_chains,
                method=DEFAULT_METHOD if method == "hybrid" else method,
                # A method by its own name runs as its authors run it.
                refit_baseband=method == "hybrid",
                phase_bits=bits,
                connectivity=connectivity,
                wideband=wideband,
                **goal,
            )
    return precoders
