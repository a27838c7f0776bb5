"""What a worker is asked to do, and the checks that show whether it is fit for that."""

import hashlib
import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, Literal, TypedDict

from edgemon.config import Config
from edgemon.records.formats import FORMATS
from edgemon.support.text import printable
from edgemon.version import __version__

_TIME_SLACK_S = 2.0  # some file systems round the time of modification


class Order(TypedDict):
    """Only plain values, so that a worker of any version can read it."""

    kind: Literal["analysis", "survey"]
    request: dict[str, Any]
    timeout_s: float
    version: str
    extras: list[str]  # for the formats that can be read here
    files: Mapping[str, tuple[int, float]]  # the size and time of modification of each, as they are seen here
    may_grow: bool


def make_order(
    kind: Literal["analysis", "survey"], request: dict[str, Any], paths: Iterable[str], config: Config
) -> Order:
    files = {}
    for path in paths:
        with suppress(OSError):  # a file that is out of reach here too is no fault of the worker's
            files[str(config.input.directory / path)] = _look_at(config.input.directory / path)
    return Order(
        kind=kind,
        request=request,
        timeout_s=config.daemon.record_timeout_seconds,
        version=exact_version(),
        extras=installed_extras(),
        files=files,
        may_grow="path" not in request,
    )


def wrong_program(order: Order) -> str | None:
    """On a worker: why its results could differ from those of the edgemon that gives the order."""
    if order["version"] != exact_version():
        return f"it has another version of edgemon, {exact_version()} in place of {order['version']}"
    if missing := sorted(set(order["extras"]) - set(installed_extras())):
        return f"it lacks the extra edgemon[{','.join(missing)}]"
    return None


def unseen_file(order: Order) -> str | None:
    """Says so if this machine does not see one of the files as the order describes it."""
    for path, (size_bytes, modified_s) in order["files"].items():
        try:
            found_bytes, found_s = _look_at(Path(path))
        except OSError as error:
            return f"cannot read {printable(path)}: {error.strerror}"
        is_same = found_bytes == size_bytes and abs(found_s - modified_s) <= _TIME_SLACK_S
        if not (is_same or (order["may_grow"] and found_bytes >= size_bytes and found_s > modified_s)):
            return f"sees another size or time for {printable(path)}"
    return None


@cache
def exact_version() -> str:
    """With a digest of the source, because the builds between two releases share a number."""
    digest, package = hashlib.sha256(), Path(__file__).parents[1]
    for file in sorted(package.rglob("*.py")):
        digest.update(file.read_bytes())
    return f"{__version__} (source {digest.hexdigest()[:8]})"


@cache
def installed_extras() -> list[str]:
    return [each.extra for each in FORMATS if each.extra and not each.install_hint()]


def _look_at(path: Path) -> tuple[int, float]:
    descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)  # a pipe may have taken the file's place
    try:
        status = os.fstat(descriptor)
    finally:
        os.close(descriptor)
    return status.st_size, status.st_mtime
