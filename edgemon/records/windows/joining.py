"""Makes one record of the pieces in a span of time, as a stream of blocks."""

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from edgemon.conditioning.interpolation import interpolate, reach
from edgemon.errors import RecordError, SetbackError
from edgemon.records.channels.units import si_factor
from edgemon.records.limits import check_values
from edgemon.records.opening import open_record
from edgemon.records.options import ReadOptions
from edgemon.records.record import Record, Remarks, rows_per_block
from edgemon.records.windows.channels import fit_for_analysis, in_lanes, record_channels, with_record_names
from edgemon.records.windows.coverage import channel_seconds, merged, seconds_within, spans_by_channel, without
from edgemon.records.windows.lane import Cover, Lane
from edgemon.records.windows.part import Part
from edgemon.records.windows.pieces import Piece, Request, Span
from edgemon.records.windows.survey import opening_of
from edgemon.support.arrays import FloatArray
from edgemon.support.channel_names import channel_key, positions
from edgemon.support.executors import read_ahead
from edgemon.support.memory import release_freed_memory
from edgemon.support.text import counted, listed, printable

_MAX_CUT_SHARE = 0.25  # of the record, that the holes of some units may cost all; beyond that, their channels go
_ROOM_FOR_THE_FILTER = 1.25  # times the analysis rate; interpolation onto a slower lane would bend the band's top
_MOST_FAULTS_NAMED = 5
_BLOCKS_AHEAD = 2


class _Rows(NamedTuple):
    first: int
    end: int


@dataclass
class Joined:
    """Like `Record.remarks`, all but `record` is complete only once the last block has been read."""

    record: Record
    start: datetime
    start_source: str
    parts: list[Part] = field(default_factory=list)
    files: dict[str, str | None] = field(default_factory=dict)  # by name, with the fault if one was not read in full
    channel_seconds: float = 0.0  # of the pieces that could be read


@contextmanager
def join(request: Request, options: ReadOptions, analysis_rate_hz: float) -> Iterator[Joined]:
    joiner = _Joiner(request, options, analysis_rate_hz)
    joined = joiner.joined
    try:
        # Opening many files takes a while, during which the analysis need not stand still.
        with ThreadPoolExecutor(1) as pool:
            joined.record = replace(joined.record, blocks=read_ahead(joined.record.blocks, pool, _BLOCKS_AHEAD))
            yield joined
    except SetbackError:
        raise
    except RecordError as error:
        if not (faults := joiner.faults()):
            raise
        path, fault = next(iter(faults.items()))
        raise RecordError(
            f"{error}; {counted(len(faults), 'file')} could not be read ({printable(path)}: {fault})"
        ) from None
    finally:
        joiner.close()


class _Joiner:
    def __init__(self, request: Request, options: ReadOptions, analysis_rate_hz: float) -> None:
        self._request, self._options, self._remarks = request, options, Remarks()
        self._free = without(request.span, request.taken)
        self._stated_channels = {(each.path, each.excerpt.first_byte): each.channels for each in request.pieces}
        self._named = with_record_names(request.pieces, options)
        if options.names_from_files is None and self._named != list(request.pieces):
            self._remarks.warnings.append(
                "files of the same time have the same channel names, so each got its file's name before it; "
                "set input.names_from_files = true to keep these names when a file is missing"
            )
        self._pieces = fit_for_analysis(self._named, analysis_rate_hz, self._remarks.warnings)
        self._channels = record_channels(self._pieces)
        units = Counter(unit for each in self._pieces if each.unit for unit in [each.unit] * len(each.channels))
        self._unit = next(iter(dict(units.most_common())), "")
        self.lanes = [Lane(pieces, self._open_piece) for pieces in in_lanes(self._pieces)]
        self._main = max(
            self.lanes, key=lambda lane: (lane.rate_hz >= _ROOM_FOR_THE_FILTER * analysis_rate_hz, len(lane.channels))
        )
        self._needed, self._lost_pieces = self._needed_channels(self._pieces), 0
        self._mask = lru_cache(maxsize=None)(self._mask_of)
        record = Record(
            format="+".join(sorted({each.format for each in self._pieces})),
            channels=self._channels,
            blocks=self._blocks(),
            sample_rate_hz=self._main.rate_hz,
            rate_source="config" if options.sample_rate_hz else "file",
            units=(self._unit,) * len(self._channels),
            factors=(1.0,) * len(self._channels),
            remarks=self._remarks,
        )
        first = min(self._pieces, key=lambda piece: piece.start_s)
        self.joined = Joined(record, self._time_of(self._rows_of(request.span).first), first.start_source)

    def close(self) -> None:
        for lane in self.lanes:
            lane.close()

    def faults(self) -> dict[str, str]:
        return {part.whole.path: str(part.fault) for lane in self.lanes for part in lane.parts if part.fault}

    def _blocks(self) -> Iterator[FloatArray]:
        """The rows from the first that all needed channels have to the last, with rows of NaN in between."""
        step, width = rows_per_block(len(self._channels)), len(self._channels)
        with_files = merged((each.span for each in self._pieces), math.inf)[0]
        # Starts are not exact, so the samples may reach further than the files say.
        from_s, until_s = self._request.span
        rows = self._rows_of(Span(max(from_s, with_files.from_s - 120), min(until_s, with_files.until_s + 120)))
        check_values((rows.end - rows.first) * width)
        given_end: int | None = None
        for first in range(rows.first, rows.end, step):
            samples, covers = self._read(_Rows(first, min(first + step, rows.end)))
            for whole in self._whole_rows(covers, _Rows(first, first + len(samples))):
                if given_end is None:
                    self.joined.start = self._time_of(whole.first)
                elif lost := whole.first - given_end:
                    self._remarks.gaps += 1
                    self._remarks.lost_samples += lost
                    yield from (
                        np.full((min(step, lost - at), width), np.nan, np.float32) for at in range(0, lost, step)
                    )
                yield samples[whole.first - first : whole.end - first]
                given_end = whole.end
        self.close()
        release_freed_memory()  # no other thread would use what this one has freed
        self._finish()
        if given_end is None:
            raise RecordError("no file has samples for this time")

    def _read(self, rows: _Rows) -> tuple[FloatArray, list[Cover]]:
        samples, covers = self._main.read(*rows)
        if self._main.channels == self._channels and len(self.lanes) == 1:
            return samples, covers
        every = np.full((len(samples), len(self._channels)), np.nan, samples.dtype)
        every[:, positions(self._channels, self._main.channels)] = samples
        for lane in (each for each in self.lanes if each is not self._main):
            step = lane.rate_hz / self._main.rate_hz
            position = (self._main.origin_s - lane.origin_s) * lane.rate_hz + rows.first * step
            first = math.floor(position) - reach(step)
            own, own_covers = lane.read(first, math.ceil(position + len(samples) * step) + reach(step))
            columns = positions(self._channels, lane.channels)
            present = every[:, columns]
            every[:, columns] = np.where(
                np.isnan(present), interpolate(own, position - first, step, len(samples)), present
            )
            for cover in own_covers:
                first, end = (math.ceil((edge - 0.5 - position) / step) for edge in (cover.first, cover.end))
                covers.append(Cover(rows.first + first, rows.first + end, cover.channels))
        return every, covers

    def _whole_rows(self, covers: list[Cover], rows: _Rows) -> Iterator[_Rows]:
        """The runs of rows in the free time for which every needed channel has a file."""
        readable = self._readable(self._pieces)
        if len(self._pieces) - len(readable) > self._lost_pieces:
            self._needed, self._lost_pieces = self._needed_channels(readable), len(self._pieces) - len(readable)
        free = [self._rows_of(span) for span in self._free]
        runs = [*(_Rows(each.first, each.end) for each in covers), *free]
        edges = {min(max(edge, rows.first), rows.end) for run in runs for edge in run}

        def is_whole(between: tuple[int, int]) -> bool:
            present = 0
            for cover in covers:
                present |= self._mask(cover.channels) if cover.first <= between[0] < cover.end else 0
            is_free = any(each.first <= between[0] < each.end for each in free)
            return is_free and present != 0 and present & self._needed == self._needed

        for whole, group in itertools.groupby(itertools.pairwise(sorted(edges)), is_whole):
            if whole:
                run = list(group)
                yield _Rows(run[0][0], run[-1][1])

    def _needed_channels(self, pieces: Sequence[Piece]) -> int:
        """The channels whose holes are cut out of all, as a mask.

        A hole in one unit costs the others that time, or else the record that unit. So the channels with least data
        are given up until the rest have most of the time in common. The channel checks then leave those out.
        """
        groups: dict[tuple[Span, ...], list[str]] = {}
        for key, spans in spans_by_channel(pieces).items():
            groups.setdefault(tuple(spans), []).append(key)
        kept = sorted(groups, key=lambda spans: (seconds_within(spans, self._free), len(groups[spans])))
        any_s = seconds_within(merged(span for spans in kept for span in spans), self._free)
        while len(kept) > 1:
            holes = merged((hole for spans in kept for hole in without(self._request.span, spans)), 0)
            if seconds_within(without(self._request.span, holes), self._free) >= (1 - _MAX_CUT_SHARE) * any_s:
                break
            del kept[0]
        return self._mask_of(tuple(key for spans in kept for key in groups[spans]))

    def _readable(self, pieces: Sequence[Piece]) -> Sequence[Piece]:
        """Without those of which most could not be read."""
        lost = {
            (part.whole.path, part.whole.start_s)
            for lane in self.lanes
            for part in lane.parts
            if part.fault and part.rows_read < (1 - _MAX_CUT_SHARE) * part.whole.duration_s * lane.rate_hz
        }
        return [each for each in pieces if (each.path, each.start_s) not in lost] if lost else pieces

    def _mask_of(self, channels: tuple[str, ...]) -> int:
        return sum(1 << column for column in positions(self._channels, channels).tolist())

    def _rows_of(self, span: Span) -> _Rows:
        """The main lane's rows in a span. A thousandth of a row allows for the rounding of Unix times."""
        return _Rows(*(math.ceil((edge_s - self._main.origin_s) * self._main.rate_hz - 1e-3) for edge_s in span))

    def _time_of(self, row: int) -> datetime:
        return datetime.fromtimestamp(round(self._main.origin_s + row / self._main.rate_hz, 5), UTC)

    @contextmanager
    def _open_piece(self, piece: Piece) -> Iterator[tuple[Remarks, Iterator[FloatArray]]]:
        path, stated = self._request.folder / piece.path, self._stated_channels[piece.path, piece.excerpt.first_byte]
        options = self._options.model_copy(update={"sample_rate_hz": piece.rate_hz})
        share = len(piece.channels) / len(self._channels)

        def blocks(record: Record, order: list[int]) -> Iterator[FloatArray]:
            factor = si_factor(record.unit) / si_factor(self._unit) if record.unit and self._unit else 1.0
            is_in_order = order == list(range(len(record.channels)))
            with self._on_last_try():
                for block in record.blocks:
                    block = block if is_in_order else np.column_stack([block, np.full(len(block), np.nan)])[:, order]
                    yield block if factor == 1 else block * factor

        with self._on_last_try():
            if (
                piece.path in self._request.changed
                and opening_of(path, self._options).remarks.opening_hash != piece.opening_hash
            ):
                raise RecordError("the file has been replaced")
            with open_record(path, options, excerpt=piece.excerpt, share=share) as record:
                if not set(map(channel_key, stated)) & set(map(channel_key, record.channels)):
                    raise RecordError("the file no longer has its channels")
                yield record.remarks, blocks(record, positions(record.channels, stated).tolist())

    @contextmanager
    def _on_last_try(self) -> Iterator[None]:
        try:
            yield
        except SetbackError as error:
            raise RecordError(str(error)) if self._request.is_last_try else error from None

    def _finish(self) -> None:
        """Gathers what the files' readers have noticed."""
        joined, remarks = self.joined, self._remarks
        joined.parts, faults = [part for lane in self.lanes for part in lane.parts], self.faults()
        joined.channel_seconds = channel_seconds(self._readable(self._named), self._free)
        for part in joined.parts:
            remarks.gaps += part.remarks.gaps
            remarks.lost_samples += part.remarks.lost_samples
            remarks.other_columns |= part.remarks.other_columns
            remarks.guesses += [each for each in part.remarks.guesses if each not in remarks.guesses]
            remarks.warnings += [each for each in part.remarks.warnings if each not in remarks.warnings]
            remarks.settings |= part.remarks.settings
            # A file that still grows is always cut short, but beyond the window.
            if part.remarks.cut_short and part.whole.span.until_s < self._request.span.until_s:
                faults.setdefault(part.whole.path, f"cut short: {part.remarks.cut_short}")
        used = {each.path for each in self._pieces}
        paths = dict.fromkeys(each.path for each in self._named)
        joined.files = {printable(path): faults.get(path) if path in used else "left out" for path in paths}
        for path, fault in itertools.islice(faults.items(), _MOST_FAULTS_NAMED):
            remarks.warnings.append(f"a file could not be read in full ({printable(path)}): {fault}")
        for path, other in itertools.islice((each for lane in self.lanes for each in lane.conflicts.items()), 1):
            remarks.warnings.append(
                f"files overlap with different samples, and the earlier was taken ({printable(other)} before "
                f"{printable(path)}); check the logger's clock, or for different sensors set input.names_from_files"
            )
        if others := [lane for lane in self.lanes if lane is not self._main]:
            rates = listed(dict.fromkeys(f"{lane.rate_hz:g} Hz" for lane in others))
            remarks.guesses.append(f"files at {rates} were interpolated onto the sampling instants of the others")
