"""Walks through a TDMS file's segments.

After a power cut, a logger may go on writing behind a segment that it never finished. The length that such a segment
states then leads nowhere, so the next one is searched for.
"""

import os
import re
import struct
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

from edgemon.errors import RecordError
from edgemon.records.binary.file_slice import file_size
from edgemon.records.binary.tdms.objects import Objects, Property

LEAD_IN_BYTES = 28
METADATA, NEW_LIST, RAW_DATA, INTERLEAVED, BIG_ENDIAN, DAQMX = (1 << bit for bit in (1, 2, 3, 5, 6, 7))
PIECE_BYTES = 8_000_000
_LEAD_IN = re.compile(rb"TDSm.\0\0\0(?:[hi]\x12\0\0|\0\0\x12[hi])", re.DOTALL)
_LONGEST_METADATA = 64_000_000


class Segment(NamedTuple):
    """A segment, or some of the chunks of a long one."""

    position: int  # of its lead-in, or of its first chunk if it is not the first part of its segment
    contents: int  # the flags of its lead-in
    data_start: int
    end: int
    changes: dict[str, dict[str, Property]]  # by path
    has_new_layout: bool
    follows_cut: bool
    cut_short: str | None  # how it shows that nothing whole follows

    @property
    def order(self) -> str:
        return _order(self.contents)


def lead_in(contents: int, metadata_bytes: int, data_bytes: int) -> bytes:
    lengths = struct.pack(_order(contents) + "IQQ", 4713, metadata_bytes + data_bytes, metadata_bytes)
    return b"TDSm" + contents.to_bytes(4, "little") + lengths


def walk(file: BinaryIO, objects: Objects, position: int, until: int | None = None) -> Iterator[Segment]:
    """The segments that begin from `position` to `until`. Their layout is applied to the `objects`, but no more."""
    descriptor, follows_cut, latest, size = file.fileno(), False, None, file_size(file)
    until = size if until is None else until
    if not position and (tag := os.pread(descriptor, 4, 0)) != b"TDSm":
        raise RecordError("this is a TDMS index, which holds no samples" if tag == b"TDSh" else "not a valid TDMS file")
    while position < until and position + LEAD_IN_BYTES <= size:
        is_resumed = objects.open_segment is not None
        begin = position if objects.open_segment is None else objects.open_segment
        header = os.pread(descriptor, LEAD_IN_BYTES, begin)
        contents = int.from_bytes(header[4:8], "little")
        length, metadata_bytes = struct.unpack(_order(contents) + "QQ", header[12:])
        data_start = max(begin + LEAD_IN_BYTES + metadata_bytes, position)
        end, following, cut_short = _true_end(descriptor, position, begin + LEAD_IN_BYTES + length, size, until)
        if data_start > end:
            if following is None:
                yield Segment(position, 0, position, position, {}, False, False, "its last segment is incomplete")
                return
            position, follows_cut, objects.open_segment = following, True, None
            continue
        changes, has_new_layout = {}, is_resumed
        if contents & METADATA and not is_resumed:
            if metadata_bytes > _LONGEST_METADATA:
                raise ValueError(f"a segment states {metadata_bytes} bytes of metadata")
            metadata = contents, os.pread(descriptor, metadata_bytes, begin + LEAD_IN_BYTES)
            if has_new_layout := metadata != latest:
                changes = objects.update(metadata[1], _order(contents), new_list=bool(contents & NEW_LIST))
            latest = metadata
        chunk_bytes = max(objects.chunk_bytes(), 1)
        if following is not None and following != begin + LEAD_IN_BYTES + length:
            end -= (end - data_start) % chunk_bytes  # a part of a chunk would put its channels out of step
        step = max(PIECE_BYTES // chunk_bytes, 1) * chunk_bytes
        for first in range(data_start, max(end, data_start + 1), step):
            if position >= until:
                return
            is_last = first + step >= end
            yield Segment(
                position,
                contents,
                first,
                min(first + step, end),
                changes,
                has_new_layout,
                follows_cut,
                cut_short if is_last else None,
            )
            position, changes, has_new_layout, follows_cut, objects.open_segment = first + step, {}, False, False, begin
        objects.open_segment = None
        if following is None:
            return
        position, follows_cut = following, following != end


def _true_end(descriptor: int, position: int, stated: int, size: int, until: int) -> tuple[int, int | None, str | None]:
    """Where a segment's data ends, where the next segment begins, and if none does, the sign of a cut."""
    if stated == size:
        return stated, None, None
    after = os.pread(descriptor, LEAD_IN_BYTES, stated) if stated < size else b""
    if _LEAD_IN.match(after) and stated + LEAD_IN_BYTES <= size and stated > position:
        return stated, stated, None
    following = _next_lead_in(descriptor, position + 1, min(until + 2 * PIECE_BYTES, size))
    end = min(stated, size if following is None else following)
    if after and not any(after):
        end = _end_before_zeros(descriptor, position, end)
    if following is not None:
        return end, following, None
    return (
        end,
        None,
        "its last segment is incomplete" if stated > size else f"no segment follows byte {stated} of {size}",
    )


def _next_lead_in(descriptor: int, position: int, size: int) -> int | None:
    for first in range(position, size, PIECE_BYTES):
        if found := _LEAD_IN.search(os.pread(descriptor, PIECE_BYTES + LEAD_IN_BYTES, first)):
            return first + found.start() if first + found.start() + LEAD_IN_BYTES <= size else None
    return None


def _end_before_zeros(descriptor: int, start: int, end: int) -> int:
    """Where the data ends before the zeros that a power cut left. It is a byte early, to drop a half-written value."""
    while end > start:
        first = max(end - PIECE_BYTES, start)
        if filled := len(os.pread(descriptor, end - first, first).rstrip(b"\0")):
            return max(first + filled - 1, start)
        end = first
    return end


def _order(contents: int) -> str:
    return ">" if contents & BIG_ENDIAN else "<"
