import json
import os
import threading
from dataclasses import replace
from pathlib import Path

import pytest

from edgemon.analysis.results import RecordResult
from tests import decks


class InventedWorkers:
    """Stands in for the child processes of local workers, with the results of `decks.py`. Dask itself is real."""

    def __init__(self):
        self.asked, self.cracked_from, self.crack, self.factor = [], float("inf"), None, 1
        self.before = lambda index: None  # it may block, or return a reply of its own
        self._lock = threading.Lock()

    @staticmethod
    def add_files(site, indices):
        for index in indices:
            (site.inbox / f"{decks.start_of(index):%Y%m%d_%H%M%S}.npy").write_text(str(index))

    def carry_out(self, order, sharing):
        index = int(Path(json.loads(order)["request"]["path"]).read_text())
        self.asked.append(index)
        if reply := self.before(index):
            return reply
        with self._lock:
            frequency_hz, shapes = decks.deck_modes(index, *[self.crack] * (index >= self.cracked_from))
        found = decks.identification(decks.as_modes(self.factor * frequency_hz, shapes), decks.CHANNELS)
        result = RecordResult(replace(found, notes=()), "npy", decks.start_of(index), "name", "")
        return {"answer": json.dumps({"result": result.to_json(), "diagram": ""}), "content_hash": f"{index:032x}"}


@pytest.fixture
def invented(monkeypatch):
    workers = InventedWorkers()
    decks.identification([], [])  # on this thread, and only once
    monkeypatch.setattr("edgemon.archive.task.carry_out", workers.carry_out)
    monkeypatch.setattr(os, "sched_getaffinity", lambda process: {0, 1})
    return workers
