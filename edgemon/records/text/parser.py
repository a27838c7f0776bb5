"""Parses chunks of lines into columns.

pyarrow is given each chunk as it is, which is fast. If it refuses, the lines are tidied and it tries again. If it still
refuses, the cells are parsed one by one in Python, which reads odd numbers and can name the line at fault.
"""

from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow
import pyarrow.csv

from edgemon.errors import RecordError
from edgemon.records.limits import MAX_LINE_BYTES
from edgemon.records.source import Context
from edgemon.records.text.cells import MISSING, is_blank, is_comment, number_in, split
from edgemon.records.text.layout import Layout
from edgemon.records.text.lines import Chunk, TextFile
from edgemon.support.arrays import FloatArray
from edgemon.support.text import printable

_SHORTEST_GAP = 4  # this many empty rows in a run are lost samples; fewer may as well be blank lines
# Shorter runs are skipped. Up to this many rows, or this share of all rows, are too few to shift a frequency.
_HARMLESS_EMPTY_ROWS, _HARMLESS_EMPTY_SHARE = 10, 5e-4
_SPACE, _LINE_FEED, _RETURN = b" \n\r"


class Parser:
    def __init__(
        self,
        text: TextFile,
        layout: Layout,
        context: Context,
        *,
        header: Collection[bytes] = (),
        free_text: bool = False,
    ) -> None:
        """Repeats of the `header` lines are skipped. `free_text` allows a comment after a row, and ignores quotes."""
        self.text_columns: set[int] = set()  # empty in the opening lines, and later found to hold text
        self.timed = False  # whether the rows have times; those show the gaps, so empty rows are skipped
        self.lenient = False  # whether a cell that is no number is let pass, as in the first look at all columns
        self._text, self._layout, self._context = text, layout, context
        self._header = {line.strip() for line in header if not is_blank(line.decode("latin-1"))}
        self._free_text = free_text
        self._rows = self._empty_run = self._doubtful_rows = 0

    def parse(self, chunk: Chunk, columns: Sequence[int]) -> Any:
        """A pyarrow table of these columns, named by their positions. Dates stay text, and numbers are floats."""
        data = _single_spaces(chunk.data) if self._layout.delimiter == " " else chunk.data
        table = None if self._empty_run or b"\0" in data else self._by_pyarrow(data, columns)
        if table is None or all(column.null_count for column in table.columns):
            lines = dict(self._tidy_lines(data, chunk.first_line + self._text.skipped_lines, max(columns) + 1))
            table = self._by_pyarrow(b"\n".join(line for each in lines.values() for line in each), columns)
            if table is None:
                table = self._cell_by_cell(lines, columns)
        self._rows += len(table)
        if chunk.is_last:
            self._check_empty_rows()
        return table

    def _types(self, columns: Sequence[int]) -> dict[str, Any]:
        numeric = ("number", "empty")
        return {str(at): pyarrow.float64() if self._layout.kinds[at] in numeric else pyarrow.string() for at in columns}

    def _by_pyarrow(self, data: bytes, columns: Sequence[int]) -> Any:
        """The table, or None if pyarrow cannot read the data as it is."""
        layout, types = self._layout, self._types(columns)
        if not data:
            return pyarrow.schema(types).empty_table()
        with suppress(pyarrow.ArrowInvalid):
            table = pyarrow.csv.read_csv(
                _copy_for_pyarrow(data),
                pyarrow.csv.ReadOptions(
                    column_names=list(map(str, range(len(layout.kinds)))), block_size=MAX_LINE_BYTES + 2
                ),
                pyarrow.csv.ParseOptions(delimiter=layout.delimiter, quote_char=not self._free_text and '"'),
                # Left to itself, pyarrow would fix each column's type from the first rows.
                pyarrow.csv.ConvertOptions(
                    column_types=types,
                    include_columns=list(types),
                    null_values=MISSING,
                    strings_can_be_null=True,
                    decimal_point=layout.decimal_mark,
                ),
                memory_pool=pyarrow.system_memory_pool(),  # the default pool does not give freed memory back
            )
            # A stray quote swallows the lines up to the next one.
            if b'"' not in data or self._free_text or len(table) == _filled_lines(data):
                return table
        return None

    def _tidy_lines(self, data: bytes, first_line: int, needed: int) -> Iterator[tuple[int, list[bytes]]]:
        """Yields each row of data with its line number, at full width and after an empty row for each lost sample."""
        width, delimiter = len(self._layout.kinds), self._layout.delimiter.encode()
        for number, line in enumerate(data.splitlines(), first_line):
            if b"\0" in line:
                self._warn("a line holds zero bytes, as a power cut leaves them, and was skipped")
            elif line.strip() in self._header:
                if not self.timed:
                    self._warn("the header comes again inside the file; any pause there is unknown")
            elif not (opening := line[:4000].decode("latin-1")).strip(" \x1a") or is_comment(opening):
                continue
            elif is_blank(opening):
                self._empty_run += not self.timed and (width == 1 or line.count(delimiter) >= needed - 1)
            else:
                if line.count(delimiter) != width - 1:
                    line = self._at_full_width(line, number, needed)
                yield number, [delimiter * (width - 1) or b'""'] * self._missing_rows() + [line]

    def _at_full_width(self, line: bytes, number: int, needed: int) -> bytes:
        width, delimiter = len(self._layout.kinds), self._layout.delimiter
        cells = self._cells(line)
        # Surplus cells are harmless if the row ends in a column of text that is not wanted.
        loose = self._free_text or (self._layout.kinds[-1] in ("text", "empty") and needed < width)
        surplus = [cell for cell in cells[width:] if cell]
        if len(cells) < needed or (surplus and not loose and any(number_in(cell) is not None for cell in surplus)):
            raise RecordError(f"line {number} has {len(cells)} values where other lines have {width}")
        if len(cells) == width:
            return line
        cells = [cell if delimiter not in cell else '"' + cell.replace('"', "") + '"' for cell in cells[:width]]
        return delimiter.join(cells + [""] * (width - len(cells))).encode()

    def _cells(self, line: bytes) -> list[str]:
        text = self._text.decode(line)
        return split(text.replace('"', "") if self._free_text else text, self._layout.delimiter)

    def _cell_by_cell(self, lines: dict[int, list[bytes]], columns: Sequence[int]) -> Any:
        kinds = self._layout.kinds
        values: dict[int, list[object]] = {at: [] for at in columns}
        for number, each in lines.items():
            for line in each:
                cells = self._cells(line)
                if len(cells) <= max(columns) and line.strip():
                    raise RecordError(f"line {number} has {len(cells)} values where other lines have {len(kinds)}")
                for at, column in values.items():
                    cell = cells[at] if at < len(cells) else ""
                    if kinds[at] not in ("number", "empty"):
                        column.append(cell or None)
                        continue
                    column.append(number_in(cell))
                    if column[-1] is None and kinds[at] == "number" and not self.lenient:
                        raise RecordError(
                            f"line {number}, column {at + 1}: '{printable(cell[:40])}' is not a number; "
                            "if that column is no channel, name it in input.exclude"
                        )
                    if column[-1] is None:
                        self.text_columns.add(at)
        return pyarrow.table(list(values.values()), schema=pyarrow.schema(self._types(columns)))

    def _missing_rows(self) -> int:
        """Ends the current run of empty rows, and returns how many lost samples it stands for."""
        run, self._empty_run = self._empty_run, 0
        setting = self._context.options.empty_rows
        if setting == "missing" or (setting is None and run >= _SHORTEST_GAP):
            return run
        self._doubtful_rows += run * (setting is None)
        return 0

    def _check_empty_rows(self) -> None:
        if self._doubtful_rows > max(_HARMLESS_EMPTY_ROWS, _HARMLESS_EMPTY_SHARE * self._rows):
            raise RecordError(
                f"{self._doubtful_rows} rows hold only separators, and may be blank rows or lost samples; "
                'set input.empty_rows to "skip" or "missing"'
            )

    def _warn(self, warning: str) -> None:
        if warning not in self._context.remarks.warnings:
            self._context.remarks.warnings.append(warning)


def as_numbers(table: Any, columns: Sequence[int]) -> FloatArray:
    """These columns of the parser's table as an array (rows, columns), with NaN for empty cells."""
    batches = table.select(list(map(str, columns))).to_batches()
    pool = pyarrow.system_memory_pool()
    parts = [batch.to_tensor(null_to_nan=True, row_major=False, memory_pool=pool).to_numpy() for batch in batches]
    return np.concatenate(parts) if len(table) else np.empty((0, len(columns)))


def _copy_for_pyarrow(data: bytes) -> Any:
    """The data in pyarrow's own memory.

    Its threads may let go of their input long after the call. For Python's memory they then need the interpreter's
    lock, and if Python is exiting by then, the process aborts (https://github.com/apache/arrow/issues/36389).
    """
    buffer = pyarrow.allocate_buffer(len(data), pyarrow.system_memory_pool())
    memoryview(buffer).cast("B")[:] = data
    return buffer


def _single_spaces(data: bytes) -> bytes:
    """Leaves one space between cells, and none at either end of a line."""
    codes = np.frombuffer(data.replace(b"\t", b" "), np.uint8)
    for shift in (1, -1):
        neighbour = np.roll(codes, shift)
        edge = (neighbour == _LINE_FEED) | (neighbour == _RETURN) | (neighbour == _SPACE)
        edge[: max(shift, 0)] = True
        codes = codes[~(edge & (codes == _SPACE))]
    return codes.tobytes()


def _filled_lines(data: bytes) -> int:
    codes = np.frombuffer(data, np.uint8)
    ends = (codes == _LINE_FEED) | (codes == _RETURN)
    return int(np.count_nonzero(ends[1:] > ends[:-1])) + (not ends[-1])
