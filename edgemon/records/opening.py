"""Opens a record: unpacks the file, detects its format, calls the reader, and explains any failure."""

import errno
import io
import os
import re
import stat
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path, PurePath
from typing import Any, BinaryIO, NamedTuple

from edgemon.errors import RecordError, SetbackError
from edgemon.records import packing
from edgemon.records.assembly import assemble
from edgemon.records.formats import NPZ, SIGNATURE_BYTES, TEXT, Format, UnknownFormatError, detect_format
from edgemon.records.limits import check_size
from edgemon.records.options import ReadOptions
from edgemon.records.record import Record, Remarks
from edgemon.records.source import Context
from edgemon.records.timing.start import modification_ns
from edgemon.records.unread_formats import unread_format
from edgemon.support.arrays import FloatArray
from edgemon.support.text import printable


class Content(NamedTuple):
    """A file's unpacked content."""

    file: BinaryIO
    kind: Format
    is_packed: bool


@contextmanager
def open_record(path: Path, options: ReadOptions | None = None, **reading: Any) -> Iterator[Record]:
    """Opens the record in a file. Its blocks can be read once, inside the `with`. Any failure is a `RecordError`.

    `reading` holds further fields of the reader's `Context`.
    """
    with open_content(path, options or ReadOptions(), **reading) as (content, context):
        with as_record_error(content.kind.title, context.remarks):
            record = assemble(content.kind.load().read(content.file, context), context)

        def blocks() -> Iterator[FloatArray]:
            with as_record_error(content.kind.title, context.remarks):
                yield from record.blocks

        yield replace(record, blocks=blocks())


@contextmanager
def open_content(path: Path, options: ReadOptions, **reading: Any) -> Iterator[tuple[Content, Context]]:
    with ExitStack() as stack:
        remarks = Remarks()
        with as_record_error("packed", remarks):
            if stat.S_ISFIFO(path.stat().st_mode):
                raise RecordError("this is a pipe; save the record as a file")
            file = stack.enter_context(path.open("rb"))
            status = os.fstat(file.fileno())
            modified = datetime.fromtimestamp(modification_ns(status) / 1e9, UTC)
            context = Context(path, modified, options, remarks, stack, **reading)
            if context.excerpt is None:  # a file that never ends is read in excerpts
                check_size(status.st_size)
            content = _unpack_and_detect(file, context)
        yield content, context


def _unpack_and_detect(file: io.BufferedReader, context: Context) -> Content:
    """Packed text is streamed; other formats go to a temporary file to seek in."""
    name, content = context.path.name.lower(), file
    if file.peek(4).startswith(packing.GZIP_SIGNATURE):
        name, content = name.removesuffix(".gz"), packing.unpack_gzip(file, context)
    if content.peek(4).startswith(packing.ZIP_SIGNATURE):
        archive = content if content is file else packing.seekable_copy(content, context)
        if packing.is_workbook(archive):
            raise RecordError(unread_format(b"", ".xlsx"))
        if packing.holds_arrays(archive) or name.endswith(NPZ.suffixes):
            return Content(archive, NPZ, content is not file)
        content, name = packing.unpack_zip(archive, context)
    head = content.peek(SIGNATURE_BYTES)[:SIGNATURE_BYTES]
    if not head:
        raise RecordError("the file is empty")
    if content is not file and head.startswith((packing.GZIP_SIGNATURE, packing.ZIP_SIGNATURE)):
        raise RecordError("the file is packed twice")
    # Downloads and copies are sometimes unpacked on the way, and keep their names.
    unpacked_name = re.sub(r"(\.gz|\.zip)+$", "", name.lower())
    try:
        kind = detect_format(head, PurePath(unpacked_name).suffix, context.options.binary is not None)
    except UnknownFormatError:
        if unpacked_name != name.lower():
            raise RecordError("not a valid gzip or zip file, and its content is of no known format") from None
        raise
    is_packed = content is not file
    return Content(
        packing.seekable_copy(content, context) if is_packed and kind is not TEXT else content, kind, is_packed
    )


@contextmanager
def as_record_error(title: str, remarks: Remarks) -> Iterator[None]:
    """Converts whatever a library raises on a damaged file. A failure of the machine becomes a `SetbackError`."""
    try:
        yield
    except RecordError as error:
        error.args = (printable(str(error)),)  # it may quote the file
        raise
    except MemoryError:
        raise SetbackError(f"out of memory while reading; the {title} file is too large, or damaged") from None
    except Exception as error:
        if isinstance(error, OSError) and error.errno:
            # A seek to where a damaged file points is the file's fault.
            kind = RecordError if error.errno == errno.EINVAL else SetbackError
            raise kind(f"cannot read the file: {error.strerror}") from error
        cause = printable(str(error)[:200]) or type(error).__name__
        if remarks.cut_short:
            raise RecordError(f"the file is cut short ({remarks.cut_short}), beyond repair: {cause}") from error
        raise RecordError(f"not a valid {title} file: {cause}") from error
