"""The ways in which one real or complex number is written as text."""

import re
from collections.abc import Iterable

from .errors import ChannelFileError

_MAGNITUDE = r"(?:(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[+-]?\d+)?|nan|inf)"
_NUMBER = re.compile(
    rf"""(?:(?P<real>[+-]?{_MAGNITUDE})\s*(?=[+-]|$))?
         (?:(?P<sign>\+-|[+-]|)\s*(?P<imag>{_MAGNITUDE}?)\s*\*?[ij])?""",
    re.VERBOSE,
)
# What R, spreadsheets and people put in the place of a number that they do not have.
_MISSING = re.compile(r"n/?a|null|none|#.*", re.I)
_WORD_LETTER = re.compile(r"[^\W\d_eij]|\ufffd", re.I)  # or one that could not be decoded
_MISTYPED = re.compile(r"\W*\d+[.,]\d\S*")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


def parse_number(cell: str) -> complex | None:
    """The value of `1.5`, `1.5-0.2i`, `(1.5-0.2j)` or `1,5 - 0,2i`; None for anything else."""
    text = cell.lower().replace("\N{MINUS SIGN}", "-")
    # Python puts brackets round complex numbers. Round a real one, they may be a minus sign.
    if text.startswith("(") and text.endswith(")") and is_written_complex(text):
        text = text[1:-1].strip()
    match = _NUMBER.fullmatch(text)
    if not text or match is None:
        return None
    real = float((match["real"] or "0").replace(",", "."))
    if match["imag"] is None:
        return complex(real)
    imag = float((match["imag"] or "1").replace(",", "."))
    return complex(real, -imag if "-" in match["sign"] else imag)


def is_written_complex(cell: str) -> bool:
    return cell.rstrip(") ").lower().endswith(("i", "j"))


def is_label(cell: str) -> bool:
    """Whether `cell` is words, as opposed to a number, a mistyped one or a missing one."""
    if parse_number(cell) is not None or _MISSING.fullmatch(cell):
        return False
    return bool(_WORD_LETTER.search(cell)) and not _MISTYPED.fullmatch(cell)


def check_decimal_marks(cells: Iterable[tuple[int, str]]) -> None:
    """Refuse numbers, given with their lines, in which a mark may part thousands."""
    marked = [(line, cell) for line, cell in cells if "," in cell or "." in cell]
    with_comma = [(line, cell) for line, cell in marked if "," in cell]
    if not with_comma:
        return
    line, cell = with_comma[0]
    if with_point := next((entry for entry in marked if "." in entry[1]), None):
        raise ChannelFileError(
            f"mixes commas ({cell!r}, line {line}) and points ({with_point[1]!r}, line "
            f"{with_point[0]}) in its numbers; use one decimal mark and no thousands separator"
        )
    if all(_MAYBE_THOUSANDS.fullmatch(cell) for _, cell in with_comma):
        raise ChannelFileError(
            f"line {line}: the comma in {cell!r} may mark decimals or thousands; "
            "use a decimal point and no thousands separator"
        )
