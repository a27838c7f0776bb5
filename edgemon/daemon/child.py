"""The child process that analyses one record: a JSON request on standard input, a JSON reply on standard output."""

import ctypes
import json
import os
import signal
import sys
import traceback
from contextlib import suppress
from pathlib import Path

from edgemon.errors import EdgemonError, SetbackError

_PR_SET_PDEATHSIG = 1


def _die_with_daemon(daemon_pid: int) -> None:
    """The kernel sees to it, even if this process hangs in a library or is stopped."""
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL, 0, 0, 0)
    if os.getppid() != daemon_pid:
        os._exit(1)


def main() -> None:
    _die_with_daemon(int(sys.argv[1]))
    with suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("500")  # at the memory cap, lose a record and not the daemon
    request = json.load(sys.stdin)
    replies = os.fdopen(os.dup(1), "w", encoding="ascii")
    os.dup2(2, 1)  # whatever a library prints must not garble the reply

    from edgemon.pipeline import analyse_file
    from edgemon.records.options import ReadOptions
    from edgemon.recovery import Guidance
    from edgemon.settings import Settings

    try:
        result = analyse_file(
            Path(request["path"]),
            ReadOptions(**request["input"]),
            Settings(**request["settings"]),
            guidance=request["guidance"] and Guidance.from_json(request["guidance"]),
            slow_channels=request["slow_channels"],
        )
        reply = json.dumps({"result": result.to_json()}, allow_nan=False)
    except EdgemonError as error:
        reply = json.dumps({"reason": str(error), "setback": isinstance(error, SetbackError)})
    except Exception as error:
        reason = f"internal error ({type(error).__name__}: {error}); please report it, with the file"
        reply = json.dumps({"reason": reason, "setback": True, "traceback": traceback.format_exc()})
    with replies:
        replies.write(reply)


if __name__ == "__main__":
    main()
