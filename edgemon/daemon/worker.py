"""Running the child process, with a deadline. Whatever a reader or the numerics do, the daemon stays small."""

import json
import logging
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

from edgemon.config import Config
from edgemon.errors import RecordError
from edgemon.results import RecordResult

log = logging.getLogger(__name__)

_POLL_S = 0.2


class StoppedError(Exception):
    """The daemon is stopping. This says nothing about the record."""


def analyse_in_child(path: Path, config: Config, stopping: threading.Event) -> RecordResult:
    """Raises `RecordError` with the reason if there is no result."""
    settings = config.identification.model_dump()
    request = json.dumps({"path": str(path), "input": config.input.reading_keys(), "settings": settings})
    lifeline, our_end = os.pipe()
    try:
        with subprocess.Popen(
            [sys.executable, "-P", "-m", "edgemon.daemon.child", str(lifeline)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            pass_fds=[lifeline],
            process_group=0,  # Ctrl-C is for the daemon, which then ends the child
        ) as child:
            try:
                output, errors = _wait(child, request.encode(), config.daemon.record_timeout_seconds, stopping)
            finally:
                child.kill()
    finally:
        os.close(lifeline)
        os.close(our_end)

    if child.returncode != 0:
        # At shutdown the signal can reach the child a moment before the daemon.
        if stopping.wait(1):
            raise StoppedError
        raise RecordError(_describe_crash(child.returncode, errors.decode(errors="replace")))
    reply = json.loads(output)
    if "traceback" in reply:
        log.error("%s", reply["traceback"])
    if "reason" in reply:
        raise RecordError(reply["reason"])
    return RecordResult.from_json(reply["result"])


def _wait(
    child: subprocess.Popen[bytes], request: bytes | None, timeout_s: float, stopping: threading.Event
) -> tuple[bytes, bytes]:
    deadline_s = time.monotonic() + timeout_s
    while not stopping.is_set():
        try:
            return child.communicate(request, timeout=_POLL_S)
        except subprocess.TimeoutExpired:
            request = None
        if time.monotonic() > deadline_s:
            raise RecordError(f"the analysis took over {timeout_s:g} s; raise daemon.record_timeout_seconds")
    raise StoppedError


def _describe_crash(code: int, errors: str) -> str:
    if code == -signal.SIGKILL:
        return "the analysis was killed, most likely for lack of memory; raise MemoryMax in the unit"
    cause = signal.strsignal(-code) if code < 0 else f"exit status {code}"
    return ": ".join([f"the analysis crashed ({cause})", *errors.strip().splitlines()[-1:]])
