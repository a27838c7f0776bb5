"""Child processes that are forked from one which has loaded the modules, and so start at once.

Each still answers one request, with a deadline, and then ends.
"""

import gc
import importlib
import json
import os
import select
import subprocess
import sys
import time
import traceback
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import Any, BinaryIO

from edgemon.support.processes import end_with_parent
from edgemon.workers.process import POLL_S, ChildError, answer_once, describe_crash

_SHARED_PACKAGES = "edgemon.", "numpy.", "scipy."
_START_S = 600.0  # on a busy share, loading the modules can take minutes


class ForkServer:
    """A process that runs a module which calls `serve_forks`. It takes one request at a time.

    It ends with the thread that has started it. Raises `ChildError` or `TimeoutError` if it does not start.
    """

    def __init__(self, module: str, pause: Callable[[float], None]) -> None:
        with ExitStack() as held:
            try:
                self._request, self._reply, self._errors = (held.enter_context(_memory_file()) for _ in range(3))
                descriptors = self._request.fileno(), self._reply.fileno()
                self._process = subprocess.Popen(
                    [sys.executable, "-P", "-m", module, str(os.getpid()), *map(str, descriptors)],
                    bufsize=0,
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=self._errors,
                    pass_fds=descriptors,
                    env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},  # a process with threads is not safe to fork
                    process_group=0,
                )
            except OSError as error:
                raise ChildError(f"could not be started: {error.strerror}") from None
            held.enter_context(self._process)
            held.callback(self._process.kill)
            self._expect_success(_START_S, pause)
            self._held = held.pop_all()

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    def ask(self, request: bytes, timeout_s: float, pause: Callable[[float], None]) -> Any:
        """As `ask_child`. The server stays alive unless the child had to be ended."""
        for file, content in ((self._request, request), (self._reply, b""), (self._errors, b"")):
            file.truncate(0)
            file.seek(0)
            os.pwrite(file.fileno(), content, 0)
        assert self._process.stdin
        with suppress(BrokenPipeError):
            self._process.stdin.write(b"\n")
        try:
            self._expect_success(timeout_s, pause)
        except ChildError:
            raise
        except BaseException:
            self.close()
            raise
        return json.loads(_content(self._reply))

    def close(self) -> None:
        """A child ends with the server."""
        self._held.close()

    def _expect_success(self, timeout_s: float, pause: Callable[[float], None]) -> None:
        assert self._process.stdout
        deadline_s, waiting = time.monotonic() + timeout_s, select.poll()
        waiting.register(self._process.stdout, select.POLLIN)
        while not waiting.poll(1000 * POLL_S):
            pause(0)
            if time.monotonic() > deadline_s:
                raise TimeoutError
        line = self._process.stdout.readline()
        if (code := int(line) if line else self._process.wait()) or not line:
            raise ChildError(describe_crash(code, _content(self._errors).decode(errors="replace")))


def serve_forks(answer: Callable[[bytes], str], load: Callable[[], None]) -> None:
    """The server's side. For each line on standard input it forks a child, and writes back that one's exit status."""
    parent_id, request, reply = map(int, sys.argv[1:])
    end_with_parent(parent_id)
    statuses = os.dup(1)
    os.dup2(2, 1)
    load()
    os.write(statuses, b"0\n")
    while os.read(0, 1):
        gc.freeze()  # or the child's search for garbage would copy every page
        with _memory_file() as loaded:
            server_id = os.getpid()
            if (child_id := os.fork()) == 0:
                os.close(statuses)
                _be_child(answer, server_id, request, reply, loaded)
            code = os.waitstatus_to_exitcode(os.waitpid(child_id, 0)[1])
            os.write(statuses, b"%d\n" % code)
            # Readers and rare steps are loaded on demand. The next child most likely needs the same.
            for name in _content(loaded).decode().split():
                with suppress(ImportError):
                    importlib.import_module(name)


def _be_child(answer: Callable[[bytes], str], server_id: int, request: int, reply: int, loaded: BinaryIO) -> None:
    try:
        known = set(sys.modules)
        os.dup2(request, 0)
        os.dup2(reply, 1)
        answer_once(answer, server_id)
        names = [name for name in sys.modules if name not in known and name.startswith(_SHARED_PACKAGES)]
        loaded.write(" ".join(names).encode())
        os._exit(0)
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(1)


def _memory_file() -> BinaryIO:
    return open(os.memfd_create("edgemon"), "w+b", buffering=0)  # noqa: PTH123


def _content(file: BinaryIO) -> bytes:
    return os.pread(file.fileno(), os.fstat(file.fileno()).st_size, 0)
