"""Finds the time in a file's name."""

import re
from contextlib import suppress
from datetime import UTC, datetime
from functools import cache

_TO_THE_SECOND = re.compile(
    r"(?<!\d)((?:19|20|21)\d\d)[-_.]?(\d\d)[-_.]?(\d\d)[-_T ]?(\d\d)[-_:.]?(\d\d)[-_:.]?(\d\d)(?!\d)(Z(?![A-Za-z]))?",
    re.ASCII,
)
# Without seconds, as Campbell loggers name files. Twelve bare digits are more likely a serial number.
_TO_THE_MINUTE = re.compile(
    r"(?<!\d)((?:19|20|21)\d\d)[-_.]?(\d\d)[-_.]?(\d\d)[-_T ](\d\d)[-_:.]?(\d\d)()(?!\d)(Z(?![A-Za-z]))?", re.ASCII
)
_DATE_FOLDER = re.compile(r"(19|20|21)\d\d[-_.T\d]*|\d{2,3}")
_FIELDS = dict.fromkeys("ymdHMS", r"\d\d") | {
    "Y": r"\d{4}",
    "j": r"\d{3}",
    "b": "[a-z]{3}",
    "z": r"Z|[+-]\d\d:?\d\d",
    "s": r"\d{9,10}",
}


@cache
def compile_pattern(pattern: str) -> re.Pattern[str]:
    """Compiles `input.name_pattern`: strftime fields, `*` and plain text. Raises `ValueError` if it gives no date."""
    parts, fields = [], set()
    for token in re.findall(r"%.?|\*+|[^%*]+", pattern, re.DOTALL):
        if token[0] != "%":
            parts.append(".*?" if token[0] == "*" else re.escape(token))
        elif token[1:] in _FIELDS:
            parts.append(f"(?P={token[1]})" if token[1] in fields else f"(?P<{token[1]}>{_FIELDS[token[1]]})")
            fields.add(token[1])
        else:
            raise ValueError(f"may hold only the fields {' '.join('%' + field for field in sorted(_FIELDS))}")
    if not ("s" in fields or (fields & {"Y", "y"} and ("j" in fields or ("d" in fields and fields & {"m", "b"})))):
        raise ValueError('must give year, month and day, as "%d%m%Y_%H%M" does')
    # A field at either end is not part of a longer number.
    whole = r"(?<!\d)" * parts[0].startswith("(?P") + "".join(parts) + r"(?!\d)" * parts[-1].startswith("(?P")
    return re.compile(whole, re.ASCII | re.IGNORECASE)


def time_in_name(path: str, pattern: str | None) -> datetime | None:
    """The time in the file's name, without a zone unless the name gives one. A pattern may also cover the folders."""
    if pattern is None:
        name = path.rpartition("/")[2]
        for match in (*_TO_THE_SECOND.finditer(name), *_TO_THE_MINUTE.finditer(name)):
            year, month, day, hour, minute, second = (int(digits or 0) for digits in match.groups()[:6])
            with suppress(ValueError):  # digits that are no date, such as a serial number
                return datetime(year, month, day, hour, minute, second, tzinfo=UTC if match[7] else None)
        return None
    for match in compile_pattern(pattern).finditer("/".join(path.split("/")[-1 - pattern.count("/") :])):
        fields = match.groupdict()
        if "s" in fields:
            return datetime.fromtimestamp(int(fields["s"]), UTC)
        with suppress(ValueError):
            moment = datetime.strptime(" ".join(fields.values()), " ".join(f"%{key}" for key in fields))  # noqa: DTZ007
            if 1900 <= moment.year < 2200:
                return moment
    return None


def name_resolution_s(path: str, pattern: str | None) -> float:
    """The step of the time in the name: a second, or a minute if it gives none. Coarser names are taken as exact."""
    if pattern is None:
        return 1.0 if _TO_THE_SECOND.search(path.rpartition("/")[2]) else 60.0
    return 60.0 if "%M" in pattern and "%S" not in pattern else 1.0


def without_time(path: str, pattern: str | None) -> str:
    """What stays the same in the paths of one logger unit's files: `north/deck` for `north/2026/deck_<time>.csv`."""
    *folders, name = path.split("/")
    stem = re.sub(r"(\.[a-z][a-z0-9]*)?(\.gz|\.zip)?$", "", name, count=1, flags=re.IGNORECASE)
    text = "/".join([*folders, stem])
    if pattern is not None and (match := compile_pattern(pattern).search(path)):
        for first, end in sorted(map(match.span, match.groupdict()), reverse=True):
            text = text[:first] + text[end:]
    elif time_in_name(name, None):
        text = "/".join([*folders, _TO_THE_MINUTE.sub("", _TO_THE_SECOND.sub("", stem))])
    else:
        text = re.sub(r"\d{4,}$|(?<=\d)[-_. ]\d+$", "", text)  # a running number
    *folders, stem = text.split("/")
    parts = [*(each for each in folders if not _DATE_FOLDER.fullmatch(each)), stem]
    return "/".join(filter(None, (re.sub(r"([-_. ])[-_. ]+", r"\1", part).strip("-_. ") for part in parts)))
