"""Names, counts and durations, worded for people."""

import os
from collections.abc import Iterable
from contextlib import suppress


def printable(name: str | os.PathLike[str]) -> str:
    """A file or channel name with undecodable bytes and control characters spelled as escapes."""
    text = os.fspath(name)
    if text.isprintable():
        return text
    with suppress(UnicodeEncodeError):
        text = text.encode("utf-8", "surrogateescape").decode("utf-8", "backslashreplace")
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def format_duration(seconds: float) -> str:
    if seconds >= 200_000:
        return f"{seconds / 86_400:.0f} days"
    if seconds >= 5400:
        return f"{seconds / 3600:.1f} h"
    return f"{seconds / 60:.0f} min" if seconds >= 120 else f"{seconds:.1f} s"


def counted(count: int, noun: str) -> str:
    """The count with its noun, as in `1 record` or `2 records`."""
    return f"{count} {noun}{'' if count == 1 else 's'}"


def listed(names: Iterable[str], most: int = 4) -> str:
    """The first few names, as in `a, b, c, d and 7 more`."""
    every = list(names)
    return ", ".join(every[:most]) + (f" and {len(every) - most} more" if len(every) > most else "")
