import os
import signal

import psutil
import pytest

from edgemon.support import processes
from edgemon.support.processes import map_on_cores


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
