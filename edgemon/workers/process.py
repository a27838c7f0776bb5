"""Child processes with a deadline. Whatever they load or do, the daemon stays small."""

import json
import os
import signal
import subprocess
import sys
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from edgemon.errors import EdgemonError, SetbackError
from edgemon.support.memory import collect_garbage_rarely
from edgemon.support.processes import end_with_parent

POLL_S = 0.2
_GRACE_S = 1.0


class ChildError(Exception):
    """The child gave no reply. The message says what happened to it, as in `was killed`."""


def ask_child(module: str, request: bytes, timeout_s: float, pause: Callable[[float], None]) -> Any:
    """Returns the reply of a module that calls `serve`. `pause` raises if the daemon is stopping.

    Raises `TimeoutError` at the deadline, and `ChildError` for any other end.
    """
    try:
        # Not a pipe: `communicate` stops writing a long request at its first timeout.
        with open(os.memfd_create("request"), "w+b") as stdin:  # noqa: PTH123
            stdin.write(request)
            stdin.seek(0)
            child = subprocess.Popen(
                [sys.executable, "-P", "-m", module, str(os.getpid())],
                stdin=stdin,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                process_group=0,  # Ctrl-C is for the daemon, which then ends the child
            )
    except OSError as error:
        raise ChildError(f"could not be started: {error.strerror}") from None
    with child:
        try:
            output, errors = _wait(child, timeout_s, pause)
        finally:
            child.kill()
    if child.returncode != 0:
        pause(_GRACE_S)  # when the whole service is ended, the child can go a moment before the daemon
        raise ChildError(describe_crash(child.returncode, errors.decode(errors="replace")))
    return json.loads(output)


def serve(answer: Callable[[bytes], str]) -> None:
    """The child's side. `answer` turns the request into JSON."""
    answer_once(answer, int(sys.argv[1]))


def answer_once(answer: Callable[[bytes], str], parent_id: int) -> None:
    """Read the request from standard input, and write the reply to standard output."""
    end_with_parent(parent_id)
    with suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("500")  # at the memory cap, lose this job and not the daemon
    collect_garbage_rarely()
    with os.fdopen(os.dup(1), "w", encoding="ascii") as replies:
        os.dup2(2, 1)  # whatever a library prints must not garble the reply
        replies.write(answer(sys.stdin.buffer.read()))


def failure_reply(error: Exception) -> dict[str, object]:
    """The child's account of an error that it is handling."""
    if isinstance(error, EdgemonError):
        return {"reason": str(error), "setback": isinstance(error, SetbackError)}
    reason = f"internal error ({type(error).__name__}: {error}); please report it, with the file"
    return {"reason": reason, "setback": True, "traceback": traceback.format_exc()}


def _wait(child: subprocess.Popen[bytes], timeout_s: float, pause: Callable[[float], None]) -> tuple[bytes, bytes]:
    deadline_s = time.monotonic() + timeout_s
    while time.monotonic() < deadline_s:
        pause(0)
        with suppress(subprocess.TimeoutExpired, OSError):  # its short sleep fails where the clock is faked
            return child.communicate(timeout=POLL_S)
    raise TimeoutError


def describe_crash(code: int, errors: str) -> str:
    if code == -signal.SIGKILL:
        return "was killed, most likely for lack of memory; raise MemoryMax in the unit"
    cause = signal.strsignal(-code) if code < 0 else f"exit status {code}"
    return ": ".join([f"crashed ({cause})", *errors.strip().splitlines()[-1:]])
