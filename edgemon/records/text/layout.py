"""Detects how the data of a text file is laid out, from its first lines."""

import re
from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import dataclass

from edgemon.errors import RecordError
from edgemon.records.limits import MAX_HEADER_LINES, check_columns
from edgemon.records.options import ReadOptions
from edgemon.records.text.cells import Kind, is_blank, is_comment, kind_of, split
from edgemon.support.text import printable

SAMPLE_LINES = MAX_HEADER_LINES + 200
_TYPICAL_LINES = 40  # the last of the sample lines, which lie below any header, show the layout
_HEADER_REACH = 20  # after this many rows of numbers, no further row of names is looked for
_VALUE_KINDS = ("number", "stamp", "date", "clock")
_LEADING_ZERO = re.compile(r"0\d\d+")  # such as 025, which suggests that 1,025 was split at its decimal comma
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,' \u00a0\u202f])\d{3}(\1\d{3})*")
_MAY_BE_GROUPED = re.compile(r"^[-+]?\d{1,3}[.,' \u00a0\u202f]\d{3}(?!\d)", re.MULTILINE)


@dataclass(frozen=True)
class Layout:
    delimiter: str
    decimal_mark: str
    kinds: tuple[Kind, ...]  # one for each column
    header_lines: int


_known_layouts: deque[tuple[str, str | None, int | None, Layout]] = deque(maxlen=16)


def detect_layout(lines: Sequence[str], options: ReadOptions) -> Layout:
    """`lines` are the file's first lines, without their line ends."""
    filled = {
        number: line
        for number, line in enumerate(lines)
        if number >= (options.header_line or 0) and not is_blank(line) and not is_comment(line) and "\0" not in line
    }
    if not filled:
        raise RecordError("the file has no line of data")
    last = list(filled.values())[-_TYPICAL_LINES:]
    delimiter = options.delimiter or _delimiter(last)
    rows = _typical_rows(last, delimiter)
    check_columns(len(rows[0]) if rows else 0)
    kinds = tuple(_column_kind(column) for column in zip(*rows, strict=True))
    if "number" not in kinds:
        raise RecordError(
            f"found no line of numbers in the first {len(lines)} lines; the last of them reads "
            f"'{printable(last[-1][:60])}'. If its columns are parted oddly, set input.delimiter"
        )
    first = _first_data_line(filled, delimiter, kinds)
    if first > MAX_HEADER_LINES:
        raise RecordError(f"more than {MAX_HEADER_LINES} lines stand above the data, which is the limit")
    numbers = [cell for row in rows for cell, kind in zip(row, kinds, strict=True) if kind == "number"]
    if delimiter == "," and options.delimiter is None and _may_be_decimal_commas(rows, numbers, lines[:first]):
        return detect_layout(lines, options.model_copy(update={"delimiter": ";"}))
    for column in zip(*rows, strict=True):
        _refuse_grouped_digits(column)
    return Layout(delimiter, "," if any("," in cell for cell in numbers) else ".", kinds, first)


def remember_layout(lines: Sequence[str], layout: Layout, options: ReadOptions) -> None:
    """Only if the file has a header, and all its columns have values. Else another file may tell more."""
    if layout.header_lines and set(layout.kinds) <= set(_VALUE_KINDS):
        _known_layouts.appendleft((lines[layout.header_lines - 1], options.delimiter, options.header_line, layout))


def known_layout(lines: Sequence[str], options: ReadOptions) -> Layout | None:
    """The layout of an earlier file, if this one's header ends in the same line and its rows fit."""
    for header_end, *keys, layout in list(_known_layouts):
        body = lines[layout.header_lines :]
        if body and lines[layout.header_lines - 1] == header_end and keys == [options.delimiter, options.header_line]:
            other_mark = "." if layout.decimal_mark == "," else "," * (layout.delimiter != ",")
            rows = [split(line, layout.delimiter) for line in (body[0], body[-1])]
            numbers = "".join(
                cell for row in rows for cell, kind in zip(row, layout.kinds, strict=False) if kind == "number"
            )
            fits = all(len(row) == len(layout.kinds) and is_data_row(row, layout.kinds) for row in rows)
            if fits and not (other_mark and other_mark in numbers):
                return layout
    return None


def is_data_row(cells: Sequence[str], kinds: Sequence[Kind]) -> bool:
    """Whether each column of numbers or times has a cell of its kind or an empty one, and not all are empty."""
    width = max(at for at, kind in enumerate(kinds) if kind in _VALUE_KINDS) + 1
    found = [(kind_of(cell), kind) for cell, kind in zip(cells, kinds, strict=False) if kind in _VALUE_KINDS]
    return (
        len(cells) >= width
        and all(seen in (kind, "empty") for seen, kind in found)
        and any(seen == kind for seen, kind in found)
    )


def _delimiter(lines: list[str]) -> str:
    def share(delimiter: str) -> float:
        kinds = [kind_of(cell) for row in _typical_rows(lines[-10:], delimiter) if len(row) > 1 for cell in row]
        return sum(kind != "text" for kind in kinds) / max(len(kinds), 1)

    # Commas and spaces also occur inside cells; the others do not.
    certain = next((mark for mark in ";|\t" if share(mark)), None)
    if certain == "\t" and share(",") == 1 and not re.search(r"\d\t", lines[-1]):
        return ","
    return certain or (" " if share(" ") > share(",") else ",")


def _typical_rows(lines: list[str], delimiter: str) -> list[list[str]]:
    """Splits the lines, and keeps the rows of the width that holds the most numbers."""
    rows = [split(line, delimiter) for line in lines]
    values = [sum(kind_of(cell) == "number" for cell in row[:50]) for row in rows]
    by_width: Counter[int] = Counter()
    for row, count in zip(rows, values, strict=True):
        by_width[len(row)] += count
    [(width, _)] = by_width.most_common(1)
    return [row for row, count in zip(rows, values, strict=True) if len(row) == width and count]


def _column_kind(cells: Sequence[str]) -> Kind:
    counts = Counter(map(kind_of, reversed(cells)))
    del counts["empty"]
    # Numbers count threefold, so that a channel with many faulty cells is refused, and not silently dropped as text.
    counts["number"] *= 3
    return counts.most_common(1)[0][0] if counts.total() else "empty"


def _first_data_line(filled: dict[int, str], delimiter: str, kinds: tuple[Kind, ...]) -> int:
    """The index of the first row of data. `filled` has the lines that are neither blank nor comments, by index."""
    numbers = [at for at, kind in enumerate(kinds) if kind == "number"]
    seen: set[str] = set()
    found: list[int] = []
    for number, line in filled.items():
        cells = split(line, delimiter)
        if is_data_row(cells, kinds):
            found.append(number)
        elif line not in seen and len(cells) > numbers[-1] and all(kind_of(cells[at]) == "text" for at in numbers):
            # A row of names shows that the few numbers above it were metadata. After more than three rows, or in
            # the last line, it is rather a faulty sample or a footer.
            found = found if len(found) > 3 or number == next(reversed(filled)) else []
        seen.add(line)
        if len(found) > _HEADER_REACH:
            break
    if not found:
        raise RecordError("found no complete line of numbers; if columns are parted oddly, set input.delimiter")
    rows = [split(filled[number], delimiter) for number in found]
    if len(found) > 1 and _is_numeric_header(rows[0], rows[1:]):
        return found[1]
    # A first row with a faulty cell is still a row, unless that cell is a label in front.
    above = [
        kind_of(cell) == kind for cell, kind in zip(split(filled.get(found[0] - 1, ""), delimiter), kinds, strict=False)
    ]
    faulty_row = len(above) == len(kinds) and above[0] and kinds[0] != "text" and sum(above) > len(kinds) / 2
    return found[0] - faulty_row


def _is_numeric_header(first: list[str], below: list[list[str]]) -> bool:
    """Whether the first row holds column numbers, as pandas writes them: distinct whole numbers above fractions."""
    named = [cell for cell in first if cell]
    whole = all(cell.isdigit() for cell in named) and len(set(named)) == len(named)
    return whole and len(named) > 1 and not any(cell.lstrip("-").isdigit() for cell in below[0][1:])


def _may_be_decimal_commas(rows: list[list[str]], numbers: list[str], above: Sequence[str]) -> bool:
    """Whether this is one column with decimal commas. Raises `RecordError` if unclear, or if there are several."""
    zero_led = any(_LEADING_ZERO.fullmatch(cell) or cell == "-0" for cell in numbers)
    header = next((split(line, ",") for line in reversed(above) if not is_blank(line)), None)
    if any("." in cell for cell in numbers) or (header and len(header) == len(rows[0])):
        return False
    if len(rows[0]) == 2 and all(row[1][:1].isdigit() for row in rows):
        if zero_led or header:
            return True
        raise RecordError(
            f"'{printable(','.join(rows[0]))}' may be two whole numbers or one with a decimal comma; "
            'set input.delimiter to "," for the first, or to ";" for the second'
        )
    if zero_led or (header and 2 * len(header) == len(rows[0]) and all(row[1].isdigit() for row in rows)):
        raise RecordError(
            "commas seem to mark both decimals and columns; use decimal points or semicolons, "
            'or if all the numbers are whole, set input.delimiter = ","'
        )
    return False


def _refuse_grouped_digits(cells: Sequence[str]) -> None:
    """Refuses thousands separators. Read as a decimal, 1.234 beside 999 would be a thousand times too small."""
    if not _MAY_BE_GROUPED.search("\n".join(cells)):
        return
    grouped = [cell for cell in cells if _GROUPED.fullmatch(cell)]
    hundreds = [cell for cell in cells if re.fullmatch(r"-?[1-9]\d\d", cell)]
    only_those = not any(re.search(r"\d[.,]\d", cell) and not _GROUPED.fullmatch(cell) for cell in cells)
    both_marks = [cell for cell in cells if re.fullmatch(r"-?\d{1,3}([.,' \u00a0\u202f]\d{3})+[.,]\d+", cell)]
    if both_marks or (grouped and hundreds and only_those and not any(re.fullmatch(r"\d{4,}", cell) for cell in cells)):
        example = printable((both_marks or grouped)[0])
        raise RecordError(f"'{example}' seems to have its digits in groups; save the file without thousands separators")
