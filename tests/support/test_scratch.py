import errno
import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from edgemon.errors import SetbackError
from edgemon.support import samples, scratch
from edgemon.support.scratch import Scratch, scratch_folder

VALUES = np.random.default_rng(0).standard_normal((103, 5), dtype=np.float32)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """Stands for a disk with room, and takes all but the smallest arrays."""
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    monkeypatch.setattr(scratch, "_MOUNTS", tmp_path / "no mounts")
    monkeypatch.setattr(scratch, "MEMORY_BYTES", 500)
    monkeypatch.setattr(scratch, "RESERVE_BYTES", 0)
    monkeypatch.setattr(samples, "_VALUES_PER_STEP", 60)
    return tmp_path


def stored(keeper=None):
    return samples.collect(np.array_split(VALUES, 9), like=(keeper or Scratch()).empty(0, 5))


def open_in(folder, process="self"):
    targets = []
    for descriptor in Path(f"/proc/{process}/fd").iterdir():
        with suppress(FileNotFoundError):
            targets.append(descriptor.readlink())
    return [target for target in targets if target.parent == folder]


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(rows=st.lists(st.integers(0, 102), max_size=20), start=st.integers(-120, 120), count=st.integers(0, 130))
def test_an_array_in_a_file_reads_as_one_in_memory(folder, rows, start, count):
    array, rows = stored(), np.sort(rows).astype(int)
    assert open_in(folder)
    np.testing.assert_array_equal(array[start : start + count], VALUES[start : start + count])
    np.testing.assert_array_equal(samples.rows_at(array, rows), VALUES[rows])
    expected = np.pad(VALUES, ((300, 300), (0, 0)))[300 + start :][:count]
    np.testing.assert_array_equal(samples.excerpts_of(array, np.array([start]), count)[0], expected)


@pytest.mark.parametrize("make", [stored, VALUES.copy])
def test_what_is_made_step_by_step_is_what_numpy_makes_at_once(pool, make):
    array, weights = make(), VALUES[:3]
    np.testing.assert_array_equal(samples.as_series(array, pool=pool)[:], VALUES.T)
    np.testing.assert_allclose(samples.as_series(array, weights, pool)[:], weights @ VALUES.T, atol=1e-5)
    np.testing.assert_allclose(samples.product(array, weights.T, pool)[:], VALUES @ weights.T, atol=1e-5)
    swapped = samples.side_by_side([samples.chosen_columns(array, columns) for columns in ([4, 3], [0])])
    np.testing.assert_array_equal(swapped[:], VALUES[:, [4, 3, 0]])
    array[10:50] -= 1
    np.testing.assert_array_equal(samples.column_of(array, 2), VALUES[:, 2] - np.isin(np.arange(103), range(10, 50)))


def test_small_arrays_stay_in_memory_until_together_they_are_too_large(folder):
    keeper = Scratch()
    arrays = [keeper.empty(10, 5) for _ in range(5)]
    assert len(open_in(folder)) == 3
    arrays.clear()
    arrays.append(keeper.empty(25, 5))
    assert (open_in(folder), keeper.lacked_room) == ([], False)


def test_a_file_has_no_name_and_so_vanishes_with_a_killed_process(folder):
    script = """
from edgemon.support import scratch
scratch.MEMORY_BYTES = scratch.RESERVE_BYTES = 0
scratch._HELD_IN_MEMORY = ()
array = scratch.Scratch().empty(1000, 10)
array[:] = 1
input("ready\\n")
"""
    with subprocess.Popen([sys.executable, "-c", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        assert process.stdout.readline() == b"ready\n"
        held = open_in(folder, process.pid)
        process.kill()
    assert ([each.name.endswith(" (deleted)") for each in held], list(folder.iterdir())) == ([True], [])


@pytest.mark.parametrize(("kind", "is_used"), [("ext4", True), ("tmpfs", False), ("ramfs", False)])
def test_a_folder_in_memory_is_passed_over(folder, kind, is_used):
    device = folder.stat().st_dev
    scratch._MOUNTS.write_text(f"30 1 {os.major(device)}:{os.minor(device)} / /a\\040- rw shared:1 - {kind} none rw\n")
    assert (scratch_folder() == str(folder)) == is_used


def test_a_folder_that_is_missing_is_passed_over(folder, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(folder / "missing"))
    assert scratch_folder() in ("/var/tmp", "/tmp")


@pytest.mark.parametrize("answers", [0, 1, 4])
def test_where_the_disk_has_no_room_or_runs_out_of_it_the_array_is_held_in_memory(folder, monkeypatch, answers):
    has_room = iter([True] * answers)
    monkeypatch.setattr(scratch, "_has_room", lambda *_: next(has_room, False))
    monkeypatch.setattr(scratch, "_GROWTH_BYTES", 0)
    array = stored(keeper := Scratch())
    assert (open_in(folder), keeper.lacked_room) == ([], True)
    np.testing.assert_array_equal(array[:], VALUES)


def test_the_reserve_stays_free(folder, monkeypatch):
    status = os.statvfs(folder)
    monkeypatch.setattr(os, "statvfs", lambda _: status)
    monkeypatch.setattr(scratch, "RESERVE_BYTES", status.f_bavail * status.f_frsize - 1000)
    assert (scratch_folder(1000), scratch_folder(1001)) == (str(folder), None)


@pytest.mark.parametrize(("call", "action"), [("pwrite", "write"), ("preadv", "read")])
def test_a_failing_disk_is_a_setback_that_names_the_folder(folder, monkeypatch, call, action):
    def fail(*_):
        raise OSError(errno.EIO, "Input/output error")

    monkeypatch.setattr(os, call, fail)
    with pytest.raises(SetbackError, match=f"cannot {action} a scratch file in {folder}: Input/output error"):
        stored()[:]
