import importlib.util

import pytest

from edgemon.cli.time_left import Pace


@pytest.mark.parametrize(
    "flags", ["--workers 0", "--workers 2 --scheduler tcp://127.0.0.1:1", "--all --from 2023-01-01"]
)
def test_bad_usage(site, flags):
    with pytest.raises(SystemExit, match="2"):
        site.command("reprocess", *flags.split())


def test_without_dask_it_names_the_extra(site, monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    finished = site.command("reprocess")
    assert (finished.returncode, "edgemon[cluster]" in finished.stderr, site.database.exists()) == (1, True, False)


def test_the_time_left_follows_the_pace_of_the_last_minutes():
    pace = Pace()
    assert pace.describe("analysing", 0, 9000, 0) == "analysing, 0 of 9000"
    words = [pace.describe("analysing", step, 9000, 10 * step) for step in range(1, 101)]
    assert words[-1] == "analysing, 100 of 9000, about 24.7 h left"
    words = [pace.describe("analysing", 100 + step, 9000, 1000 + step) for step in range(1, 501)]
    assert words[-1] == "analysing, 600 of 9000, about 2.3 h left"
