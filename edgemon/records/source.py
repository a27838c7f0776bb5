"""The contract of a reader, which is a function `read(file, context) -> Source`.

`file` is open, unpacked and at its first byte, and stays open until the record is closed. A binary reader may seek in
it and use its descriptor. Read only from `file`: `context.path` may be the gzip or zip file around it.

A reader reports what the file states, and leaves out what it does not state. It does not choose channels, convert
units, or apply the config's rate or time zone: later steps do that for all formats. A reader must:

- apply the file's own scale factors, and give NaN for a missing sample;
- read a truncated file up to the cut, and say in `context.remarks.cut_short` how the cut showed;
- list the series that it skips, with the reason, in `context.remarks.other_columns`;
- check a size that the file states with `limits` before it allocates that much;
- raise `RecordError` with a cause that the user can act on. `opening` reports other errors as "not a valid ... file".

For windows, a long file is read in excerpts. `source_from_arrays` provides that for a format in which any row can be
reached at once. A format that must be indexed first also has a function `sections(file, context)`, which yields the
excerpts from `context.excerpt` on, and its `read` then reads only the bytes of `context.excerpt`.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Literal, NamedTuple

from edgemon.records.excerpts import Excerpt, Stretch
from edgemon.records.options import ReadOptions
from edgemon.records.record import Remarks
from edgemon.records.timing.rates import StatedRate
from edgemon.support.arrays import FloatArray


@dataclass(frozen=True)
class Context:
    """What a reader is given beside the open file."""

    path: Path
    modified: datetime  # the file's modification time
    options: ReadOptions
    remarks: Remarks  # for the reader to add to
    stack: ExitStack  # what is entered here is closed with the record
    excerpt: Excerpt | None = None  # only for a file that is joined with others
    share: float = 1.0  # of the record's channels that this file has; its blocks are smaller by as much
    is_survey: bool = False  # only the first rows and `Stream.stretches` will be asked for
    for_slow_channels: bool = False  # the excerpt counts the rows of other, faster channels


@dataclass(frozen=True)
class Channel:
    """A series of numbers in the file. Fields that the file does not state keep their defaults."""

    name: str = ""
    unit: str = ""  # as the file spells it
    group: str = ""  # the TDMS group, HDF5 group or matrix that holds it
    rate: StatedRate | None = None
    samples: int | None = None  # its length, if that is known before it is read
    quantity: str | None = None  # such as "acceleration", if the file states it separately from the unit
    unscaled: str | None = None  # why the file's scale could not be applied, if so


@dataclass(frozen=True)
class Clock:
    """What the numbers in `Rows.times` mean.

    - "utc" and "local": seconds since 1970, in UTC or in the logger's local time
    - "seconds": seconds from any origin
    - "unknown": times in an unknown unit
    - "ticks": a count of samples, which shows gaps but gives no rate
    """

    name: str  # of the time column, for messages
    kind: Literal["utc", "local", "seconds", "unknown", "ticks"]


class Rows(NamedTuple):
    """A block of consecutive rows, of any length."""

    samples: FloatArray  # (rows, chosen channels)
    times: FloatArray | None = None  # one for each row, if the stream has a clock


@dataclass(frozen=True)
class Stream:
    """The samples of the chosen channels, block after block."""

    rows: Iterator[Rows]
    clock: Clock | None = None  # None if the rows come without times
    start: datetime | None = None  # of the first row; without a zone if the file states none
    elapsed_s: float | None = None  # from the file's first row to that of an excerpt which states no start
    # Given the rate and an excerpt, the stretches from its beginning on. None if only reading shows the length.
    stretches: Callable[[float, Excerpt], Iterator[Stretch]] | None = None


@dataclass(frozen=True)
class Source:
    """What a reader returns: the series in a file, and a function that reads some of them."""

    format: str  # a short name such as "tdms", which `edgemon inspect` shows and the database stores
    channels: Sequence[Channel]
    read: Callable[[Sequence[int]], Stream]  # called once, with the rising positions of the chosen channels
