import os
import signal
import threading

import psutil
import pytest

from edgemon.support import processes
from edgemon.support.processes import chain_on_cores, map_on_cores


@pytest.fixture(autouse=True)
def three_cores(monkeypatch):
    monkeypatch.setattr(processes, "cores_to_use", lambda: 3)
    before = psutil.Process().children()
    yield
    assert set(psutil.Process().children()) <= set(before)


@pytest.mark.parametrize(("count", "expected"), [(0, 0), (7, 1), (9, 2), (100, 3)])
def test_the_results_keep_their_order_and_a_small_task_stays_in_this_process(count, expected):
    results = map_on_cores(lambda item: (item, os.getpid()), range(count), 4)
    assert ([item for item, _ in results], len({each for _, each in results})) == (list(range(count)), expected)


def test_the_share_of_a_process_that_is_killed_is_made_up_for():
    own_id = os.getpid()

    def square(item):
        if item == 4 and os.getpid() != own_id:
            os.kill(os.getpid(), signal.SIGKILL)
        return item**2

    assert map_on_cores(square, range(12), 2) == [item**2 for item in range(12)]


@pytest.mark.parametrize("faulty", [0, 1])
def test_an_error_is_raised_whichever_process_meets_it(faulty):
    with pytest.raises(ZeroDivisionError):
        map_on_cores(lambda item: 1 / (item - faulty), range(12), 2)


def running_total(total, item):
    return total + item, (total + item, os.getpid())


def test_a_chain_works_ahead_in_other_processes_and_repeats_a_step_that_began_from_the_wrong_state(monkeypatch):
    monkeypatch.setattr(threading, "active_count", lambda: 1)
    items = [0, 0, 5, 0, 0, 0, 0, 2, 0]
    totals, ids = zip(*(result for _, result in chain_on_cores(running_total, 1, iter(items))), strict=True)
    assert totals == (1, 1, 6, 6, 6, 6, 6, 8, 8)
    assert [at for at, each in enumerate(ids) if each == os.getpid()] == [3, 4, 8]


@pytest.mark.parametrize(("threads", "items"), [(2, [1, 2, 3]), (1, [1])])
def test_a_chain_does_not_fork_beside_a_thread_or_for_one_step(monkeypatch, threads, items):
    monkeypatch.setattr(threading, "active_count", lambda: threads)
    assert {own_id for _, (_, own_id) in chain_on_cores(running_total, 0, items)} == {os.getpid()}


def test_an_error_ends_a_chain_and_its_processes(monkeypatch):
    monkeypatch.setattr(threading, "active_count", lambda: 1)
    with pytest.raises(ZeroDivisionError):
        list(chain_on_cores(lambda state, item: (state, 1 / item), None, [2, 0, 1, 1, 1]))
