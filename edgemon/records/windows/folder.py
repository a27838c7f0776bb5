"""The records in some files or folders, for the commands that need no database."""

import math
import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from edgemon.errors import RecordError
from edgemon.records.formats import is_record_name, is_side_file
from edgemon.records.options import ReadOptions
from edgemon.records.timing.start import estimated_start, modification_ns
from edgemon.records.windows.coverage import merged
from edgemon.records.windows.habits import USUAL_WINDOW_MINUTES
from edgemon.records.windows.pieces import Piece, Request, Span, windows_of
from edgemon.records.windows.survey import FILES_WORTH_A_PROCESS, survey_file
from edgemon.support.processes import map_on_cores
from edgemon.support.progress import ShowProgress, silent
from edgemon.support.text import counted, printable
from edgemon.support.times import utc_at

_USUAL_WINDOW_S = 60 * USUAL_WINDOW_MINUTES
_MOST_FILES = 3000  # of a larger folder, the first are taken
_LONGEST_HOLE_S = 600  # a longer one parts two records
_LONGEST_RECORD_S = 3 * _USUAL_WINDOW_S  # files that cover more are cut into the usual windows


@dataclass(frozen=True)
class Folder:
    path: Path
    pieces: list[Piece]
    faults: dict[str, str]  # by path, why a file gave no piece

    def records(self, window_s: int | None) -> list[Span]:
        """The windows that have data. Without a length, files that follow each other closely make one record."""
        spans = [piece.span for piece in self.pieces]
        if window_s:
            return windows_of(spans, window_s)
        return [
            record
            for run in merged(spans, _LONGEST_HOLE_S)
            for record in ([run] if run.duration_s <= _LONGEST_RECORD_S else windows_of([run], _USUAL_WINDOW_S))
        ]

    def request(self, window_s: int | None, at_s: float | None) -> tuple[Request, list[str]]:
        """The record that holds the time `at_s` or follows it, else the first that is nearly as full as any.

        The second value holds warnings.
        """
        union = merged(piece.span for piece in self.pieces)
        filled_s = {span: sum(map(span.overlap_s, union)) for span in self.records(window_s)}
        least_s = 0.9 * max(filled_s.values()) if at_s is None else 0
        span = next(
            (each for each in filled_s if filled_s[each] >= least_s and each.until_s > (at_s or -math.inf)), None
        )
        if span is None:
            raise RecordError(f"the files end at {utc_at(union[-1].until_s)}")
        warnings = [f"{printable(path)} is left out: {fault}" for path, fault in self.faults.items()]
        if (count := sum(seconds > 0.1 * filled_s[span] for seconds in filled_s.values())) > 1:
            first_s = max(span.from_s, next(each.from_s for each in union if each.until_s > span.from_s))
            warnings.append(
                f"the files hold {counted(count, 'record')}; this is that of {utc_at(first_s)}; --at chooses another"
            )
        pieces = [piece for piece in self.pieces if piece.span.overlap_s(span)]
        if window_s is None and span.duration_s <= _LONGEST_RECORD_S and span.from_s == pieces[0].start_s:
            span = Span(span.from_s - 1, span.until_s + _LONGEST_HOLE_S / 10)  # the samples may outlast their starts
        return Request(self.path, pieces, span), warnings


def survey_paths(
    paths: Sequence[Path], options: ReadOptions, at_s: float | None = None, show: ShowProgress = silent
) -> Folder:
    """Surveys the files, and the records in the folders. Raises `RecordError` if none can be read."""
    files = list(dict.fromkeys(file.absolute() for path in paths for file in _files_at(path)))
    if not files:
        raise RecordError("the folder holds no file with the suffix of a known format")
    named = [path.absolute() if path.is_dir() else path.absolute().parent for path in paths]
    folder = Path(os.path.commonpath(named))
    names, own_id = [file.relative_to(folder).as_posix() for file in _nearest(files, options, at_s)], os.getpid()

    def pieces_or_fault(at: int) -> list[Piece] | str:
        if os.getpid() == own_id:
            show("looking at the files", at, len(names))
        try:
            return survey_file(folder / names[at], names[at], options).pieces
        except RecordError as error:
            return str(error)

    found = map_on_cores(pieces_or_fault, range(len(names)), FILES_WORTH_A_PROCESS)
    pieces = [piece for each in found if isinstance(each, list) for piece in each]
    faults = {name: each for name, each in zip(names, found, strict=True) if isinstance(each, str)}
    if not pieces:
        name, fault = next(iter(faults.items()))
        raise RecordError(fault if paths[0].absolute() == folder / name else f"{printable(name)}: {fault}")
    return Folder(folder, sorted(pieces, key=lambda piece: piece.start_s), faults)


def _files_at(path: Path) -> Iterator[Path]:
    if not path.is_dir():
        yield path
        return
    for folder, subfolders, names in os.walk(path):
        subfolders[:] = sorted(name for name in subfolders if not name.startswith("."))
        taken = (name for name in names if is_record_name(name) and not is_side_file(name) and name[0] != ".")
        yield from (Path(folder, name) for name in sorted(taken))


def _nearest(files: list[Path], options: ReadOptions, at_s: float | None) -> list[Path]:
    """Of very many files, those around the time that is asked for, or else the first."""
    if len(files) <= _MOST_FILES:
        return files
    starts_s = dict(_estimated_starts_s(files, options))
    return sorted(starts_s, key=lambda file: abs(starts_s[file] - (at_s or 0)))[:_MOST_FILES]


def _estimated_starts_s(files: Iterable[Path], options: ReadOptions) -> Iterator[tuple[Path, float]]:
    for file in filter(os.path.exists, files):
        yield file, estimated_start(file.as_posix(), modification_ns(file.stat()), options).time.timestamp()
