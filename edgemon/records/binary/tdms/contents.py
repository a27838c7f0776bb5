"""What a part of a TDMS file holds, and where a long file is divided into sections."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import BinaryIO, NamedTuple

from edgemon.errors import RecordError
from edgemon.records import excerpts
from edgemon.records.binary.file_slice import ByteRange, file_size
from edgemon.records.binary.tdms.objects import Objects, Property, properties_metadata
from edgemon.records.binary.tdms.properties import STAMP_NAMES, inherited, lineage, meaning_changes, rate_of, start_s_of
from edgemon.records.binary.tdms.segments import METADATA, NEW_LIST, RAW_DATA, Segment, lead_in, walk
from edgemon.records.excerpts import JUMP_S, Excerpt
from edgemon.records.source import Context
from edgemon.support.text import printable


class Stamp(NamedTuple):
    """The time that the file states for a channel's row, or None at a cut after which it states none."""

    row: int  # in the part that is read
    time_s: float | None
    follows_cut: bool = False


@dataclass
class Series:
    """A channel's history in the part."""

    properties: dict[str, dict[str, Property]]  # by path, its own and those above it, as they were at its first row
    rows_before: int
    stamps: list[Stamp] = field(default_factory=list)


class Contents:
    """Follows the segments, and gathers the parts of a sound file that holds the same samples."""

    def __init__(self, objects: Objects) -> None:
        self.objects = objects
        self.series: dict[str, Series] = {}
        self.cuts: list[int] = []  # the positions at which writing was resumed
        self.cut_short: str | None = None
        self._parts: list[bytes | ByteRange] = []
        self._layout, self._layout_is_stale = b"", True
        self._stale: set[str] = set()  # channels whose start has been renewed since their last row
        self._cut: set[str] = set()  # channels that have had no row since a cut

    def properties(self, path: str) -> Mapping[str, Property]:
        """As at the channel's first row. Some writers add properties only when they close the file."""
        present = {
            each: self.objects.by_path[each].properties for each in lineage(path) if each in self.objects.by_path
        }
        return inherited(path, present) | inherited(path, self.series[path].properties)

    def why_not_continued(self, segment: Segment) -> str | None:
        """How the segment changes the meaning of a channel's values. Its start does not count."""
        changed = {path: each for path, each in segment.changes.items() if each.keys() - STAMP_NAMES}
        if changed:
            present = self._present()
            after = present | {path: present[path] | each for path, each in changed.items()}
            for path, series in self.series.items():
                if change := meaning_changes(inherited(path, series.properties), inherited(path, after)):
                    return f"{printable(path.encode('latin-1').decode(errors='replace'))} changes {change}"
        return None

    def jumps(self, segment: Segment) -> bool:
        """Whether the segment renews a channel's start, and it lies far from where the channel has got to."""
        for path, changes in segment.changes.items():
            if path in self.series and changes.keys() & STAMP_NAMES:
                own, known = self.objects.by_path[path], self.properties(path)
                rate, before_s, after_s = (
                    rate_of(known),
                    start_s_of(own.properties),
                    start_s_of(own.properties | changes),
                )
                if (
                    rate
                    and before_s
                    and after_s
                    and abs(after_s - before_s - (own.rows - own.stamp_row) / rate.hz) > JUMP_S
                ):
                    return rate.hz > 1 / JUMP_S
                break  # the channels of a segment share their timing
        return False

    def add(self, segment: Segment) -> None:
        by_path = self.objects.by_path
        for path, changes in segment.changes.items():
            by_path[path].properties = by_path[path].properties | changes
            if changes.keys() & STAMP_NAMES:
                by_path[path].stamp_row = by_path[path].rows
                self._stale.add(path)
        if segment.follows_cut and self.series:
            self.cuts.append(segment.position)
            self._cut = set(self.series)
        self.cut_short = segment.cut_short
        self._layout_is_stale |= segment.has_new_layout
        if (chunk_bytes := self.objects.chunk_bytes()) and segment.end > segment.data_start:
            self._add_data(segment, chunk_bytes)

    def sound_file(self) -> list[bytes | ByteRange]:
        """A first segment with the properties that scale the values, and then segments with none."""
        by_path = self._present()
        for path, series in self.series.items():
            by_path[path] = by_path[path] | series.properties[path]
        scaling = {
            path: {name: each for name, each in own.items() if name[:3] == "NI_"} for path, own in by_path.items()
        }
        metadata = properties_metadata(scaling)
        return [lead_in(METADATA | NEW_LIST, len(metadata), 0) + metadata, *self._parts]

    def _present(self) -> dict[str, dict[str, Property]]:
        return {path: each.properties for path, each in self.objects.by_path.items()}

    def _add_data(self, segment: Segment, chunk_bytes: int) -> None:
        size = segment.end - segment.data_start
        layout = self.objects.layout(segment.order) if self._layout_is_stale else self._layout
        metadata, self._layout = b"" if layout == self._layout else layout, layout
        contents = segment.contents & ~(METADATA | NEW_LIST) | RAW_DATA | (METADATA | NEW_LIST) * bool(metadata)
        # By a length beyond the file's end, the library knows that the last chunk was cut off.
        self._parts += [lead_in(contents, len(metadata), size + bool(segment.cut_short)) + metadata]
        self._parts += [ByteRange(segment.data_start, size)]
        self._layout_is_stale, present = False, None
        for path, each in self.objects.with_data().items():
            if each.chunk_rows and path not in self.series:
                present = present or self._present()
                self.series[path] = Series(present, each.rows)
                self._stale.add(path)
            if each.chunk_rows and (path in self._stale or path in self._cut):
                series, start_s = self.series[path], start_s_of(each.properties) if path in self._stale else None
                row = (each.stamp_row if start_s else each.rows) - series.rows_before
                series.stamps.append(Stamp(row, start_s, path in self._cut))
                self._stale.discard(path)
                self._cut.discard(path)
            each.rows += size * each.chunk_rows // chunk_bytes


def contents_of(file: BinaryIO, excerpt: Excerpt) -> Contents:
    contents, change = Contents(Objects.unpacked(excerpt.state)), None
    for segment in walk(file, contents.objects, excerpt.first_byte, excerpt.end_byte):
        change = change or contents.why_not_continued(segment)
        if change and segment.end > segment.data_start:
            raise RecordError(
                f"{change} within the file; begin a new file at such a change, or set input.window_minutes"
            )
        contents.add(segment)
    return contents


def sections(file: BinaryIO, context: Context) -> Iterator[Excerpt]:
    """A section ends when it is long, at a cut or a pause, and where a channel's values change their meaning."""
    excerpt, size = context.excerpt or Excerpt(), file_size(file)
    contents = Contents(Objects.unpacked(excerpt.state))
    for segment in walk(file, contents.objects, excerpt.first_byte):
        is_long = min(segment.position - excerpt.first_byte, 2 * (size - segment.position)) >= excerpts.SECTION_BYTES
        if contents.series and (
            is_long or segment.follows_cut or contents.jumps(segment) or contents.why_not_continued(segment)
        ):
            yield replace(excerpt, end_byte=segment.position)
            # The state has this segment's layout already, which it does no harm to apply again.
            excerpt, contents = Excerpt(segment.position, None, contents.objects.packed()), Contents(contents.objects)
        contents.add(segment)
    if contents.series or not excerpt.first_byte:
        yield replace(excerpt, end_byte=size)
