import io

import numpy as np
import pytest

from edgemon.errors import RecordError
from edgemon.records import open_record

SAMPLES = np.random.default_rng(0).integers(-999, 999, (400_000, 3))


def read(path):
    with open_record(path) as record:
        return record, np.concatenate(list(record.blocks))


def saved(array):
    buffer = io.BytesIO()
    np.save(buffer, array)
    return buffer.getvalue()


@pytest.mark.parametrize("dtype", ["<f4", ">f4", "<f8", "<i2", ">i4"])
@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("transposed", [False, True])
def test_any_type_layout_and_orientation(tmp_path, dtype, order, transposed):
    (tmp_path / "a.NPY").write_bytes(saved((SAMPLES.T if transposed else SAMPLES).astype(dtype, order=order)))
    record, samples = read(tmp_path / "a.NPY")
    assert (record.channels, record.sample_rate_hz, record.start) == (("ch1", "ch2", "ch3"), None, None)
    np.testing.assert_array_equal(samples, SAMPLES)


def test_a_vector_is_one_channel(tmp_path):
    np.save(tmp_path / "a.npy", SAMPLES[:, 0])
    np.testing.assert_array_equal(read(tmp_path / "a.npy")[1], SAMPLES[:, :1])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"not numpy at all", "not a valid .npy"),
        (saved(SAMPLES[:99])[:40], "not a valid .npy"),
        (saved(SAMPLES[:99]).replace(b"}", b"("), "not a valid .npy"),
        (saved(SAMPLES[:99])[:-8], "cut short"),
        (saved(SAMPLES[:99]) * 2, "header states"),
        (saved(np.array([{}, []], object)), "not real numbers"),
        (saved(np.ones((9, 2), complex)), "not real numbers"),
        (saved(np.ones((9, 2, 2))), "shape"),
        (saved(np.ones((0, 2))), "shape"),
        (saved(np.ones((1001, 1001), "i1")), "1000 channels"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_names_its_cause(tmp_path, content, cause):
    (tmp_path / "a.npy").write_bytes(content)
    with pytest.raises(RecordError, match=cause):
        read(tmp_path / "a.npy")


def test_a_missing_file_and_an_unknown_format(tmp_path):
    with pytest.raises(RecordError, match="No such file"):
        read(tmp_path / "a.npy")
    (tmp_path / "a.xyz").write_text("1")
    with pytest.raises(RecordError, match=r"unknown format '\.xyz'"):
        read(tmp_path / "a.xyz")
