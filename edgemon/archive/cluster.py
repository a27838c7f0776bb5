"""Gives each order to a free worker, and to another if that one is lost or proves unfit."""

import asyncio
import json
import logging
import math
import random
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass
from typing import Any
from urllib.parse import urlsplit

import distributed

from edgemon.archive.orders import Order, unseen_file
from edgemon.errors import ClusterError, NoWorkerError
from edgemon.support.text import counted, format_duration

log = logging.getLogger(__name__)

POLL_S = 0.5
_PATIENCE_S = 600.0  # without a worker; a batch system may take that long to start one
_ANSWER_S = 60.0  # for the scheduler
_MOST_LOSSES = 3  # of the worker that holds one order, before the order is suspected


@dataclass(eq=False)
class Task:
    order: Order
    at_most_beside: int  # the most analyses that will run at the same time as this one, itself included
    reply: dict[str, Any] | None = None  # with the key `answer` or `setback`
    losses: int = 0


@dataclass(frozen=True)
class _Running:
    worker: str
    future: distributed.Future[dict[str, Any]]
    fetched: Future[dict[str, Any]]


class Cluster:
    """Only `poll` moves the tasks on. `wake` is called, from another thread, when that is worth it."""

    def __init__(self, client: distributed.Client, wake: Callable[[], None]) -> None:
        self._client, self._wake = client, wake
        self._threads: dict[str, int] = {}  # by the address of each worker
        self._unfit: dict[str, str] = {}  # the reasons; they may hold for one site only
        self._waiting: list[Task] = []
        self._running: dict[Task, _Running] = {}
        self._has_answered = False
        self._polled_s, self._alone_since_s = -math.inf, math.inf

    @property
    def slots(self) -> int:
        return sum(self._fit_threads().values())

    @property
    def free_slots(self) -> int:
        """At least one while nothing is under way, so that a lack of workers is noticed."""
        return max(self.slots, 1) - len(self._running) - len(self._waiting)

    def submit(self, order: Order, at_most_beside: int) -> Task:
        self._waiting.append(task := Task(order, at_most_beside))
        self._dispatch()
        return task

    def poll(self) -> None:
        """Raises `ClusterError` if the scheduler is lost, and `NoWorkerError` if no worker can do the work."""
        for task, running in list(self._running.items()):
            if running.fetched.done():
                self._collect(task, running)
        if time.monotonic() - self._polled_s >= POLL_S:
            self._look_at_workers()
        self._dispatch()
        self._require_worker()

    def reset(self) -> None:
        """After a site: cancel its tasks, and give every worker another chance."""
        for task in list(self._running):
            self._end(task)
        self._waiting, self._unfit, self._has_answered, self._alone_since_s = [], {}, False, math.inf

    def close(self) -> None:
        def release() -> None:
            from edgemon.archive.task import release_servers

            release_servers()

        self.reset()
        with suppress(Exception):  # the scheduler or a worker may have gone, and nothing is lost by that
            self._client.run(release, on_error="ignore", callback_timeout=10 * POLL_S)

    def _fit_threads(self) -> dict[str, int]:
        return {worker: threads for worker, threads in self._threads.items() if worker not in self._unfit}

    def _look_at_workers(self) -> None:
        try:
            if self._client.status != "running":
                raise ConnectionError("the connection has closed")
            self._threads = self._client.nthreads(callback_timeout=_ANSWER_S)
        except (OSError, RuntimeError) as error:
            raise ClusterError(f"lost the scheduler: {str(error) or 'it does not answer'}") from None
        self._polled_s = time.monotonic()
        self._unfit = {worker: reason for worker, reason in self._unfit.items() if worker in self._threads}
        for task, running in list(self._running.items()):
            if running.worker not in self._threads:
                self._end(task)
                self._note_loss(task, f"the worker {running.worker} is lost")

    def _dispatch(self) -> None:
        # Defined here, it travels as code. So the scheduler needs no edgemon, and a worker without it says so.
        def edgemon(order: str, sharing: int) -> dict[str, Any]:
            try:
                from edgemon.archive.task import carry_out

                return carry_out(order, sharing)
            except Exception as error:
                return {"refusal": f"it has another version of edgemon, or none ({type(error).__name__}: {error})"}

        threads = self._fit_threads()
        free = Counter(threads) - Counter(each.worker for each in self._running.values())
        while self._waiting and free:
            # By chance, so that several runs on one cluster do not all pick the same workers.
            task, worker = self._waiting.pop(0), max(free, key=lambda each: (free[each], random.random()))
            free -= Counter([worker])
            on_host = sum(count for each, count in threads.items() if _host(each) == _host(worker))
            sharing = min(on_host, task.at_most_beside)
            try:
                # As text, or Dask would search each of the guidance's numbers for a future.
                future = self._client.submit(edgemon, json.dumps(task.order), sharing, workers=[worker], pure=False)
            except Exception as error:  # Dask raises a plain one
                raise ClusterError(f"lost the scheduler: {error}") from None
            # `Future.result` would block for good if the worker were lost just before its result is fetched.
            fetched = asyncio.run_coroutine_threadsafe(_fetch(future), self._client.loop.asyncio_loop)
            fetched.add_done_callback(lambda _: self._wake())
            self._running[task] = _Running(worker, future, fetched)

    def _collect(self, task: Task, running: _Running) -> None:
        try:
            reply = running.fetched.result()
        except Exception as error:
            reply = {"lost": f"the worker {running.worker} is lost ({type(error).__name__})"}
        self._end(task)
        if "lost" in reply:
            self._polled_s = -math.inf
            self._note_loss(task, reply["lost"])
        elif "unseen" in reply and (fault := unseen_file(task.order)):
            task.reply = {"setback": f"edgemon {fault}"}  # the file itself has changed
        elif "unseen" in reply:
            self._refuse(task, running.worker, f"it {reply['unseen']}; it must see the same files under the same paths")
        elif "refusal" in reply:
            self._refuse(task, running.worker, reply["refusal"])
        else:
            task.reply, self._has_answered = reply, True

    def _end(self, task: Task) -> None:
        running = self._running.pop(task)
        running.fetched.cancel()
        running.future.release()

    def _note_loss(self, task: Task, words: str) -> None:
        task.losses += 1
        if task.losses < _MOST_LOSSES:
            log.warning("%s; another takes its work", words)
            self._waiting.insert(0, task)
        else:
            task.reply = {"setback": f"{counted(task.losses, 'worker')} were lost during its analysis"}

    def _refuse(self, task: Task, worker: str, reason: str) -> None:
        if worker not in self._unfit:
            log.warning("the worker %s is not used: %s", worker, reason)
        self._unfit[worker] = reason
        self._waiting.insert(0, task)

    def _require_worker(self) -> None:
        if self.slots or not self._waiting:
            self._alone_since_s = math.inf
        elif self._unfit and (not self._has_answered or time.monotonic() - self._alone_since_s > _PATIENCE_S):
            worker, reason = next(iter(self._unfit.items()))
            raise NoWorkerError(f"no worker can be used; {worker} is refused, as {reason}")
        elif self._alone_since_s == math.inf:
            self._alone_since_s = time.monotonic()
            log.warning("the cluster has no worker to use; waiting %s for one", format_duration(_PATIENCE_S))
        elif time.monotonic() - self._alone_since_s > _PATIENCE_S:
            raise ClusterError(f"the cluster has had no worker for {format_duration(_PATIENCE_S)}; start some")


async def _fetch(future: distributed.Future[dict[str, Any]]) -> dict[str, Any]:
    reply: dict[str, Any] = await future
    return reply


def _host(address: str) -> str | None:
    return urlsplit(address).hostname
