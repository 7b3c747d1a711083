"""From names such as `mo-altmin:gaussian` to precoders."""

import argparse
import itertools
from typing import Any, NamedTuple

from sionna_hybrid.factorization.dispatch import METHODS
from sionna_hybrid.layers.precoders import GRADIENT_ASCENT, DigitalPrecoder, HybridPrecoder
from sionna_hybrid.precoding.digital import OBJECTIVES

HYBRID_METHODS = ("hybrid", *METHODS, GRADIENT_ASCENT)
_WATER_FILLING = "water-filling"
OBJECTIVE_NAMES = tuple(_WATER_FILLING if name == "gaussian" else name for name in OBJECTIVES)


class Scheme(NamedTuple):
    """A way to design, apart from the hardware."""

    method: str  # "digital", or one of HYBRID_METHODS
    objective: str | None  # one of OBJECTIVE_NAMES; None for the modulation's default


def parse_scheme(text: str) -> Scheme:
    method, _, objective = text.lower().partition(":")
    if method not in ("digital", *HYBRID_METHODS):
        raise argparse.ArgumentTypeError(
            f"{text!r} is not METHOD or METHOD:OBJECTIVE, with a method from digital, "
            f"{', '.join(HYBRID_METHODS)}"
        )
    return Scheme(method, parse_objective(objective) if objective else None)


def parse_objective(text: str) -> str:
    name = _WATER_FILLING if text.lower() == "gaussian" else text.lower()
    if name not in OBJECTIVE_NAMES:
        raise argparse.ArgumentTypeError(
            f"the objective {text!r} is none of {', '.join(OBJECTIVE_NAMES)}"
        )
    return name


def default_schemes(has_alphabet: bool, is_coded: bool, varies_hardware: bool) -> list[Scheme]:
    objectives = ["bicm"] * is_coded + ["mi"] * has_alphabet + [_WATER_FILLING]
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
        objective = objective or ("mi" if has_alphabet else _WATER_FILLING)
        name = f"{method}:{objective}"
        if not has_alphabet and objective not in (_WATER_FILLING, "equal"):
            raise ValueError(f"{name} needs an alphabet, but --modulation is gaussian.")
        goal = {"objective": "gaussian" if objective == _WATER_FILLING else objective, **signal}
        if method == "digital":
            precoders[name] = DigitalPrecoder(**goal)
            continue
        for num_chains, bits in itertools.product(chains, phase_bits):
            variant = f" {num_chains} chains" * (len(chains) > 1)
            variant += (f" {bits}-bit" if bits else " free phases") * (len(phase_bits) > 1)
            precoders[name + variant] = HybridPrecoder(
                num_rf_chains=num_chains,
                method="lbfgs" if method == "hybrid" else method,
                # A method by its own name runs as its authors run it.
                refit_baseband=method == "hybrid",
                phase_bits=bits,
                connectivity=connectivity,
                wideband=wideband,
                **goal,
            )
    return precoders
