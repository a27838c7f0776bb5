"""How a CSV file is laid out, judged from its first lines."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from edgemon.errors import RecordError
from edgemon.text import printable

MISSING = ("", " ", "nan", "NaN", "NAN", "NA", "N/A", "#N/A", "null", "NULL")
_NUMBER = re.compile(r"[-+]?((\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?|inf|infinity|nan)", re.ASCII | re.IGNORECASE)
_SPLIT_DECIMALS = re.compile(r"0\d\d+")
_ISO_TIME = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d")


@dataclass(frozen=True)
class Layout:
    delimiter: str
    decimal_mark: str
    names: tuple[str, ...]  # one a column; empty where the header gives none
    header_lines: int
    dates: Literal["none", "naive", "zoned"]  # ISO times in the first column

    def first_fault(self, text: str, first_line: int) -> str | None:
        """What is wrong with the first unreadable line of `text`."""
        for number, line in enumerate(text.split("\n"), first_line):
            cells = _split(line, self.delimiter)
            if not line.strip():
                continue
            if len(cells) != len(self.names):
                return f"line {number} has {len(cells)} values where other lines have {len(self.names)}"
            for column, cell in enumerate(cells, 1):
                if column == 1 and self.dates != "none":
                    if _dates(cell) != self.dates:
                        return f"line {number}: '{printable(cell[:40])}' is not an ISO time like those above it"
                elif not _is_value(cell) or {".": ",", ",": "."}[self.decimal_mark] in cell:
                    return f"line {number}, column {column}: '{printable(cell[:40])}' is not a number"
        return None


def detect_layout(lines: Sequence[str]) -> Layout:
    """From the opening lines, without their line ends."""
    if any("\0" in line for line in lines):
        raise RecordError("not a text file (it holds zero bytes); UTF-16 needs its byte-order mark")
    filled = [(number, line) for number, line in enumerate(lines) if line.strip(" \t,;")]
    if not filled:
        raise RecordError("the file has no complete line of data")
    middle = filled[len(filled) // 2][1]
    delimiter = next((mark for mark in "\t;," if mark in middle), " " if " " in middle.strip() else ",")
    rows = [(number, _split(line, delimiter)) for number, line in filled]
    first = next((index for index, (_, cells) in enumerate(rows) if _is_data(cells)), None)
    if first is None:
        raise RecordError(
            f"found no line of numbers; line {filled[len(filled) // 2][0] + 1} reads '{printable(middle[:60])}'. "
            "Every column must hold numbers, except that the first may hold ISO times"
        )
    if first == 0 and len(rows) > 1 and _is_numeric_header(rows[0][1], rows[1][1]):
        first = 1
    header_lines, cells = rows[first]
    values = [cell for _, row in rows[first:] for cell in row if _NUMBER.fullmatch(cell)]
    if delimiter == "," and any(_SPLIT_DECIMALS.fullmatch(value) for value in values):
        raise RecordError("commas seem to mark both decimals and columns; use decimal points, or semicolons")
    decimal_mark = "," if any("," in value for value in values) else "."
    return Layout(delimiter, decimal_mark, _names(rows[:first], cells), header_lines, _dates(cells[0]))


def _names(above: list[tuple[int, list[str]]], first_row: list[str]) -> tuple[str, ...]:
    columns = len(first_row)
    headers = [(number, cells) for number, cells in above if not cells[0].startswith("#")]
    if len(headers) > 1:
        raise RecordError(
            f"line {headers[1][0] + 1} is not a row of numbers: '{printable(', '.join(headers[1][1])[:60])}'; "
            "plain CSV has one header line, and any other line above the data must start with #"
        )
    if not headers and above and len(above[-1][1]) == columns:  # numpy.savetxt writes its header as a comment
        return tuple(printable(name.lstrip("# ")) for name in above[-1][1])
    if not headers:
        return ("",) * columns
    number, names = headers[0]
    # A separator at the end of the header alone, or of the data alone, is common.
    if len(names) < columns - (not first_row[-1]) or any(names[columns:]):
        raise RecordError(f"the header in line {number + 1} has {len(names)} names but the data has {columns} columns")
    return tuple(printable(name) for name in [*names, ""][:columns])


def _split(line: str, delimiter: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter), [])]
    except csv.Error:
        return [line]


def _is_value(cell: str) -> bool:
    return cell in MISSING or bool(_NUMBER.fullmatch(cell))


def _is_data(cells: list[str]) -> bool:
    return all(map(_is_value, cells[1:] if _dates(cells[0]) != "none" else cells))


def _is_numeric_header(first: list[str], second: list[str]) -> bool:
    """Distinct whole numbers above fractions are sensor numbers, as pandas writes them for an array."""
    named = [cell for cell in first if cell]
    whole = all(cell.isdigit() for cell in named) and len(set(named)) == len(named)
    return whole and len(named) > 1 and not any(cell.lstrip("-").isdigit() for cell in second[1:])


def _dates(cell: str) -> Literal["none", "naive", "zoned"]:
    try:
        return "none" if not _ISO_TIME.match(cell) else "zoned" if datetime.fromisoformat(cell).tzinfo else "naive"
    except ValueError:
        return "none"
