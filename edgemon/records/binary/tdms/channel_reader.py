"""Reads the samples of TDMS channels through the library, in bounded memory."""

import copy
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgemon.records.binary.tdms.segments import DAQMX, INTERLEAVED, PIECE_BYTES

_MAX_BUFFER_BYTES = 48_000_000


def split_interleaved_segments(tdms: Any) -> None:
    """Splits large interleaved segments in the library's private list, to bound the memory.

    The library loads such a segment whole, and LabVIEW lets one grow to the size of the file.
    """
    pieces = []
    for segment in tdms._reader._segments:
        stored = [each for each in segment.ordered_objects if each.has_data]
        size = segment.next_segment_pos - segment.data_position
        plain = segment.toc_mask & (INTERLEAVED | DAQMX) == INTERLEAVED and all(each.data_type.size for each in stored)
        if not plain or size <= PIECE_BYTES:
            pieces.append(segment)
            continue
        row_bytes = sum(each.data_type.size for each in stored)
        rows = (segment.num_chunks - 1) * stored[0].number_values
        rows += (segment.final_chunk_lengths_override or {}).get(stored[0].path, stored[0].number_values)
        for first in range(0, rows, step := PIECE_BYTES // row_bytes):
            piece = copy.copy(segment)
            piece.ordered_objects = [copy.copy(each) for each in segment.ordered_objects]
            for each in piece.ordered_objects:
                each.number_values = min(step, rows - first) * each.has_data
                each.data_size = each.number_values * each.data_type.size if each.has_data else 0
            piece.data_position += first * row_bytes
            piece.num_chunks, piece.final_chunk_lengths_override = 1, None
            piece.chunk_size_cached = piece.data_objects_cached = None
            pieces.append(piece)
    tdms._reader._segments = pieces


class ChannelReader:
    """Reads several channels side by side.

    It goes through the file once, in the file's order, and buffers each channel. If the buffers would grow too large,
    it asks the library for each channel separately.
    """

    def __init__(self, tdms: Any, channels: list[Any]) -> None:
        self._channels = channels
        self._chunks = tdms.data_chunks()
        self._buffers: list[list[NDArray[Any]]] = [[] for _ in channels]
        self._first_rows = [0] * len(channels)
        self._ends = [0] * len(channels)
        first_chunk = next(channels[0].data_chunks())
        self.in_file_order = len(first_chunk) * sum(len(group) for group in tdms.groups()) * 8 <= _MAX_BUFFER_BYTES

    def read(self, at: int, start: int, stop: int) -> NDArray[Any]:
        while self.in_file_order and self._ends[at] < stop:
            self._take_chunk()
        if not self.in_file_order:
            return np.asarray(self._channels[at].read_data(start, stop - start))[:, None]
        buffer, first = self._buffers[at], self._first_rows[at]
        values = buffer[0] if len(buffer) == 1 else np.concatenate(buffer)
        self._buffers[at], self._first_rows[at] = [values[stop - first :]], stop
        return values[start - first : stop - first, None]

    def _take_chunk(self) -> None:
        chunk = next(self._chunks)
        for at, channel in enumerate(self._channels):
            if len(values := chunk[channel.group_name][channel.name]):
                self._buffers[at].append(values[:])
                self._ends[at] += len(values)
        if 8 * (sum(self._ends) - sum(self._first_rows)) > 2 * _MAX_BUFFER_BYTES:
            self.in_file_order, self._buffers = False, []
