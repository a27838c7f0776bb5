"""Reads a text file in chunks of whole lines.

Numbers are ASCII in most encodings, so chunks stay bytes and single lines are decoded as needed. UTF-16 and UTF-32 are
converted to UTF-8 as they are read.
"""

import codecs
import itertools
import os
import re
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

import numpy as np

from edgemon.errors import RecordError
from edgemon.records.excerpts import Excerpt
from edgemon.records.limits import check_line
from edgemon.records.source import Context
from edgemon.support.files import marked_encoding

_CHUNK_BYTES = 4_000_000
_SURVEY_SHARE = 0.25
_SHARED_CHUNKS = 3  # among the files of a window together; the parser gives a small chunk to one core only
_SHORTEST_LAST_CHUNK = 65_536  # so that a footer lies in one chunk
USUAL_CODE_PAGE = "cp1252"


class Chunk(NamedTuple):
    data: bytes
    first_line: int  # counted from 1
    is_last: bool


class TextPlace(NamedTuple):
    """The `Excerpt.state` of text."""

    header_bytes: int = 0
    skipped_lines: int = 0  # between the header and the excerpt

    @staticmethod
    def of(excerpt: Excerpt) -> "TextPlace":
        return TextPlace(*map(int, excerpt.state.split()))

    def excerpt(self, first_byte: int, end_byte: int) -> Excerpt:
        return Excerpt(first_byte, end_byte, f"{self.header_bytes} {self.skipped_lines}")


class TextFile:
    """Of an excerpt, it gives the header and then the excerpt's lines. Bytes are counted after conversion to UTF-8."""

    def __init__(self, file: BinaryIO, context: Context) -> None:
        self._file, self._context = file, context
        share = _SURVEY_SHARE if context.is_survey else min(_SHARED_CHUNKS * context.share, 1)
        self._piece_bytes = max(int(_CHUNK_BYTES * share), _SHORTEST_LAST_CHUNK)
        head = file.read(_SHORTEST_LAST_CHUNK)
        self._encoding = _unicode_encoding(head) or context.options.encoding
        self._head = head.removeprefix(codecs.BOM_UTF8).removeprefix(codecs.BOM_UTF8)
        self._mark_bytes = len(head) - len(self._head)
        self._stream: Iterator[bytes] | None = None  # for a file in which we cannot seek
        self._passed: list[bytes] = []  # its first pieces, which a survey reads twice
        is_converted = self._encoding and "0,\n".encode(self._encoding).removeprefix(codecs.BOM_UTF8) != b"0,\n"
        if is_converted or not file.seekable():
            self._stream = itertools.chain([self._head], iter(lambda: file.read(self._piece_bytes), b""))
            if self._encoding and is_converted:
                self._stream, self._encoding = _as_utf8(self._stream, self._encoding), "utf-8"
        self._excerpt = context.excerpt or Excerpt()
        self._place = TextPlace.of(self._excerpt)
        self.skipped_lines = self._place.skipped_lines

    @property
    def size_bytes(self) -> int | None:
        """None if it is known only once all has been read."""
        return os.fstat(self._file.fileno()).st_size - self._mark_bytes if self._stream is None else None

    def bytes_from(self, first: int, piece_bytes: int = 0, *, again: bool = False) -> Iterator[bytes]:
        """The text from this byte on, in pieces. `again` allows it to be asked for once more."""
        if self._stream is None:
            position = first + self._mark_bytes
            while piece := os.pread(self._file.fileno(), piece_bytes or self._piece_bytes, position):
                position += len(piece)
                yield piece
            return
        for piece in itertools.chain(list(self._passed), self._unread(self._stream, again)):
            if first < len(piece):
                yield piece[first:]
            first = max(first - len(piece), 0)

    def _unread(self, stream: Iterator[bytes], keep: bool) -> Iterator[bytes]:
        for piece in stream:
            self._passed += [piece] * keep
            yield piece

    def _pieces(self) -> Iterator[bytes]:
        excerpt = self._excerpt
        if excerpt.first_byte:
            yield from _limited(self.bytes_from(0, self._place.header_bytes, again=True), self._place.header_bytes)
        pieces = self.bytes_from(excerpt.first_byte, again=self._context.is_survey)
        yield from pieces if excerpt.end_byte is None else _limited(pieces, excerpt.end_byte - excerpt.first_byte)

    def chunks(self) -> Iterator[Chunk]:
        """Yields the file in chunks that end with a line, except that the last may lack its line end.

        A run of zero bytes, as a power cut leaves it, is shortened to one zero byte.
        """
        rest, held, line = b"", b"", 1
        for piece in self._pieces():
            if b"\0" in piece:
                piece, rest = re.sub(b"\0+", b"\0", rest + piece), b""
            end = piece.rfind(b"\n") + 1 or piece.rfind(b"\r") + 1
            data = b"".join((rest, memoryview(piece)[:end])) if end else b""
            rest = piece[end:] if end else rest + piece
            check_line(len(rest))
            if held and len(data) >= _SHORTEST_LAST_CHUNK:
                yield Chunk(held, line, False)
                line, held = line + count_lines(held), b""
            held += data
        yield Chunk(held + rest, line, True)

    def decode(self, line: bytes) -> str:
        check_line(len(line))
        if self._encoding:
            return line.decode(self._encoding, "backslashreplace")
        try:
            return line.decode()
        except UnicodeDecodeError:
            guess = f"the text is not UTF-8: read as {USUAL_CODE_PAGE}; if names look wrong, set input.encoding"
            if guess not in self._context.remarks.guesses:
                self._context.remarks.guesses.append(guess)
            return line.decode(USUAL_CODE_PAGE, "backslashreplace")


def opening_lines(data: bytes, count: int) -> list[bytes]:
    """The first `count` lines, with their line ends. Raises `RecordError` if zero bytes show that it is not text."""
    size = 16_384
    while len(lines := data[:size].splitlines(keepends=True)) <= count and size < len(data):
        size = max(int(1.1 * size * (count + 1) / len(lines)), 2 * size)
    if any(b"\0" in line for line in lines[: min(len(lines) - 1, 10) or 1]):
        raise RecordError("not a text file (it holds zero bytes); describe a headerless binary one in [input.binary]")
    return lines[:count]


def _limited(pieces: Iterator[bytes], count: int) -> Iterator[bytes]:
    while count > 0 and (piece := next(pieces, None)) is not None:
        yield piece[:count]
        count -= len(piece)


def _unicode_encoding(head: bytes) -> str | None:
    """The encoding that a byte-order mark declares, or UTF-16 if the text looks like it, or else None."""
    if head.startswith(codecs.BOM_UTF8):
        return "utf-8"
    if (marked := marked_encoding(head)) != "utf-8-sig":
        return marked
    for encoding in ("utf-16-le", "utf-16-be"):
        opening = head[:2000].decode(encoding, "replace")
        if b"\0" in head[:2000] and len(re.findall(r"[ -~\t\r\n]", opening)) > 0.8 * len(opening):
            return encoding
    return None


def _as_utf8(pieces: Iterator[bytes], encoding: str) -> Iterator[bytes]:
    decoder = codecs.getincrementaldecoder(encoding)("replace")
    for piece in pieces:
        yield decoder.decode(piece).encode()


def count_lines(data: bytes) -> int:
    return int(np.count_nonzero(np.frombuffer(data, np.uint8) == (10 if b"\n" in data else 13)))
