"""What runs in a thread of a Dask worker: it hands an order to a child process, and waits for the reply."""

import json
import os
import threading
from collections.abc import Callable
from typing import Any

from distributed import get_worker

from edgemon.archive.orders import Order
from edgemon.support.processes import cores_to_use
from edgemon.workers.analysis import setback_of
from edgemon.workers.forking import ForkServer
from edgemon.workers.process import ChildError

_idle_servers: dict[int, ForkServer] = {}  # by the thread that has started each, and with which it ends


class _CancelledError(Exception):
    """Nobody waits for the reply any more."""


def carry_out(order_json: str, sharing: int) -> dict[str, Any]:
    """`sharing` is the number of analyses that share this machine's cores.

    The reply has the key `answer`, `setback`, or for a worker that is not fit `refusal` or `unseen`.
    """
    order: Order = json.loads(order_json)
    if order["kind"] == "analysis" and not (settings := order["request"]["settings"])["threads"]:
        settings["threads"] = min(max(len(os.sched_getaffinity(0)) // sharing, 1), cores_to_use())
    try:
        return _ask(order, _check_for_cancellation())
    except _CancelledError:
        return {"setback": "the analysis was cancelled"}


def release_servers() -> None:
    """At the end of a run, so that a lasting cluster gets its memory back."""
    for thread in list(_idle_servers):
        if server := _idle_servers.pop(thread, None):
            server.close()


def _ask(order: Order, pause: Callable[[float], None]) -> dict[str, Any]:
    server = _idle_servers.pop(threading.get_ident(), None)
    if server and not server.is_alive:
        server.close()
    if not (server and server.is_alive):
        try:
            server = ForkServer("edgemon.archive.child_main", pause)
        except (ChildError, TimeoutError) as error:
            return {"refusal": f"its process for analyses {str(error) or 'does not start'}"}
    try:
        reply: dict[str, Any] = server.ask(json.dumps(order).encode(), order["timeout_s"], pause)
    except (ChildError, TimeoutError) as error:
        return {"setback": str(setback_of(error, order["timeout_s"])), "is_timeout": isinstance(error, TimeoutError)}
    finally:
        _idle_servers[threading.get_ident()] = server
    return reply


def _check_for_cancellation() -> Callable[[float], None]:
    """Dask cannot interrupt a thread, so the task looks at its own state."""
    worker = get_worker()
    state = worker.state.tasks[worker.get_current_task()]

    def check(seconds: float) -> None:
        if state.state == "cancelled" or worker.status.name in ("closing", "closed"):
            raise _CancelledError

    return check
