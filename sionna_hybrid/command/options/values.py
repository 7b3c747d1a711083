"""How the values of options are read."""

import argparse
import math
import re
from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from pathlib import Path
from typing import Any

from sionna_hybrid.choices import MAX_SNR_DB, MAX_SNR_POINTS

# Twice the subcarriers of the widest broadcast standard: more is a slip.
MAX_SUBCARRIERS = 2**16
MAX_USERS = 4096
# `reproduce` keeps every sample, and factorises all targets at once.
MAX_PAPER_SAMPLES = 10**6

# Bits per symbol.
MODULATIONS = {
    "gaussian": None,
    "bpsk": 1,
    "qpsk": 2,
    "16qam": 4,
    "64qam": 6,
    "256qam": 8,
    "1024qam": 10,
}


def parse_snr(text: str) -> list[float]:
    """Values in dB from MATLAB's `start:step:stop` or `start:stop`, or a list of such."""
    values = [value for part in _parts(text.strip("[] ")) for value in _snr_range(part)]
    if not 0 < len(values) <= MAX_SNR_POINTS:
        raise argparse.ArgumentTypeError(f"needs 1 to {MAX_SNR_POINTS} values, not {len(values)}")
    return list(dict.fromkeys(values))


def parse_modulation(text: str) -> str:
    """A key of `MODULATIONS`, from any usual spelling."""
    name = re.sub(r"^qam(\d+)$", r"\1qam", re.sub("[-_ ]", "", text.lower()))
    name = "qpsk" if name == "4qam" else name
    if name not in MODULATIONS:
        raise argparse.ArgumentTypeError(f"{text!r} is none of {', '.join(MODULATIONS)}")
    return name


def parse_fraction(text: str) -> float:
    """A number such as `0.75` or `3/4`."""
    try:
        return float(Fraction(text)) if "/" in text else float(text)
    except (ValueError, ArithmeticError):
        raise argparse.ArgumentTypeError(f"{text!r} is not a number such as 0.5 or 3/4") from None


def parse_positive(text: str) -> float:
    number = parse_fraction(text)
    if not 0 < number < math.inf:
        raise argparse.ArgumentTypeError(f"{text!r} is not a finite number above 0")
    return number


def parse_phase_bits(text: str) -> int | None:
    """Bits of a phase shifter; `None` for free phases."""
    if text.lower() in ("free", "inf", "none"):
        return None
    if text not in list("12345678"):
        raise argparse.ArgumentTypeError(f"{text!r} is neither 1 to 8 nor 'free'")
    return int(text)


def whole_number(least: int, most: float = math.inf) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not text.strip().isdecimal() or int(text) < least:
            raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of at least {least}")
        if int(text) > most:
            raise argparse.ArgumentTypeError(f"{text!r:.40} is above the limit of {most:,}")
        return int(text)

    return parse


def list_of(parse: Callable[[str], Any]) -> Callable[[str], list[Any]]:
    """Reads values between commas, each once."""

    def parse_all(text: str) -> list[Any]:
        if not _parts(text):
            raise argparse.ArgumentTypeError("needs at least one value")
        return list(dict.fromkeys(parse(part) for part in _parts(text)))

    return parse_all


def _parts(text: str) -> list[str]:
    return text.replace(",", " ").split()


def parse_path(text: str) -> Path:
    if not text:
        raise argparse.ArgumentTypeError("needs a path")
    return Path(text).expanduser()


def _snr_range(text: str) -> list[float]:
    try:
        # Decimals, so that 0:0.1:0.3 ends on 0.3.
        numbers = [Decimal(part) for part in text.split(":")]
        is_valid = len(numbers) <= 3 and all(abs(number) <= MAX_SNR_DB for number in numbers)
        start, stop = numbers[0], numbers[-1]
        step = numbers[1] if len(numbers) == 3 else Decimal(1)
        steps = (stop - start) / step
    except ArithmeticError:
        is_valid = False
    if not is_valid:
        raise argparse.ArgumentTypeError(
            f"{text!r} is neither a number from -{MAX_SNR_DB} to {MAX_SNR_DB} nor a range such "
            "as -30:5:-10"
        )
    if steps < 0 or (len(numbers) == 3 and start != stop and steps < 1):
        raise argparse.ArgumentTypeError(
            f"{text!r} takes no step from its start to its stop. The order is start:step:stop"
        )
    if steps >= MAX_SNR_POINTS:
        raise argparse.ArgumentTypeError(f"{text!r} has more than {MAX_SNR_POINTS} values")
    return [float(start + index * step) + 0.0 for index in range(math.floor(steps) + 1)]
