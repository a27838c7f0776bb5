"""Divides a long LabVIEW file into sections: before a segment's header or, if it has only one, before any line."""

import os
import re
from collections.abc import Iterator
from typing import BinaryIO

from edgemon.records import excerpts
from edgemon.records.excerpts import Excerpt
from edgemon.records.limits import MAX_LINE_BYTES
from edgemon.records.text.lines import TextPlace

_SEGMENT = re.compile(rb"(?<=\n)Channels[\t,]")
_NAMES = re.compile(rb"\nX_Value[^\n]*\n")
_ROW = re.compile(rb"(?<=\n)[-+\d\t,]")


def lvm_sections(file: BinaryIO, begin: Excerpt) -> Iterator[Excerpt]:
    def read(position: int, count: int) -> bytes:
        return os.pread(file.fileno(), count, position)

    step, size, head = excerpts.SECTION_BYTES, os.fstat(file.fileno()).st_size, read(0, MAX_LINE_BYTES)
    segment, names = _SEGMENT.search(head), _NAMES.search(head)
    has_headers = re.search(rb"\nMulti_Headings\WYes", head) or (names and _SEGMENT.search(head, names.end()))
    position, place = begin.first_byte, TextPlace.of(begin)
    while segment and names and size - position > 1.5 * step:
        data = read(position, step + step // 4)
        found = (_SEGMENT if has_headers else _ROW).search(data, step // 2 if has_headers else step)
        if not found:
            break
        yield place.excerpt(position, position + found.start())
        header_bytes = segment.start() if has_headers else names.end()
        lines = data.count(b"\n", 0 if position else header_bytes, found.start())
        position, place = position + found.start(), TextPlace(header_bytes, place.skipped_lines + lines)
    yield place.excerpt(position, size)
