"""Reading a table of numbers from text, as MATLAB, NumPy, pandas and spreadsheets write it."""

import codecs
import csv
import re
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .csv_numbers import check_decimal_marks, is_label, is_written_complex, parse_number
from .errors import ChannelFileError, listing
from .variables import Array

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKED_ENCODINGS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
    "utf-8-sig": (codecs.BOM_UTF8,),
}
# The comma comes after the others because, beside any of them, it is a decimal mark.
_DELIMITERS = (";", "\t", "|", ",", " ")
_COMMENT = re.compile(r"\s*(%|#(?![A-Z/0]+[!?]|N/A))")  # but not a spreadsheet's #N/A or #NUM!
_IMAGINARY_HEADING = re.compile(r"(?<![a-z])im(ag(inary)?)?(?![a-z])", re.I)


class _Row(NamedTuple):
    line: int
    cells: list[str]


def csv_variable(data: bytes) -> Array:
    """The matrix in `data`, or its matrices, if blank lines part it into equal blocks."""
    lines = re.split(r"\r*\n|\r", _decode(data))
    titles, rows = _split_titles(_rows(lines))
    rows = _rectangle(rows)
    titles, rows, has_labels = _without_labels(titles, rows)
    if titles:
        _check_headings(titles[-1], len(rows[0].cells), has_labels)
    values = np.array([_numbers(row) for row in rows])
    check_decimal_marks((row.line, cell) for row in rows for cell in row.cells)
    if rows[-1].line == len(lines):
        _check_last_entry(rows)
    if not values.imag.any():
        values = values.real

    notes = [f"after the title on line {titles[-1].line}"] if titles else []
    notes += ["without the column of row labels"] if has_labels else []
    num_blocks = _count_blocks(rows)
    if num_blocks > 1:
        values = values.reshape(num_blocks, -1, values.shape[-1])
        notes.append(f"{num_blocks} blocks of lines")
    return Array(
        "the table",
        values.shape,
        values.dtype,
        lambda: values,
        has_usual_order=num_blocks == 1,
        note=", ".join(notes),
    )


def _decode(data: bytes) -> str:
    encoding = next((e for e, marks in _MARKED_ENCODINGS.items() if data.startswith(marks)), None)
    if encoding is None and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    # Numbers are ASCII in every code page, so an unknown one can only garble a title.
    text = data.decode(encoding or "utf-8", errors="replace").rstrip("\x1a")
    if re.search(r"[\x00-\x08]", text):
        raise ChannelFileError("holds binary data, not the text of a CSV file")
    return text


def _rows(lines: list[str]) -> list[_Row]:
    """The lines that hold something, split at the delimiter that makes numbers of them."""
    filled = [
        (number, line)
        for number, line in enumerate(lines, start=1)
        if line.strip() and not _COMMENT.match(line)
    ]
    # The last lines are past any title; a few, since a spreadsheet may end in empty rows.
    sample = [line for _, line in filled if re.search(r"\d", line)][-3:]

    def share_of_numbers(delimiter: str) -> float:
        cells = [cell for line in sample for cell in _split(line, delimiter) if cell]
        return sum(parse_number(cell) is not None for cell in cells) / max(len(cells), 1)

    present = [d for d in _DELIMITERS if sample and d in sample[-1].strip()]
    # A comma always parts columns unless another delimiter does, so "1,5" is two numbers.
    delimiter = max(present if "," in present else [*present, ","], key=share_of_numbers)
    rows = [_Row(number, _split(line, delimiter)) for number, line in filled]
    rows = [row for row in rows if any(row.cells)]
    if delimiter == " " and _alternates_parts(rows[-1].cells):
        raise ChannelFileError(
            f"line {rows[-1].line}: {' '.join(rows[-1].cells[:2])!r} may be one entry or two; "
            "part the entries with commas"
        )
    return rows


def _alternates_parts(cells: list[str]) -> bool:
    return [is_written_complex(cell) for cell in cells] == [False, True] * (len(cells) // 2)


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":  # MATLAB shows "1.5 - 0.2i", and that is one entry.
        return re.sub(r"\s([+-])\s+", r"\1", line).split()
    if '"' not in line:
        return [cell.strip() for cell in line.split(delimiter)]
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _split_titles(rows: list[_Row]) -> tuple[list[_Row], list[_Row]]:
    for index, row in enumerate(rows):
        if not all(is_label(cell) for cell in row.cells if cell):
            return rows[:index], rows[index:]
    raise ChannelFileError("holds no numbers; expected rows of entries such as 1.5-0.2i")


def _rectangle(rows: list[_Row]) -> list[_Row]:
    """`rows` without the empty columns at their sides, all of one length."""
    filled = [[n for n, cell in enumerate(row.cells) if cell] for row in rows]
    start, stop = min(f[0] for f in filled), max(f[-1] for f in filled) + 1
    for row in rows:
        if len(row.cells) < stop:
            full = next(other for other in rows if len(other.cells) >= stop)
            raise ChannelFileError(
                f"line {row.line} has {len(row.cells)} entries and line {full.line} has {stop}; "
                "the file is cut short, or holds more than a matrix"
            )
    return [_Row(row.line, row.cells[start:stop]) for row in rows]


def _without_labels(titles: list[_Row], rows: list[_Row]) -> tuple[list[_Row], list[_Row], bool]:
    """Take off the names or numbers of the columns and rows, which pandas writes by default."""
    first, body = rows[0], rows[1:]
    has_empty_corner = not first.cells[0]
    if body and _is_count(first.cells[has_empty_corner:], 1 if has_empty_corner else 2):
        if has_empty_corner or all(map(is_written_complex, body[0].cells)):
            titles, rows = [*titles, first], body
        elif not all(cell.lstrip("-").isdigit() for cell in body[0].cells):
            raise ChannelFileError(
                f"line {first.line} may be column numbers or entries; "
                "remove it, or write its entries with a decimal mark"
            )

    column = [row.cells[0] for row in rows]
    rest = [_Row(row.line, row.cells[1:]) for row in rows]
    if not rest[0].cells:
        return titles, rows, False
    is_headed = bool(titles) and len(titles[-1].cells) == len(rows[0].cells)
    if is_headed and not titles[-1].cells[0]:
        are_labels = all(cell.isdigit() or is_label(cell) for cell in column)
    else:  # One word alone may be a mistyped entry.
        are_labels = (is_headed or len(rows) > 1) and all(map(is_label, column))
    if are_labels:
        return titles, rest, True
    if _is_count(column, 2) and not all(cell.lstrip("-").isdigit() for cell in rest[0].cells):
        raise ChannelFileError(
            "the first column may be row numbers or entries; "
            "remove it, or write its entries with a decimal mark"
        )
    return titles, rows, False


def _check_headings(title: _Row, width: int, has_labels: bool) -> None:
    """Refuse a table whose headings say that its columns are not the antennas, in order."""
    headings = [cell for cell in title.cells[has_labels:] if cell]
    if any(_IMAGINARY_HEADING.search(heading) for heading in headings[1:]):
        raise ChannelFileError(
            f"line {title.line} heads separate columns of imaginary parts; "
            "write each entry as one number, such as 1.5-0.2i"
        )
    numbered = [m for heading in headings if (m := re.fullmatch(r"(\D*)(\d+)(\D*)", heading))]
    if len(numbered) < 2 or len({(match[1], match[3]) for match in numbered}) > 1:
        return
    numbers = [int(match[2]) for match in numbered]
    if len(numbers) != width:
        raise ChannelFileError(
            f"line {title.line} heads {len(numbers)} numbered columns, and {width} hold entries"
        )
    if numbers != sorted(numbers):
        raise ChannelFileError(
            f"line {title.line} heads the columns out of order ({listing(headings)}); "
            "sort them, or remove that line to read them as they stand"
        )


def _is_count(cells: list[str], min_length: int) -> bool:
    counts = ([str(start + n) for n in range(len(cells))] for start in (0, 1))
    return len(cells) >= min_length and cells in counts


def _numbers(row: _Row) -> np.ndarray:
    numbers = [parse_number(cell) for cell in row.cells]
    if None in numbers:
        column = numbers.index(None)
        cell = row.cells[column]
        found = f"{cell[:60]!r} is not a number such as 1.5-0.2i" if cell else "it is empty"
        raise ChannelFileError(f"line {row.line}, entry {column + 1}: {found}")
    return np.array(numbers, dtype=complex)


def _check_last_entry(rows: list[_Row]) -> None:
    """A complex number that is cut short is often a valid real one."""
    *others, last = (cell for row in rows for cell in row.cells)
    if others and not is_written_complex(last) and all(map(is_written_complex, others)):
        raise ChannelFileError(
            f"seems cut short: it ends in {last!r}, the only entry with no imaginary part; "
            "if that is right, end the line with a line break"
        )


def _count_blocks(rows: list[_Row]) -> int:
    """How many equally tall blocks of several rows there are; 1 for any other spacing."""
    gaps = [n for n, (a, b) in enumerate(pairwise(rows), start=1) if b.line > a.line + 1]
    heights = {stop - start for start, stop in pairwise([0, *gaps, len(rows)])}
    return len(gaps) + 1 if len(heights) == 1 and heights != {1} else 1
