"""Reads miniSEED 2 and 3. A first pass notes where each channel's packets lie; they are decoded as they are needed."""

import bisect
import itertools
import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pymseed import MiniSEEDError, MS3Record

from edgemon.errors import RecordError
from edgemon.records import excerpts
from edgemon.records.binary.array_source import source_from_arrays
from edgemon.records.binary.arrays import Array, ReadRows
from edgemon.records.binary.file_slice import FileSlice, file_size
from edgemon.records.excerpts import JUMP_S, Excerpt
from edgemon.records.limits import MAX_GAPS_S, check_columns
from edgemon.records.source import Channel, Context, Source
from edgemon.records.timing.dates import from_seconds
from edgemon.records.timing.rates import RATE_TOLERANCE, StatedRate
from edgemon.support.text import printable

# The quantity that a channel measures, by the second letter of its SEED channel code.
_INSTRUMENTS = {
    "N": "acceleration",
    "G": "acceleration",
    "H": "velocity",
    "L": "velocity",
    "P": "velocity",
    "A": "tilt",
    "S": "strain",
    "V": "strain",
    "K": "temperature",
    "D": "pressure",
    "I": "humidity",
    "J": "rotation rate",
    "M": "mass position",
    "W": "wind",
}
_LONGEST_PACKET = 1 << 20
_LONGEST_PAUSE_S = 600  # within a section


class _Packet(NamedTuple):
    start_ns: int
    samples: int
    offset: int  # in the file
    size_bytes: int


@dataclass
class _Trace:
    """The packets of one channel."""

    rate_hz: float
    packets: list[_Packet] = field(default_factory=list)


def read(file: BinaryIO, context: Context) -> Source:
    gaps: dict[Array, list[int]] = {}
    for name, trace in sorted(_index_packets(file, context).items()):
        array, lost = _array(name, trace, file)
        gaps[array] = lost

    def note_gaps(arrays: list[Array]) -> list[ReadRows]:
        """Of the chosen channels, the one that lost most samples gives the record's gaps."""
        worst = max((gaps[array] for array in arrays), key=sum)
        context.remarks.gaps, context.remarks.lost_samples = len(worst), sum(worst)
        return [array.read for array in arrays]

    return source_from_arrays("miniseed", list(gaps), context, prepare_readers=note_gaps)


def sections(file: BinaryIO, context: Context) -> Iterator[Excerpt]:
    first = offset = (context.excerpt or Excerpt()).first_byte
    size, latest_ns = file_size(file), dict[str, int]()
    with suppress(MiniSEEDError):  # which `read` explains
        for packet in MS3Record.from_filelike(FileSlice(file, first, size - first)):
            pauses = packet.starttime - latest_ns.get(packet.sourceid, packet.starttime) > 1e9 * _LONGEST_PAUSE_S
            is_full = offset - first >= excerpts.SECTION_BYTES and size - offset > excerpts.SECTION_BYTES / 2
            if (pauses and packet.samprate > 1 / JUMP_S) or is_full:
                yield Excerpt(first, offset)
                first, latest_ns = offset, {}
            latest_ns[packet.sourceid] = packet.endtime
            offset += packet.reclen
    yield Excerpt(first, size)


def _index_packets(file: BinaryIO, context: Context) -> dict[str, _Trace]:
    """Lists the packets by channel. A broken packet counts as a cut if nothing but zeros follows it."""
    traces: dict[str, _Trace] = {}
    excerpt = context.excerpt or Excerpt()
    offset, end = excerpt.first_byte, min(excerpt.end_byte or file_size(file), file_size(file))
    try:
        for packet in MS3Record.from_filelike(FileSlice(file, offset, end - offset)):
            name = ".".join(packet.sourceid.removeprefix("FDSN:").split("_", 3)).replace("_", "")
            if packet.samprate > 0 and packet.samplecnt > 0 and packet.encoding:
                trace = traces.setdefault(name, _Trace(packet.samprate))
                if abs(packet.samprate / trace.rate_hz - 1) > RATE_TOLERANCE / 10:
                    raise RecordError(f"{printable(name)} changes from {trace.rate_hz:g} to {packet.samprate:g} Hz")
                trace.packets.append(_Packet(packet.starttime, packet.samplecnt, offset, packet.reclen))
                check_columns(len(traces))
            else:
                context.remarks.other_columns[printable(name)] = "text"
            offset += packet.reclen
    except MiniSEEDError:
        rest = end - offset
        only_zeros = not os.pread(file.fileno(), _LONGEST_PACKET, offset + _packet_bytes(traces)).strip(b"\0")
        if not traces or not only_zeros:
            raise
        context.remarks.cut_short = f"its last {rest} bytes are no whole packet"
        # The zeros may begin inside the packet before, and version 2 has no checksum to show that, so it is dropped.
        if os.pread(file.fileno(), 8, offset - 4) == bytes(8) and len(trace.packets) > 1:
            trace.packets.pop()
    return traces


def _packet_bytes(traces: dict[str, _Trace]) -> int:
    return max((trace.packets[-1].size_bytes for trace in traces.values()), default=0)


def _array(name: str, trace: _Trace, file: BinaryIO) -> tuple[Array, list[int]]:
    """Returns the channel's array, which has NaN in its gaps, and the number of samples lost in each gap."""
    packets = sorted(trace.packets)
    rows, lost = [0], []
    # Each packet is placed after the one before, so that a clock's slow drift opens no gaps.
    for earlier, later in itertools.pairwise(packets):
        step = round((later.start_ns - earlier.start_ns) / 1e9 * trace.rate_hz)
        rows.append(rows[-1] + step)
        lost += [step - earlier.samples] * (step > earlier.samples)
    if sum(lost) > MAX_GAPS_S * trace.rate_hz:
        raise RecordError(f"the gaps in {printable(name)} add up to over {MAX_GAPS_S // 3600} h; split the file")
    ends = np.maximum.accumulate([row + packet.samples for row, packet in zip(rows, packets, strict=True)]).tolist()

    def read_rows(start: int, stop: int) -> NDArray[Any]:
        values = np.full(stop - start, np.nan)
        for at in range(bisect.bisect_right(ends, start), bisect.bisect_left(rows, stop)):
            data = os.pread(file.fileno(), packets[at].size_bytes, packets[at].offset)
            packet = MS3Record.parse(data, unpack_data=True)
            samples = packet.np_datasamples[max(start - rows[at], 0) : stop - rows[at]]
            values[max(rows[at] - start, 0) :][: len(samples)] = samples
        return values[:, None]

    quantity = _INSTRUMENTS.get(name.rpartition(".")[2][1:2])
    channel = Channel(name, "counts", rate=StatedRate(trace.rate_hz), samples=ends[-1], quantity=quantity)
    start = from_seconds(packets[0].start_ns / 1e9).replace(tzinfo=UTC)
    return Array([channel], read_rows, np.dtype(float), start, cheap_to_peek=False), lost
