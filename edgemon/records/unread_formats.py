"""Formats that loggers write and edgemon does not read. Naming one tells the user what to change."""

import re
from typing import NamedTuple

_EXPORT = "have the logger or its software write CSV, TDMS, HDF5 or MAT"
_SEISMIC = "convert it to miniSEED"
_REPACK = "unpack it, or pack each record with gzip or zip"


class _Unread(NamedTuple):
    title: str
    suffixes: str
    signature: bytes | None = None  # as in `formats.Format`
    remedy: str = _EXPORT


_UNREAD = (
    _Unread("an ASAM MDF file", ".mf4 .mdf", rb"MDF     |UnFinMF "),
    _Unread("an imc FAMOS file", "", rb"\|CF,\d,|\|imc3,"),
    _Unread("an NI DIAdem file", ".tdm .tdx", rb"DIAEXTENDED"),
    _Unread("an RPC III file", ".rsp .rpc", rb"FORMAT[\0 ]{26}BINARY"),
    _Unread("a Dewetron OXYGEN file", ".dmd"),
    _Unread("an HBM Perception file", ".pnrf"),
    _Unread("a Yokogawa file", ".wdf .wvf"),
    _Unread("a Graphtec file", ".gbd"),
    _Unread("a dataTaker file", ".dbd"),
    _Unread("an enDAQ file", ".ide"),
    _Unread("a Siemens Testlab file", ".ldsf .xtrp"),
    _Unread("a Campbell CSIXML file", "", rb"<\?xml.{0,200}<csixml", "have it written as TOA5, TOB1 or TOB3"),
    _Unread("a WAV file", ".wav", rb"(?:RIFF|RF64).{4}WAVE"),
    _Unread("a Kinemetrics EVT file", ".evt", rb"K[\0\x01].{14}KMI", _SEISMIC),
    _Unread("a Güralp GCF file", ".gcf", None, _SEISMIC),
    _Unread("a SAC file", ".sac", None, _SEISMIC),
    _Unread("a SEG-2 or SEG-Y file", ".sg2 .seg2 .sgy .segy", None, _SEISMIC),
    _Unread("a full SEED volume", ".seed", rb"000001V ", _SEISMIC),
    _Unread("a Parquet file", ".parquet", rb"PAR1"),
    _Unread("an Arrow or Feather file", ".arrow .feather", rb"ARROW1|FEA1"),
    _Unread("a classic netCDF file", "", rb"CDF[\x01\x02\x05]", "save it as netCDF-4, which is HDF5"),
    _Unread("an SQLite database", ".sqlite", rb"SQLite format 3\0"),
    _Unread("a spreadsheet", ".xls .xlsx .xlsm .ods", rb"\xd0\xcf\x11\xe0\xa1\xb1", "save it as CSV"),
    _Unread("a Python pickle", ".pkl .pickle", None, "save the array as .npz"),
    _Unread("a tar archive", ".tar .tgz", rb".{257}ustar[\0 ]", _REPACK),
    _Unread("a 7-Zip archive", ".7z", rb"7z\xbc\xaf\x27\x1c", _REPACK),
    _Unread("a RAR archive", ".rar", rb"Rar!\x1a\x07", _REPACK),
    _Unread("a bzip2 file", ".bz2", rb"BZh[1-9]1AY&SY", _REPACK),
    _Unread("an xz file", ".xz", rb"\xfd7zXZ\0", _REPACK),
    _Unread("a Zstandard file", ".zst", rb"\x28\xb5\x2f\xfd", _REPACK),
)


def unread_format(head: bytes, suffix: str) -> str | None:
    """What to tell the user of a file that begins with `head`, if it is of one of these formats."""
    by_content = (each for each in _UNREAD if each.signature and re.match(each.signature, head, re.DOTALL))
    is_text = bool(head) and not re.search(rb"[\0-\x08\x0e-\x19]", head)
    by_name = (each for each in _UNREAD if suffix in each.suffixes.split() and not is_text)
    found = next(by_content, next(by_name, None))
    return found and f"this is {found.title}, which edgemon does not read; {found.remedy}"
