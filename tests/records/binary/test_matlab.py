"""The same variables must give the same channels in MAT 7 and in MAT 7.3."""

import itertools
import subprocess
import sys

import h5py
import hdf5plugin
import numpy as np
import pytest
import scipy.io

from edgemon.errors import RecordError
from tests.helpers import run
from tests.writers import read, write_hdf5

SAMPLES = np.random.default_rng(0).standard_normal((3000, 6))


def as_mat7(value):
    """A list of dicts is a struct array, and any other list a cell array."""
    if isinstance(value, dict):
        return {name: as_mat7(each) for name, each in value.items()}
    if isinstance(value, list):
        is_struct = isinstance(value[0], dict)
        array = np.empty(len(value), [(name, object) for name in value[0]] if is_struct else object)
        for at, each in enumerate(value):
            array[at] = tuple(map(as_mat7, each.values())) if is_struct else as_mat7(each)
        return array
    return value


def write_mat73(path, variables):
    numbers = itertools.count()

    def references(values):
        return np.array([[add(file, f"#refs#/{next(numbers)}", each).ref] for each in values], h5py.ref_dtype)

    def add(parent, name, value):
        if isinstance(value, dict) or (isinstance(value, list) and isinstance(value[0], dict)):
            node, kind = parent.create_group(name), "struct"
            for field in value if isinstance(value, dict) else value[0]:
                if isinstance(value, dict):
                    add(node, field, value[field])
                else:
                    node[field] = references(each[field] for each in value)
        elif isinstance(value, list):
            node, kind = parent.create_dataset(name, data=references(value)), "cell"
        elif isinstance(value, str):
            node, kind = parent.create_dataset(name, data=np.array([[ord(each)] for each in value], "u2")), "char"
        else:
            data, kind = np.atleast_2d(np.transpose(value)), "logical" if np.asarray(value).dtype == bool else "double"
            data = np.rec.fromarrays([data.real, data.imag], names="real,imag") if np.iscomplexobj(data) else data
            node = parent.create_dataset(name, data=data.astype("u1") if kind == "logical" else data)
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            add(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\x02IM")


@pytest.fixture(params=["7", "7.3"])
def read_variables(request, tmp_path):
    def read_variables(**variables):
        if request.param == "7":
            scipy.io.savemat(tmp_path / "a.mat", as_mat7(variables))
        else:
            write_mat73(tmp_path / "a.mat", variables)
        return read(tmp_path / "a.mat")

    return read_variables


def test_logical_and_complex_values_are_no_channels(read_variables):
    odd = {"valid": SAMPLES[:, 0] > 0, "spectrum": SAMPLES[:, 0] + 1j * SAMPLES[:, 1]}
    record, samples = read_variables(a=SAMPLES[:, 0], fs=50.0, inner=odd, **odd)
    assert record.channels == ("a",)
    assert {name: why.split()[0] for name, why in record.remarks.other_columns.items()} == {
        **{"valid": "logical", "spectrum": "complex"},
        **{"inner/valid": "logical", "inner/spectrum": "complex"},
    }
    np.testing.assert_array_equal(samples, SAMPLES[:, :1])


def test_bytes_that_are_not_logical_stay_channels(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"a": SAMPLES[:, 0], "dead": np.zeros(3000, "u1"), "valid": SAMPLES[:, 0] > 0})
    assert read(tmp_path / "a.mat")[0].channels == ("a", "dead")


def test_a_cell_array(read_variables):
    record, samples = read_variables(acc=list(SAMPLES.T), fs=50.0)
    assert (record.channels, record.sample_rate_hz) == (tuple(f"acc{number}" for number in range(1, 7)), 50)
    np.testing.assert_array_equal(samples, SAMPLES)


def test_a_struct_for_each_sensor(read_variables):
    sensors = [
        {"name": name, "data": values, "unit": unit, "position": np.arange(3.0), "time": np.arange(3000) / 50}
        for name, values, unit in zip(["mid", "quarter", "air"], SAMPLES.T, ["g", "g", "degC"], strict=False)
    ]
    record, samples = read_variables(recording={"sensor": sensors, "start": "2023-03-27 14:00:00"})
    assert (record.channels, record.units, record.sample_rate_hz) == (("mid", "quarter"), ("g", "g"), 50)
    assert str(record.start) == "2023-03-27 14:00:00"
    np.testing.assert_array_equal(samples, SAMPLES[:, :2])


@pytest.mark.parametrize("has_names", [True, False])
def test_a_struct_for_each_sensor_with_three_axes(read_variables, has_names):
    axes = {"component_names": ["x", "y", "z"]} if has_names else {}
    sensors = [
        {"sensor_name": name, "component_data": values, "component_units": ["m/s^2"] * 3, **axes}
        for name, values in zip(["H1", "H2"], np.hsplit(SAMPLES, 2), strict=True)
    ]
    record, samples = read_variables(recording={"sensor": sensors, "samplerate": 50.0})
    assert record.channels == tuple(
        f"{name}/{axis}" for name in ("H1", "H2") for axis in ("xyz" if has_names else "123")
    )
    assert (set(record.units), record.sample_rate_hz) == ({"m/s^2"}, 50)
    np.testing.assert_array_equal(samples, SAMPLES)


def test_references_that_run_in_circles(tmp_path):
    with h5py.File(tmp_path / "a.mat", "w") as file:
        cell = file.create_dataset("c", (4, 1), h5py.ref_dtype)
        cell[:], cell.attrs["MATLAB_class"] = [[cell.ref]] * 4, np.bytes_("cell")
    with pytest.raises(RecordError, match="a repeat"):
        read(tmp_path / "a.mat")


def test_a_step_with_its_unit_beside_it(read_variables):
    assert read_variables(a=SAMPLES[:, 0], dt=8.0, dt_unit="ms")[0].sample_rate_hz == 125


@pytest.mark.parametrize("packing", [hdf5plugin.Blosc(), hdf5plugin.Zstd()], ids=["Blosc", "Zstandard"])
def test_hdf5_with_a_further_filter(tmp_path, packing):
    write_hdf5(tmp_path / "a.h5", SAMPLES.round(1), chunks=(500, 6), **packing)
    # In processes of their own, as this one has loaded the filters.
    assert '"samples": 3000' in run("inspect", tmp_path / "a.h5", "--json").stdout
    code = "import sys; sys.modules['hdf5plugin'] = None; from edgemon.cli import main; main(sys.argv[1:])"
    finished = subprocess.run(
        [sys.executable, "-c", code, "inspect", tmp_path / "a.h5"], capture_output=True, text=True
    )
    assert "edgemon[hdf5-filters]" in finished.stderr
