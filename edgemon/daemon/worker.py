"""Running the child process, with a deadline. Whatever a reader or the numerics do, the daemon stays small."""

import json
import logging
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from edgemon.config import Config
from edgemon.errors import RecordError, SetbackError
from edgemon.recovery import Guidance
from edgemon.results import RecordResult

log = logging.getLogger(__name__)

_POLL_S = 0.2
_GRACE_S = 1.0


def analyse_in_child(
    path: Path, config: Config, guidance: Guidance | None, pause: Callable[[float], None]
) -> RecordResult:
    """Raises `RecordError` with the reason if there is no result. `pause` raises if the daemon is stopping."""
    request = json.dumps(
        {
            "path": str(path),
            "input": config.input.reading_keys(),
            "settings": config.identification.model_dump(),
            "guidance": guidance and guidance.to_json(),
            "slow_channels": config.environment.channels,
        }
    )
    try:
        # Not a pipe: `communicate` stops writing a long request at its first timeout.
        with open(os.memfd_create("request"), "w+", encoding="ascii") as stdin:  # noqa: PTH123
            stdin.write(request)
            stdin.seek(0)
            child = subprocess.Popen(
                [sys.executable, "-P", "-m", "edgemon.daemon.child", str(os.getpid())],
                stdin=stdin,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                process_group=0,  # Ctrl-C is for the daemon, which then ends the child
            )
    except OSError as error:
        raise SetbackError(f"the analysis could not be started: {error.strerror}") from None
    with child:
        try:
            output, errors = _wait(child, config.daemon.record_timeout_seconds, pause)
        finally:
            child.kill()

    if child.returncode != 0:
        pause(_GRACE_S)  # when the whole service is ended, the child can go a moment before the daemon
        raise SetbackError(_describe_crash(child.returncode, errors.decode(errors="replace")))
    reply = json.loads(output)
    if "traceback" in reply:
        log.debug("%s", reply["traceback"])
    if "reason" in reply:
        raise (SetbackError if reply["setback"] else RecordError)(reply["reason"])
    return RecordResult.from_json(reply["result"])


def _wait(child: subprocess.Popen[bytes], timeout_s: float, pause: Callable[[float], None]) -> tuple[bytes, bytes]:
    deadline_s = time.monotonic() + timeout_s
    while time.monotonic() < deadline_s:
        pause(0)
        with suppress(subprocess.TimeoutExpired, OSError):  # its short sleep fails where the clock is faked
            return child.communicate(timeout=_POLL_S)
    raise SetbackError(f"the analysis took over {timeout_s:g} s; raise daemon.record_timeout_seconds")


def _describe_crash(code: int, errors: str) -> str:
    if code == -signal.SIGKILL:
        return "the analysis was killed, most likely for lack of memory; raise MemoryMax in the unit"
    cause = signal.strsignal(-code) if code < 0 else f"exit status {code}"
    return ": ".join([f"the analysis crashed ({cause})", *errors.strip().splitlines()[-1:]])
