"""Limits on a file's size, which keep a damaged or crafted file from filling the memory or the disk.

No real record comes near them: 2 hours of 114 channels are 100 million values, or about 1 GB of text.
"""

from edgemon.errors import RecordError

MAX_BYTES = 20_000_000_000  # of a file, packed or unpacked
MAX_VALUES = 4_000_000_000
MAX_CHANNELS = 1000
MAX_COLUMNS = 5000  # before any is left out
MAX_LINE_BYTES = 1_000_000
MAX_HEADER_LINES = 1000
MAX_GAPS_S = 6 * 3600  # all of a record's gaps together
MAX_STRETCHES = 300_000  # that one survey of a file may find; each lasts two minutes or more
MAX_EXPANSION = 200  # unpacked over packed size; measured data has 2 to 10
_FREE_EXPANSION_BYTES = 64_000_000  # this much may be unpacked at any ratio


def check_size(size_bytes: int) -> None:
    if size_bytes > MAX_BYTES:
        raise RecordError(
            f"the file holds over {MAX_BYTES / 1e9:g} GB, which is the limit; split it, or set input.window_minutes"
        )


def check_unpacked(unpacked_bytes: int, packed_bytes: int) -> None:
    if unpacked_bytes > MAX_BYTES:
        raise RecordError(f"the file unpacks to over {MAX_BYTES / 1e9:g} GB, which is the limit; split the record")
    if unpacked_bytes > _FREE_EXPANSION_BYTES + MAX_EXPANSION * packed_bytes:
        raise RecordError(
            f"the file unpacks to over {MAX_EXPANSION} times its size, which is the limit; measured data never does"
        )


def check_values(values: int) -> None:
    if values > MAX_VALUES:
        raise RecordError(f"the record has over {MAX_VALUES:,} values, which is the limit; split it")


def check_stretches(stretches: int) -> None:
    if stretches > MAX_STRETCHES:
        raise RecordError("the file states more than a year of new samples, which is the limit; split it")


def check_columns(columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise RecordError(f"the file has {columns} columns; the limit is {MAX_CHANNELS} channels among {MAX_COLUMNS}")


def check_line(length: int) -> None:
    if length > MAX_LINE_BYTES:
        raise RecordError(f"a line is longer than the limit of {MAX_LINE_BYTES:,} bytes; this is not a text record")
