"""The child process that analyses one record: a JSON request on standard input, a JSON reply on standard output."""

import json
import os
import sys
import threading
import traceback
from contextlib import suppress
from pathlib import Path

from edgemon.errors import EdgemonError
from edgemon.pipeline import analyse_file
from edgemon.records.options import ReadOptions
from edgemon.settings import Settings


def _exit_with_daemon(lifeline: int) -> None:
    os.read(lifeline, 1)  # returns only when the daemon's end closes, however the daemon ended
    os._exit(1)


def main() -> None:
    threading.Thread(target=_exit_with_daemon, args=[int(sys.argv[1])], daemon=True).start()
    with suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("500")  # at the memory cap, lose a record and not the daemon
    request = json.load(sys.stdin)
    replies = os.fdopen(os.dup(1), "w", encoding="ascii")
    os.dup2(2, 1)  # whatever a library prints must not garble the reply
    try:
        result = analyse_file(Path(request["path"]), ReadOptions(**request["input"]), Settings(**request["settings"]))
        reply = json.dumps({"result": result.to_json()}, allow_nan=False)
    except EdgemonError as error:
        reply = json.dumps({"reason": str(error)})
    except Exception as error:
        reason = f"internal error ({type(error).__name__}: {error}); please report it, with the file"
        reply = json.dumps({"reason": reason, "traceback": traceback.format_exc()})
    with replies:
        replies.write(reply)


if __name__ == "__main__":
    main()
