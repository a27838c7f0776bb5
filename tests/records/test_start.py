from datetime import UTC, datetime

import pytest

from edgemon.records.start import record_start

TWO_PM = datetime(2023, 3, 27, 14, tzinfo=UTC)
FOUR_PM_NS = (int(TWO_PM.timestamp()) + 7200) * 10**9


def test_the_file_wins_over_its_name():
    assert record_start(TWO_PM, "a_20200101_000000.csv", 0, 1) == (TWO_PM, "file")


@pytest.mark.parametrize("name", ["a_20230327_140000.npy", "2023-03-27T14-00-00.csv", "7_20230327140000_b.npy"])
def test_the_name_wins_over_the_modification_time(name):
    assert record_start(None, name, 0, 1) == (TWO_PM, "name")


@pytest.mark.parametrize("name", ["a.npy", "serial_20239999_999999.npy", "120230327_140000.npy"])
def test_otherwise_the_record_ends_when_it_was_last_written(name):
    assert record_start(None, name, FOUR_PM_NS, 7200) == (TWO_PM, "modified")
