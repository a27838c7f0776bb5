"""Unpacks gzip and zip files as a stream. The size limits are enforced, and a truncated file is read up to the cut."""

import io
import shutil
import struct
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import PurePosixPath
from typing import IO, Any, BinaryIO

from edgemon.errors import RecordError, SetbackError
from edgemon.records.limits import check_unpacked
from edgemon.records.source import Context
from edgemon.support.scratch import scratch_folder
from edgemon.support.text import printable

_PIECE_BYTES, _HEAD_BYTES = 1 << 20, 1 << 14
_LOCAL_HEADER = struct.Struct("<4s2xHH16xHH")  # signature, flags, method, lengths of name and extra field
GZIP_SIGNATURE, ZIP_SIGNATURE = b"\x1f\x8b\x08", b"PK\x03\x04"


class _Unpacked(io.RawIOBase):
    """A readable stream over pieces of unpacked bytes, which checks their total against the limits."""

    def __init__(self, pieces: Iterator[bytes], packed: BinaryIO) -> None:
        self._pieces, self._packed = pieces, packed
        self._piece = memoryview(b"")
        self._total = 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while not self._piece:
            try:
                self._piece = memoryview(next(self._pieces))
            except StopIteration:
                return 0
            except (zlib.error, zipfile.BadZipFile, EOFError) as error:
                raise RecordError(f"the packed file is damaged ({error}); copy it again") from None
            self._total += len(self._piece)
            check_unpacked(self._total, self._packed.tell())
        count = min(len(buffer), len(self._piece))
        buffer[:count], self._piece = self._piece[:count], self._piece[count:]
        return count


def unpack_gzip(file: BinaryIO, context: Context) -> io.BufferedReader:
    return _stream(_inflated(file, context, gzip=True), file)


def unpack_zip(file: BinaryIO, context: Context) -> tuple[io.BufferedReader, str]:
    """Returns a stream of the archive's only file, and that file's name."""
    try:
        archive = context.stack.enter_context(zipfile.ZipFile(file))
    except zipfile.BadZipFile:
        return _first_member_of_cut_zip(file, context)
    members = [each for each in archive.infolist() if not each.is_dir() and not _is_side_file(each.filename)]
    if len(members) != 1:
        names = printable(", ".join(each.filename for each in members[:3]))
        raise RecordError(f"the zip holds {len(members)} files ({names}); it must hold one record")
    return unpack_member(archive, members[0], file), members[0].filename


def holds_arrays(file: BinaryIO) -> bool:
    """Whether the zip holds several `.npy` files and nothing else, as a `.npz` does."""
    names = _member_names(file)
    return len(names) > 1 and all(name.endswith(".npy") for name in names)


def is_workbook(file: BinaryIO) -> bool:
    return "xl/workbook.xml" in _member_names(file)


def _member_names(file: BinaryIO) -> list[str]:
    try:
        with zipfile.ZipFile(file) as archive:
            return archive.namelist()
    except zipfile.BadZipFile:
        return []


def unpack_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo, file: BinaryIO) -> io.BufferedReader:
    check_unpacked(member.file_size, member.compress_size)
    _check_method(member.flag_bits, member.compress_type)

    def pieces() -> Iterator[bytes]:
        with archive.open(member) as stream:
            yield stream.read(_HEAD_BYTES)  # which is often all that is wanted
            yield from iter(lambda: stream.read(_PIECE_BYTES), b"")

    return _stream(pieces(), file)


def member_offset(file: BinaryIO, member: zipfile.ZipInfo) -> int:
    """The position in the zip file at which the member's data begins."""
    file.seek(member.header_offset)
    *_, name_length, extra_length = _LOCAL_HEADER.unpack(file.read(_LOCAL_HEADER.size))
    return int(file.tell() + name_length + extra_length)


def temporary_file(context: Context) -> BinaryIO:
    """A temporary file that is closed with the record. It has no name, so a killed process leaves nothing behind."""
    return context.stack.enter_context(tempfile.TemporaryFile(dir=scratch_folder()))


def append(stream: IO[bytes], temporary: BinaryIO) -> int:
    """Copies the stream to the end of the temporary file, and returns the position at which the copy begins."""
    start = temporary.tell()
    try:
        shutil.copyfileobj(stream, temporary, _PIECE_BYTES)
        temporary.flush()
    except OSError as error:
        raise SetbackError(f"cannot unpack into a scratch file: {error.strerror}; set TMPDIR to another disk") from None
    return start


def seekable_copy(stream: IO[bytes], context: Context) -> BinaryIO:
    copy = temporary_file(context)
    copy.seek(append(stream, copy))
    return copy


def _stream(pieces: Iterator[bytes], packed: BinaryIO) -> io.BufferedReader:
    return io.BufferedReader(_Unpacked(pieces, packed), _PIECE_BYTES)


def _inflated(file: BinaryIO, context: Context, *, gzip: bool) -> Iterator[bytes]:
    """Inflates gzip or raw deflate data. Unlike the gzip module, it yields every byte up to a cut."""
    inflater = zlib.decompressobj(31 if gzip else -15)
    while data := file.read(_PIECE_BYTES // 16):
        while data:
            if inflater.eof:  # a logger that appends writes one gzip member after another
                if not gzip or not data.strip(b"\0"):
                    return
                inflater = zlib.decompressobj(31)
            yield inflater.decompress(data, _PIECE_BYTES)
            data = inflater.unused_data if inflater.eof else inflater.unconsumed_tail
    yield inflater.flush()
    if not inflater.eof:
        context.remarks.cut_short = "the packed data ends early"


def _first_member_of_cut_zip(file: BinaryIO, context: Context) -> tuple[io.BufferedReader, str]:
    """A zip's directory is at its end, so a truncated zip is read from the header of its first member."""
    file.seek(0)
    _, flags, method, name_length, extra_length = _LOCAL_HEADER.unpack(file.read(_LOCAL_HEADER.size))
    _check_method(flags, method)
    name = file.read(name_length).decode(errors="replace")
    file.read(extra_length)
    context.remarks.cut_short = "the zip has no directory"
    stored = iter(lambda: file.read(_PIECE_BYTES), b"")
    return _stream(_inflated(file, context, gzip=False) if method else stored, file), name


def _check_method(flags: int, method: int) -> None:
    if flags & 1:
        raise RecordError("the zip is encrypted; pack it without a password")
    # Python unpacks the other methods with no bound on memory.
    if method not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise RecordError(f"the zip uses compression method {method}; pack it with deflate, the usual one")


def _is_side_file(name: str) -> bool:
    """Whether it is a hidden file, macOS metadata or a TDMS index, which are often zipped along with a record."""
    return PurePosixPath(name).name.startswith(".") or name.startswith("__MACOSX/") or name.endswith(".tdms_index")
