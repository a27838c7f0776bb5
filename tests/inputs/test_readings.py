import pytest

from edgemon.errors import RecordError
from edgemon.inputs.readings import read_readings
from edgemon.records.options import ReadOptions


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("time,a\n2023-10-29T00:30:00Z,1.5\n2023-10-29T01:30:00Z,\n", {}),
        (
            "\ufeffStation 7;north;roof;2 m\r\nDate;Time;a\r\n29/10/2023;02:30;1,5\r\n29/10/2023;02:30;-999\r\n",
            {"timezone": "Europe/Rome"},
        ),
        (
            '"TOA5","x","y"\n"TIMESTAMP","RECORD","a"\n"TS","RN",""\n"","","Avg"\n'
            '"2023-10-29 00:30:00",7,1.5\n"2023-10-29 01:30:00",8,"NAN"',
            {},
        ),
        ("Station,north\ntime,a\n2023-10-29T00:30:00Z,1.5\n2023-10-29T01:30:00Z,\n", {}),
        ("time\tstate\ta\n1698539400\tok\t1.5\n1698543000\tok\tNA\n", {}),
        ("a,time\n1.5,2023-10-29T00:30:00Z\n,2023-10-29T01:30:00Z\n", {}),
        ("Exported,2023-11-02 08:00\nid,station,Timestamp,a\n1,roof,1698539400,1.5\n2,roof,1698543000,\n", {}),
        ("No.;Uhrzeit;Datum;a\n1;00:30;29.10.2023;1,5\n2;01:30;29.10.2023;\n", {}),
        (",date,a\n730001,29/10/2023 00:30,1.5\n730002,29/10/2023 01:30,\n", {}),
    ],
)
def test_files_of_readings_as_they_come(tmp_path, content, options):
    (tmp_path / "a.csv").write_bytes(content.encode())
    assert [(each.time_utc, each.values) for each in read_readings(tmp_path / "a.csv", ReadOptions(**options))] == [
        ("2023-10-29T00:30:00Z", {"a": 1.5}),
        ("2023-10-29T01:30:00Z", {}),
    ]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("a,b\n1,2\n", "no row with a date"),
        ("2023-01-01 00:00,1\n", "need a header"),
        ("time,a\n01/02/2023 00:00,1\n", "input.date_order"),
        ("time,a\n2023-01-01 00:00,1\n2023-01-01 01:00,1,5\n", "line 3 has 3 values"),
        ("time,a,A\n2023-01-01 00:00,1,2\n", "same name"),
    ],
)
def test_a_bad_file_of_readings_names_its_cause(tmp_path, content, cause):
    (tmp_path / "a.csv").write_text(content)
    with pytest.raises(RecordError, match=cause):
        list(read_readings(tmp_path / "a.csv", ReadOptions()))
