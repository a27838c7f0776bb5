import psutil
import pytest

from edgemon.workers.forking import ForkServer
from edgemon.workers.process import ChildError
from tests.helpers import wait_for
from tests.kills import is_alive

PROGRAM = """
import json, os, sys, time
from edgemon.workers.forking import serve_forks

seen = []

def answer(request):
    seen.append(request.decode())
    print("a library's chatter", file=sys.stderr)
    if request == b"crash":
        os.abort()
    if request == b"hang":
        time.sleep(600)
    was_loaded = "edgemon.support.text" in sys.modules
    import edgemon.support.text
    return json.dumps([seen, was_loaded])

serve_forks(answer, lambda: None)
"""


def no_pause(seconds):
    pass


def test_each_request_has_a_process_of_its_own_which_may_crash_or_hang(tmp_path, monkeypatch):
    (tmp_path / "program.py").write_text(PROGRAM)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=":")
    server, children = ForkServer("program", no_pause), []
    assert server.ask(b"first" * 50_000, 60, no_pause) == [["first" * 50_000], False]
    with pytest.raises(ChildError, match=r"crashed \(Aborted\): a library's chatter"):
        server.ask(b"crash", 60, no_pause)
    assert server.ask(b"second", 60, no_pause) == [["second"], True]

    def note_child(seconds):
        [parent] = [each for each in psutil.Process().children() if "program" in each.cmdline()]
        children.extend(wait_for(parent.children))

    with pytest.raises(TimeoutError):
        server.ask(b"hang", 0, note_child)
    wait_for(lambda: not is_alive(children[0]))
    assert not server.is_alive
    with pytest.raises(ChildError, match="No module named absent"):
        ForkServer("absent", no_pause)
