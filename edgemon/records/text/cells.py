"""Splits a line into cells, and tells what a cell holds."""

import csv
import re
from typing import Literal, TypeAlias

from edgemon.records.timing.dates import stamp_kind

# "stamp" is a date with a time, and "clock" is a time of day alone.
Kind: TypeAlias = Literal["number", "stamp", "date", "clock", "text", "empty"]

MISSING = ("", "NA", "N/A", "n/a", "#N/A", "null", "NULL", "None", "-", "--", "---")
COMMENT_MARKS = ("#", "%", "//")
_NUMBER = re.compile(r"[-+]?((\d+([.,]\d*)?|[.,]\d+)([ed][-+]?\d+)?|inf|infinity|nan)", re.ASCII | re.IGNORECASE)
_WINDOWS_NAN = re.compile(r"-?(1[.,]#(QNAN|IND|INF)\d*|nan\(ind\))", re.IGNORECASE)


def split(line: str, delimiter: str) -> list[str]:
    """The line's cells, without outer blanks or quotes. The delimiter " " stands for any run of blanks."""
    if '"' not in line:
        return line.split() if delimiter == " " else [cell.strip() for cell in line.split(delimiter)]
    line = line.strip().replace("\t", " ") if delimiter == " " else line
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]
    except csv.Error:
        return [line]


def kind_of(cell: str) -> Kind:
    if cell in MISSING:
        return "empty"
    return "number" if _NUMBER.fullmatch(cell) or number_in(cell) is not None else stamp_kind(cell) or "text"


def number_in(cell: str) -> float | None:
    """The cell's number, with either decimal mark. Returns NaN for a missing sample, and None for other text."""
    cell = cell.replace("\u2212", "-")
    if _NUMBER.fullmatch(cell):
        return float(cell.replace(",", ".").lower().replace("d", "e"))
    return float("nan") if cell in MISSING or _WINDOWS_NAN.fullmatch(cell) else None


def is_comment(line: str) -> bool:
    return line.lstrip().startswith(COMMENT_MARKS) and not line.startswith("#N/A")


def is_blank(line: str) -> bool:
    """Whether the line holds nothing but blanks, delimiters and quotes."""
    return not line.strip(' \t\r\n,;|"\x1a\ufeff')
