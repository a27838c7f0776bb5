"""Finds what a file holds and when, from its opening and a few of its times. A file that has grown is resumed."""

import hashlib
import itertools
import math
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from datetime import UTC, tzinfo
from pathlib import Path

from edgemon.errors import RecordError, SetbackError
from edgemon.records.assembly import record_of
from edgemon.records.binary.file_slice import file_size
from edgemon.records.channels.selection import select_channels
from edgemon.records.excerpts import JUMP_S, Excerpt, Stretch
from edgemon.records.opening import Content, as_record_error, open_content
from edgemon.records.options import ReadOptions
from edgemon.records.record import Record, Remarks
from edgemon.records.source import Context, Stream
from edgemon.records.timing.dates import from_seconds
from edgemon.records.timing.name_times import name_resolution_s
from edgemon.records.timing.start import record_start
from edgemon.records.windows.pieces import Piece, Survey

FILES_WORTH_A_PROCESS = 16
_SHARE_TO_READ = 0.02  # only the first rows are needed
_FINGERPRINT_BYTES = 32_768
_EARLIEST_S, _LATEST_S = 0.0, 7e9  # 1970 and 2191
_LONGEST_PIECE_S = 400 * 86_400


@dataclass(frozen=True)
class _Section:
    record: Record
    stream: Stream
    stretches: list[Stretch]
    rate_hz: float

    @property
    def dated_by(self) -> str | None:
        """The kind of its clock, if that gives dates."""
        return self.stream.clock.kind if self.stream.clock and self.stream.clock.kind in ("utc", "local") else None

    def duration_s(self, stretch: Stretch) -> float:
        timed_s = stretch.last_time - stretch.first_time + 1 / self.rate_hz
        # Times that are rounded make the rows seem to take less time than they do.
        return max(stretch.rows / self.rate_hz - 1, timed_s) if math.isfinite(timed_s) else stretch.rows / self.rate_hz

    def offsets_s(self) -> list[float]:
        """Of each stretch from the first."""
        steps_s = []
        for earlier, later in itertools.pairwise(self.stretches):
            # Without times, or where they start over, nothing shows how long the logger paused.
            is_timed = later.first_time > earlier.last_time - JUMP_S
            steps_s.append(later.first_time - earlier.first_time if is_timed else self.duration_s(earlier))
        return [0.0, *itertools.accumulate(steps_s)]


def survey_file(path: Path, name: str, options: ReadOptions, last: Piece | None = None) -> Survey:
    """The pieces of a file, which get `name` as their path. Raises `RecordError` if it has none.

    `last` is the last piece of an earlier survey. If the file still opens with the same samples, that is where this
    one begins.
    """
    with _surveyor(path, name, options) as surveyor:
        return surveyor.survey(last)


def opening_of(path: Path, options: ReadOptions) -> Record:
    """The record as its first rows show it, however long the file is. Its blocks cannot be read."""
    with _surveyor(path, "", options) as surveyor:
        return surveyor.opening()


@contextmanager
def _surveyor(path: Path, name: str, options: ReadOptions) -> Iterator["_Surveyor"]:
    opening = open_content(path, options, excerpt=Excerpt(), share=_SHARE_TO_READ, is_survey=True)
    with opening as (content, context), as_record_error(content.kind.title, context.remarks):
        yield _Surveyor(content, context, name)


def _fingerprint(path: Path) -> str:
    """A hash of the file's size, start, middle and end, which is enough to know a copy."""
    with path.open("rb") as file:
        size = file_size(file)
        offsets = 0, size // 2, max(size - _FINGERPRINT_BYTES, 0)
        parts = [os.pread(file.fileno(), _FINGERPRINT_BYTES, offset) for offset in offsets]
    return hashlib.sha256(b"".join([b"%d" % size, *parts])).hexdigest()[:32]


class _Surveyor:
    def __init__(self, content: Content, context: Context, name: str) -> None:
        self._content, self._context, self._name = content, context, name
        self._reader = content.kind.load()
        self._opening_hash: str | None = None
        self._faults: list[str] = []

    def opening(self) -> Record:
        return self._open(next(self._sections(Excerpt())), self._context)[0]

    def survey(self, last: Piece | None) -> Survey:
        excerpts = self._sections(Excerpt())
        first = next(excerpts)
        record, stream = self._open(first, self._context)
        self._opening_hash = record.remarks.opening_hash
        if last and (not self._opening_hash or last.opening_hash != self._opening_hash):
            last = None
        begin = last.excerpt if last else Excerpt()
        if begin.first_byte and first != Excerpt():
            sections = self._later(self._sections(begin), begin)
        else:
            opening = self._section(record, stream, first, begin)
            sections = itertools.chain([opening], self._later(excerpts, Excerpt()))
        pieces = self._dated([each for each in sections if each.stretches], last)
        if not pieces and not last:
            raise RecordError(next(iter(self._faults), "the file holds no samples"))
        is_provisional = bool(record.remarks.cut_short) and not self._content.kind.is_appended_to
        return Survey(
            pieces=pieces or [*filter(None, [last])],
            is_resumed=last is not None,
            is_provisional=is_provisional,
            fingerprint=_fingerprint(self._context.path),
            faults=self._faults,
        )

    def _sections(self, begin: Excerpt) -> Iterator[Excerpt]:
        """A packed file has one, as it would have to be unpacked for each."""
        if self._content.is_packed or not hasattr(self._reader, "sections"):
            return iter([Excerpt()])
        begin = replace(begin, first_row=0, end_row=None)
        sections: Iterator[Excerpt] = self._reader.sections(self._content.file, replace(self._context, excerpt=begin))
        return sections

    def _later(self, excerpts: Iterator[Excerpt], begin: Excerpt) -> Iterator[_Section]:
        """One that cannot be read costs only its own part."""
        for excerpt in excerpts:
            context = replace(self._context, remarks=Remarks(), stack=ExitStack())
            try:
                with context.stack, as_record_error(self._content.kind.title, context.remarks):
                    section = self._section(*self._open(excerpt, context), excerpt, begin)
                # Only its description is kept, or a long file would fill the memory.
                stream = replace(section.stream, rows=iter(()), stretches=None)
                yield replace(section, record=replace(section.record, blocks=iter(())), stream=stream)
            except SetbackError:
                raise
            except RecordError as error:
                self._faults.append(f"from byte {excerpt.first_byte}: {error}")
            begin = Excerpt()

    def _open(self, excerpt: Excerpt, context: Context) -> tuple[Record, Stream]:
        context = replace(context, excerpt=excerpt)
        if self._content.file.seekable():
            self._content.file.seek(0)
        source = self._reader.read(self._content.file, context)
        selection = select_channels(source.channels, context)
        stream = source.read(selection.positions)
        opening = list(itertools.islice(stream.rows, 1))
        record = record_of(
            source.format, selection, replace(stream, rows=itertools.chain(opening, stream.rows)), context
        )
        record.analysable_rate_hz()
        if stream.clock is None:  # else the times, and so the first rows, have been read already
            first = list(itertools.islice(record.blocks, 1))
            record = replace(record, blocks=itertools.chain(first, record.blocks))
        return record, stream

    def _section(self, record: Record, stream: Stream, excerpt: Excerpt, begin: Excerpt) -> _Section:
        rate_hz = record.analysable_rate_hz()
        if stream.stretches:
            return _Section(record, stream, [each for each in stream.stretches(rate_hz, begin) if each.rows], rate_hz)
        rows = sum(map(len, record.blocks))
        return _Section(record, stream, [Stretch(replace(excerpt, end_row=rows), rows)], rate_hz)

    def _dated(self, sections: list[_Section], last: Piece | None) -> list[Piece]:
        if not sections:
            return []
        anchor = last or self._first_piece(sections)
        zone, pieces = self._context.options.zone, list[Piece]()
        first = sections[0]
        origin_s = anchor.start_s - (first.stream.elapsed_s or 0) - first.stretches[0].excerpt.first_row / first.rate_hz
        for section in sections:
            record, expected_s = section.record, pieces[-1].span.until_s if pieces else anchor.start_s
            if pieces and record.start:
                stated_s = record.start.replace(tzinfo=record.start.tzinfo or UTC).timestamp()
                expected_s = stated_s if record.start.tzinfo else _from_local(stated_s, zone, expected_s)
            elif pieces and section.stream.elapsed_s is not None:
                expected_s = origin_s + section.stream.elapsed_s
            for stretch, offset_s in zip(section.stretches, section.offsets_s(), strict=True):
                start_s = stretch.first_time if section.dated_by else expected_s + offset_s
                if section.dated_by == "local" and _EARLIEST_S < start_s < _LATEST_S:
                    start_s = _from_local(start_s, zone, pieces[-1].span.until_s if pieces else anchor.start_s)
                duration_s = section.duration_s(stretch)
                if not (_EARLIEST_S <= start_s < _LATEST_S and 0 < duration_s < _LONGEST_PIECE_S):
                    self._faults.append(f"from byte {stretch.excerpt.first_byte}: its times are impossible")
                    continue
                described = {"channels": record.channels, "unit": record.unit, "rate_hz": section.rate_hz}
                pieces.append(
                    replace(anchor, excerpt=stretch.excerpt, start_s=start_s, duration_s=duration_s, **described)  # type: ignore[arg-type]
                )
        return pieces

    def _first_piece(self, sections: list[_Section]) -> Piece:
        """With all that is the same for the whole file, and its start."""
        first, options, path = sections[0], self._context.options, self._context.path
        duration_s = sum(section.duration_s(each) for section in sections for each in section.stretches)
        start, source = record_start(first.record, path, min(duration_s, _LONGEST_PIECE_S), options)
        resolution_s = {
            "file": 0.0 if first.dated_by or start.microsecond else 1.0,
            "name": name_resolution_s(path.absolute().as_posix(), options.name_pattern),
            "modified": 3.0,  # FAT rounds it to two seconds, and the logger needs a moment to close the file
        }[source]
        return Piece(
            path=self._name,
            excerpt=Excerpt(),
            start_s=start.timestamp(),
            duration_s=duration_s,
            rate_hz=first.rate_hz,
            channels=first.record.channels,
            unit=first.record.unit,
            format=first.record.format,
            start_source=source,
            resolution_s=resolution_s,
            opening_hash=self._opening_hash,
        )


def _from_local(local_s: float, zone: tzinfo, near_s: float) -> float:
    """The Unix time of a local one. In the hour that comes twice, it is the one that lies nearer to `near_s`."""
    moment = from_seconds(local_s)
    return min((moment.replace(tzinfo=zone, fold=fold).timestamp() for fold in (0, 1)), key=lambda s: abs(s - near_s))
