"""The state of a TDMS file's objects. A segment's metadata states only what has changed since the one before."""

import base64
import json
import struct
import zlib
from dataclasses import asdict, dataclass, field
from functools import lru_cache
from typing import NamedTuple

from edgemon.records.limits import check_columns

NO_DATA, _AS_BEFORE = 0xFFFFFFFF, 0
_DAQMX_SCALER_BYTES = {0x1269: 20, 0x126A: 17}
STRING, TIMESTAMP = 0x20, 0x44
# By the number of the data type, its code in the module `struct`.
_CODES = dict(zip(range(1, 11), "bhiqBHIQfd", strict=True)) | {0x19: "f", 0x1A: "d", 0x21: "?"}
_SIZES = {kind: struct.calcsize(code) for kind, code in _CODES.items()} | {
    0: 0,
    TIMESTAMP: 16,
    0x8000C: 8,
    0x10000D: 16,
}
_LABVIEW_ORIGIN_S = -2_082_844_800


class Property(NamedTuple):
    kind: int
    stored: str  # its bytes in little-endian order, as Latin-1


@lru_cache(maxsize=256)  # most channels have the same values
def value_of(stated: Property) -> float | str | None:
    """A time is given in seconds since 1970."""
    data = stated.stored.encode("latin-1")
    if stated.kind == TIMESTAMP:
        fraction, seconds = struct.unpack("<Qq", data)
        return float(seconds + _LABVIEW_ORIGIN_S + fraction / 2**64)
    if stated.kind in _CODES:
        return float(struct.unpack("<" + _CODES[stated.kind], data)[0])
    return data.decode(errors="replace") if stated.kind == STRING else None


@dataclass
class TdmsObject:
    """The file, a group or a channel. Paths, names and indexes are bytes as Latin-1, so that they fit in JSON."""

    properties: dict[str, Property] = field(default_factory=dict)
    index: str = ""  # of its raw data, as it is stored
    kind: int = 0
    chunk_rows: int = 0
    chunk_bytes: int = 0  # for DAQmx, those of all channels together
    is_daqmx: bool = False
    rows: int = 0  # in the file so far
    stamp_row: int = 0  # the row that its start time belongs to


@dataclass
class Objects:
    by_path: dict[str, TdmsObject] = field(default_factory=dict)
    listed: dict[str, bool] = field(default_factory=dict)  # in the order of a chunk: whether each has data
    open_segment: int | None = None  # the position of the segment in which the next chunk lies, if it is no new one

    def update(self, metadata: bytes, order: str, *, new_list: bool) -> dict[str, dict[str, Property]]:
        """Applies a segment's metadata. Returns the properties that it gives other values, without setting them."""
        fields, changes = _Fields(metadata, order), {}
        listed = {} if new_list else dict(self.listed)
        for _ in range(fields.number()):
            path = fields.text()
            if path not in self.by_path:
                check_columns(len(self.by_path) // 2)  # groups are objects too
                self.by_path[path] = TdmsObject()
            listed[path] = _read_index(fields, self.by_path[path])
            known = self.by_path[path].properties
            stated = fields.properties()
            if changed := {name: value for name, value in stated.items() if known.get(name) != value}:
                changes[path] = changed
        self.listed = listed
        return changes

    def with_data(self) -> dict[str, TdmsObject]:
        return {path: self.by_path[path] for path, has_data in self.listed.items() if has_data}

    def chunk_bytes(self) -> int:
        stored = self.with_data().values()
        daqmx = [each.chunk_bytes for each in stored if each.is_daqmx]
        return max(daqmx) if daqmx else sum(each.chunk_bytes for each in stored)

    def layout(self, order: str) -> bytes:
        """Metadata that lists the objects with data, without their properties."""
        entries = [
            _text(path, order) + each.index.encode("latin-1") + bytes(4) for path, each in self.with_data().items()
        ]
        return struct.pack(order + "I", len(entries)) + b"".join(entries)

    def packed(self) -> str:
        return base64.b64encode(zlib.compress(json.dumps(asdict(self)).encode())).decode()

    @staticmethod
    def unpacked(text: str) -> "Objects":
        objects = Objects(**json.loads(zlib.decompress(base64.b64decode(text)))) if text else Objects()
        objects.by_path = {path: TdmsObject(**each) for path, each in objects.by_path.items()}  # type: ignore[arg-type]
        for each in objects.by_path.values():
            each.properties = {name: Property(*value) for name, value in each.properties.items()}
        return objects


def properties_metadata(properties: dict[str, dict[str, Property]]) -> bytes:
    """Little-endian metadata that gives the objects these properties, and no data."""
    parts = [struct.pack("<I", len(properties))]
    for path, stated in properties.items():
        parts += [_text(path, "<"), struct.pack("<II", NO_DATA, len(stated))]
        for name, (kind, stored) in stated.items():
            value = _text(stored, "<") if kind == STRING else stored.encode("latin-1")
            parts += [_text(name, "<"), struct.pack("<I", kind), value]
    return b"".join(parts)


def _text(text: str, order: str) -> bytes:
    return struct.pack(order + "I", len(text)) + text.encode("latin-1")


class _Fields:
    def __init__(self, data: bytes, order: str) -> None:
        self.data, self.order, self.position = data, order, 0
        self._latest: tuple[bytes, dict[str, Property]] = b"", {}
        self._number = struct.Struct(order + "I").unpack_from

    def number(self) -> int:
        self.position += 4
        return int(self._number(self.data, self.position - 4)[0])

    def numbers(self, codes: str) -> tuple[int, ...]:
        return struct.unpack(self.order + codes, self.take(struct.calcsize(self.order + codes)))

    def take(self, count: int) -> bytes:
        self.position += count
        if self.position > len(self.data):
            raise ValueError("a segment's metadata is shorter than it states")
        return self.data[self.position - count : self.position]

    def text(self) -> str:
        return self.take(self.number()).decode("latin-1")

    def properties(self) -> dict[str, Property]:
        """The channels of a segment mostly have the very same, which are then parsed once."""
        stored, parsed = self._latest
        if stored and self.data.startswith(stored, self.position):
            self.position += len(stored)
            return parsed
        first = self.position
        parsed = dict(self._property() for _ in range(self.number()))
        self._latest = self.data[first : self.position], parsed
        return parsed

    def _property(self) -> tuple[str, Property]:
        name, kind = self.text(), self.number()
        if kind == STRING:
            return name, Property(kind, self.text())
        return name, Property(kind, self.take(_size_of(kind))[:: 1 if self.order == "<" else -1].decode("latin-1"))


def _read_index(fields: _Fields, target: TdmsObject) -> bool:
    """Returns whether the object has data in the segment."""
    first, header = fields.position, fields.number()
    if header in (NO_DATA, _AS_BEFORE):
        if header == _AS_BEFORE and not target.index:
            raise ValueError("a channel's layout is said to be as before, but was never given")
        return header == _AS_BEFORE
    target.kind, _, target.chunk_rows = fields.numbers("IIQ")
    target.is_daqmx = header in _DAQMX_SCALER_BYTES
    if target.is_daqmx:
        fields.take(fields.number() * _DAQMX_SCALER_BYTES[header])
        widths = fields.take(4 * fields.number())
        target.chunk_bytes = target.chunk_rows * sum(
            width for (width,) in struct.iter_unpack(fields.order + "I", widths)
        )
    else:
        target.chunk_bytes = (
            fields.numbers("Q")[0] if target.kind == STRING else target.chunk_rows * _size_of(target.kind)
        )
    target.index = fields.data[first : fields.position].decode("latin-1")
    return True


def _size_of(kind: int) -> int:
    if kind not in _SIZES:
        raise ValueError(f"it has values of the unknown type {kind:#x}")
    return _SIZES[kind]
