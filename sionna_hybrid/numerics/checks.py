"""Checks of arguments that are known before any tensor is."""

import math
import numbers
from collections.abc import Collection
from typing import Any

import numpy as np

from sionna_hybrid.choices import MAX_ANTENNAS, MAX_COUNTS, MAX_ENTRIES


def check_count(name: str, value: Any, least: int = 1, most: int | None = None) -> int:
    """`value` as an `int`, if it is a whole number in the range and within its name's limit."""
    is_whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not is_whole or value < least or (most is not None and value > most):
        allowed = f"of at least {least}" if most is None else f"from {least} to {most}"
        raise ValueError(f"`{name}` must be an integer {allowed}, but is {value!r}.")
    check_limit(f"`{name}`", int(value), MAX_COUNTS.get(name, math.inf))
    return int(value)


def check_antenna_count(name: str, value: Any) -> int:
    """`value` as an `int`, if an array can have so many antennas."""
    count = check_count(name, value)
    check_limit(f"`{name}`", count, MAX_ANTENNAS)
    return count


def check_entries(what: str, *sizes: int, way: str = "") -> None:
    """Refuses an array of these `sizes` that is too large to be meant, before it is made."""
    shape = [int(size) for size in sizes]
    check_limit(f"The number of entries in {what}, {shape},", math.prod(shape), MAX_ENTRIES, way)


def check_limit(what: str, value: int, limit: float, way: str = "") -> None:
    """Refuses a size above a fixed `limit`, naming any `way` that works."""
    if value > limit:
        raise ValueError(f"{what} is {value:,}, and the limit is {limit:,}. {way}".rstrip())


def check_positive(name: str, value: Any, allow_zero: bool = False) -> float:
    """`value` as a `float`, if it is a finite number above zero."""
    is_number = isinstance(value, numbers.Real) and math.isfinite(value)
    if not is_number or value < 0 or (value == 0 and not allow_zero):
        allowed = "of at least 0" if allow_zero else "above 0"
        raise ValueError(f"`{name}` must be a finite number {allowed}, but is {value!r}.")
    return float(value)


def check_choice(name: str, value: Any, choices: Collection[Any]) -> Any:
    """`value`, if it is one of `choices`."""
    if value not in list(choices):
        allowed = ", ".join(repr(choice) for choice in choices)
        raise ValueError(f"`{name}` must be one of {allowed}, but is {value!r}.")
    return value


def check_at_most(name: str, value: int, limit_name: str, limit: int) -> None:
    """Refuses a size that exceeds another."""
    if value > limit:
        raise ValueError(f"`{name}` is {value}, but must be at most {limit_name}, here {limit}.")


def known_numbers(name: str, value: Any, meaning: str) -> np.ndarray:
    """`value` as a NumPy array of finite real numbers."""
    try:
        array = np.asarray(value)
    except (TypeError, ValueError, NotImplementedError):
        array = np.asarray(None)
    if array.dtype.kind not in "iuf" or not array.size or not np.isfinite(array).all():
        raise ValueError(
            f"`{name}` must hold finite {meaning}, known outside any graph, but is {value!r:.100}."
        )
    return array.astype(float)


def check_frequencies(value: Any) -> np.ndarray:
    """The subcarriers' offsets from the carrier, `[K]`."""
    offsets = known_numbers("frequencies", value, "offsets from the carrier in Hz")
    if offsets.size != max(offsets.shape, default=1):
        raise ValueError(f"`frequencies` must have one axis, but has shape {offsets.shape}.")
    return offsets.ravel()


def check_carrier(value: Any, frequencies: np.ndarray | None) -> float:
    """The carrier frequency, if no offset reaches it."""
    if value is None:
        raise ValueError(
            "`carrier_frequency` is missing, but a band or a distance needs it, in Hz."
        )
    carrier = check_positive("carrier_frequency", value)
    if frequencies is not None and np.abs(frequencies).max() >= carrier:
        raise ValueError(
            f"`frequencies` must be offsets from `carrier_frequency` = {carrier:g} Hz, and smaller "
            f"than it, but reach {np.abs(frequencies).max():g}."
        )
    return carrier


def check_distances(name: str, value: Any) -> tuple[float, float]:
    """The nearest and the farthest. One number is both."""
    metres = known_numbers(name, value, "distances in metres").ravel()
    if metres.size > 2 or not 0 < metres[0] <= metres[-1]:
        raise ValueError(
            f"`{name}` must be (nearest, farthest) in metres, above 0, but is {value!r:.100}."
        )
    return float(metres[0]), float(metres[-1])
