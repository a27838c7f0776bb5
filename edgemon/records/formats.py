"""The list of formats, and their detection. A reader is imported on first use, so the daemon never loads one."""

import importlib
import platform
import re
from dataclasses import dataclass
from types import ModuleType

from edgemon.errors import RecordError
from edgemon.records.unread_formats import unread_format
from edgemon.support.extras import missing_extra


class UnknownFormatError(RecordError):
    """Neither the content nor the name tells the format."""


@dataclass(frozen=True)
class Format:
    title: str  # as messages name it
    module: str  # of the reader, below `edgemon.records`
    suffixes: tuple[str, ...]  # in lower case; the daemon takes files with these from its inbox
    signature: bytes | None = None  # a regular expression that the first SIGNATURE_BYTES of such a file start with
    extra: str | None = None  # the extra in pyproject.toml that installs `library`
    library: str | None = None  # its name on PyPI, which in lower case must be the name of its module
    is_appended_to: bool = False  # a logger can add samples to the end of such a file, and leave the rest as it is
    only_on: str | None = None  # the processor type that its library is made for

    def load(self) -> ModuleType:
        """Imports the reader."""
        if hint := self.install_hint():
            raise RecordError(hint)
        return importlib.import_module(f"edgemon.records.{self.module}")

    def install_hint(self) -> str | None:
        """How to install the library that the reader needs, or None if nothing is missing."""
        if self.only_on not in (None, platform.machine()):
            return (
                f"{self.title} files can be read only on {self.only_on}, as the maker's library is; export them as TDMS"
            )
        libraries = {self.library.lower(): self.library} if self.library else {}
        return missing_extra(f"{self.title} files", self.extra or "", **libraries)


TEXT = Format("text", "text.reader", (".csv", ".tsv", ".txt", ".dat", ".asc", ".lvm"), is_appended_to=True)
HEADERLESS = Format("headerless binary", "binary.headerless", (".bin", ".raw"), is_appended_to=True)
# Its signature is only a version number and an offset, which a headerless file can have by chance.
CATMAN = Format("catman", "binary.catman", (), rb"[\x92-\x9f]\x13...[\0-\x0f].[\0-\x0f]")
NPZ = Format(".npz", "binary.npz", (".npz",))
_HDF5_SIGNATURE = rb"MATLAB 7\.3|(?:.{512}|.{1024}|.{2048})?\x89HDF\r\n\x1a\n"
_TDMS_SIGNATURE = rb"TDS[mh].{4}(?:[hi]\x12\0\0|\0\0\x12[hi])"
_DEWESOFT_SUFFIXES = (".d7d", ".dxd", ".d7z", ".dxz")
_MINISEED_SUFFIXES = (".mseed", ".mseed2", ".mseed3", ".miniseed", ".ms", ".ms3", ".msd")
_MINISEED_SIGNATURE = rb"MS\x03|[0-9 \0]{6}[DRQM][ \0].{12}(?:[\x07\x08].|.[\x07\x08])"
# The first match counts. A format that shares a suffix with HEADERLESS or TEXT gives only its signature, and no suffix.
FORMATS = (
    Format(".npy", "binary.npy", (".npy",), rb"\x93NUMPY"),
    Format("TDMS", "binary.tdms", (".tdms",), _TDMS_SIGNATURE, "tdms", "npTDMS", is_appended_to=True),
    Format("HDF5", "binary.hdf5", (".h5", ".hdf5", ".hdf", ".he5"), _HDF5_SIGNATURE, "hdf5", "h5py"),
    Format("MAT", "binary.mat", (".mat",), rb"MATLAB 5\.0"),
    Format(
        "miniSEED",
        "binary.miniseed",
        _MINISEED_SUFFIXES,
        _MINISEED_SIGNATURE,
        "miniseed",
        "pymseed",
        is_appended_to=True,
    ),
    Format("UFF", "binary.uff", (".uff", ".unv", ".uf", ".uff58"), rb"\s* {4}-1 *\r?\n +\d+[b \r\n]", "uff", "pyuff"),
    Format("UDBF", "binary.udbf", (".udbf",), rb"[\0\x01].{4}UniversalDataBinFile", is_appended_to=True),
    Format("TOB1", "binary.tob1", (".tob", ".tob1"), rb'"TOB1",', is_appended_to=True),
    Format("TOB3", "binary.tob3", (".tob2", ".tob3"), rb'"TOB[23]",', is_appended_to=True),
    Format(
        "Dewesoft",
        "binary.dewesoft",
        _DEWESOFT_SUFFIXES,
        rb"MULTI_STREAM_FILE",
        "dewesoft",
        "dwdatareader",
        only_on="x86_64",
    ),
    CATMAN,
    NPZ,
    HEADERLESS,
    TEXT,
)
SIGNATURE_BYTES = 4096
SUFFIXES = (*(suffix for each in FORMATS for suffix in each.suffixes), ".gz", ".zip")
_SIDE_FILE = re.compile(
    r"(\.(part|partial|tmp|temp|filepart|crdownload|swp|bak|backup|tdms_index|md5|sha256|ini|toml|json|log|lock|db)"
    r"|\.log(\.\d+)?\.gz|-wal|-shm|-journal|~)$|(^|/)~",
    re.IGNORECASE,
)


def is_record_name(name: str) -> bool:
    """Whether the name has a record's suffix. `a.csv.gz` and `a.gz` do, but `a.log.gz` does not."""
    name = name.lower()
    packed = name.removesuffix(".gz")
    return name.endswith(SUFFIXES) and (packed.endswith(SUFFIXES) or not re.search(r"\.[a-z_]+(\.\d)?$", packed))


def is_side_file(name: str) -> bool:
    """Whether it is an unfinished copy, a logger's side file, or one of edgemon's own."""
    return bool(_SIDE_FILE.search(name))


def detect_format(head: bytes, suffix: str, headerless_described: bool) -> Format:
    """Detects the format by its signature in `head`, the file's first bytes, and else by the suffix.

    Loggers call anything `.dat`. Such a file, like one with an unknown suffix, is text if it has no control characters,
    and else headerless binary if the config describes that.
    """
    for each in FORMATS:
        if (
            each.signature
            and re.match(each.signature, head, re.DOTALL)
            and not (each is CATMAN and headerless_described)
        ):
            return each
    if not headerless_described and (refusal := unread_format(head, suffix)):
        raise RecordError(refusal)
    named = next((each for each in FORMATS if suffix in each.suffixes), None)
    if named and suffix != ".dat":
        return named
    if not re.search(rb"[\0-\x08\x0e-\x19]", head):
        return TEXT
    if headerless_described:
        return HEADERLESS
    if named:
        return named
    raise UnknownFormatError(
        f"unknown format '{suffix}'; edgemon reads {', '.join(each.title for each in FORMATS)}. "
        "Describe a headerless binary file in [input.binary]"
    )
