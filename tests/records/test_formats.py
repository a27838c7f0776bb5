"""What holds for every format. Most tests run on each entry of `tests.writers.WRITERS`."""

import gzip
import platform
import struct
import sys
import textwrap
import tracemalloc
import zipfile
from functools import cache
from types import ModuleType

import numpy as np
import pytest

import edgemon
from edgemon.analysis.pipeline import analyse_file
from edgemon.errors import RecordError
from edgemon.records import binary, formats, limits
from edgemon.records.formats import FORMATS, SIGNATURE_BYTES, detect_format
from edgemon.records.options import ReadOptions
from tests import writers
from tests.helpers import SMALL_HZ, frequencies, small_record
from tests.writers import RATE_HZ, START, WRITERS, names_for, options_for, read, write_csv

SAMPLES = small_record()[:4000]


def record_for(name):
    record = small_record()
    return np.round(record * (30_000 / np.abs(record).max())) if name in writers.ONLY_INTEGERS else record


def samples_for(name):
    return record_for(name)[: len(SAMPLES)]


@cache
def expected():
    return edgemon.identify(small_record(), RATE_HZ)


@pytest.fixture(params=WRITERS)
def path(request, tmp_path):
    WRITERS[request.param](tmp_path / request.param, samples_for(request.param))
    return tmp_path / request.param


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_modes_rate_start_and_names(tmp_path, name):
    WRITERS[name](tmp_path / name, record_for(name))
    result = analyse_file(tmp_path / name, ReadOptions(**options_for(name)), edgemon.Settings())
    found = result.identification
    assert frequencies(expected()) == pytest.approx(SMALL_HZ, rel=0.01)
    assert frequencies(found) == pytest.approx(frequencies(expected()), rel=1e-5)
    for mode, same in zip(found.modes, expected().modes, strict=True):
        assert (mode.damping_ratio, edgemon.mac(mode.shape, same.shape)) == pytest.approx((same.damping_ratio, 1), 1e-3)
    assert (found.samples, found.sample_rate_hz, result.cut_short) == (len(small_record()), RATE_HZ, None)
    if name not in writers.WITHOUT_START:
        assert (result.start, result.start_source) == (START, "file")
    if name not in writers.WITHOUT_NAMES:
        assert list(found.channels) == names_for(SAMPLES)


def test_every_format_has_a_writer(tmp_path):
    written = set()
    for name, write in WRITERS.items():
        path = tmp_path / name
        if path.suffix not in (".gz", ".zip"):
            write(path, SAMPLES[:1000])
            written.add(detect_format(path.read_bytes()[:SIGNATURE_BYTES], path.suffix, headerless_described=False))
    assert [each.title for each in FORMATS if each not in written] == ["Dewesoft"]  # only its maker can write it


def test_a_stated_rate_that_contradicts_the_config_shows_both(path):
    if path.name in writers.WITHOUT_RATE:
        record, _ = read(path, **options_for(path.name) | {"sample_rate_hz": None})
        with pytest.raises(RecordError, match=r"set input\.sample_rate_hz"):
            record.analysable_rate_hz()
    else:
        with pytest.raises(RecordError, match=r"125 Hz.*128 Hz"):
            read(path, sample_rate_hz=128)


def test_the_content_tells_the_format_and_gzip_may_wrap_any(path):
    marked = path.name not in writers.WITHOUT_SIGNATURE
    packed = path.with_name("record.dat.gz" if marked and path.suffix != ".gz" else path.name + ".gz")
    packed.write_bytes(path.read_bytes() if path.suffix == ".gz" else gzip.compress(path.read_bytes(), 1))
    if path.suffix == ".gz":
        packed = packed.rename(path.with_name("record.dat"))
    np.testing.assert_allclose(read(packed, **options_for(path.name))[1], samples_for(path.name), rtol=1e-6)


@pytest.mark.parametrize("zeros", [0, 100_000])
def test_a_file_cut_by_a_power_failure_is_used_up_to_the_cut_and_marked(path, zeros):
    content = path.read_bytes()
    cut = len(content) * 7 // 10 + 1
    path.write_bytes(content[:cut] + bytes(zeros if path.name in writers.APPENDED_TO else 0))
    if path.name in writers.REFUSED_IF_CUT:
        with pytest.raises(RecordError, match="cut short"):
            read(path)
        return
    try:
        record, samples = read(path, **options_for(path.name))
    except RecordError as error:
        # HDF5 keeps names and indexes among the data.
        assert (path.name, "cut short" in str(error)) in (("seven.mat", True), ("channels.hdf5", True))  # noqa: PT017
        return
    assert "cut short" in record.remarks.notes(RATE_HZ)[-1]
    right = np.isclose(samples, samples_for(path.name)[: len(samples), : samples.shape[1]], rtol=1e-6, atol=0)
    assert right.sum() > 0.45 * SAMPLES.size
    assert (right | np.isnan(samples)).all()


def test_any_damage_gives_samples_or_a_plain_error(path):
    content, rng = path.read_bytes(), np.random.default_rng(0)
    outcomes = set()
    for attempt in range(24):
        damaged = bytearray(
            content[: rng.integers(1, 3000 if attempt % 2 else len(content))] if attempt < 12 else content
        )
        for at in rng.integers(0, min(len(damaged), 600), 3 * (attempt >= 8)):
            damaged[at] = rng.integers(256)
        path.write_bytes(damaged)
        try:
            outcomes.add(read(path, **options_for(path.name))[1].ndim)
        except RecordError as error:
            outcomes.add(str(error).isprintable())
    assert outcomes <= {2, True}


@pytest.mark.parametrize("format", [each for each in FORMATS if each.extra], ids=lambda each: each.extra)
def test_a_missing_library_gives_the_command_that_installs_it(tmp_path, monkeypatch, format):
    monkeypatch.setattr(platform, "machine", lambda: "x86_64")
    monkeypatch.setitem(sys.modules, format.library.lower(), None)
    (tmp_path / f"a{format.suffixes[0]}").write_text("x")
    with pytest.raises(
        RecordError, match=rf"edgemon\[{format.extra}\].*{sys.executable} -m pip install {format.library}"
    ):
        read(tmp_path / f"a{format.suffixes[0]}")


def zipped(path, *members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(path, "w", method) as archive:
        for name, content in members:
            archive.writestr(name, content)
    return path


def test_packed_files_that_are_refused(tmp_path):
    write_csv(tmp_path / "a.csv", SAMPLES)
    content = (tmp_path / "a.csv").read_bytes()
    damaged = bytearray(gzip.compress(content))
    damaged[-6] ^= 1
    for name, data in {"b.gz": damaged, "c.gz": b"\0\1\2", "d.xyz": b"\0\1\2"}.items():
        (tmp_path / name).write_bytes(data)
    causes = {
        zipped(tmp_path / "two.zip", ("a.csv", content), ("b.csv", content)): "holds 2 files",
        zipped(tmp_path / "nested.zip", ("a.csv.gz", gzip.compress(content))): "packed twice",
        zipped(tmp_path / "lzma.zip", ("a.csv", content), method=zipfile.ZIP_LZMA): "deflate",
        tmp_path / "b.gz": "damaged",
        tmp_path / "c.gz": "not a valid gzip",
        zipped(tmp_path / "book.dat", ("xl/workbook.xml", ""), ("xl/styles.xml", "")): "a spreadsheet",
        tmp_path / "d.xyz": r"unknown format '\.xyz'",
        tmp_path / "absent.csv": "No such file",
    }
    for path, cause in causes.items():
        with pytest.raises(RecordError, match=cause):
            read(path)


@pytest.mark.parametrize("suffix", [".zip", ".gz"])
def test_a_file_that_was_unpacked_on_its_way_and_kept_its_name(path, suffix):
    renamed = path.rename(path.with_name(path.name + suffix))
    np.testing.assert_allclose(read(renamed, **options_for(path.name))[1], samples_for(path.name), rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.dat", b"MDF     4.10    \0\0", "ASAM MDF"),
        ("a.raw", b"|CF,2,1,1;|CK,1,3,1,1;\0", "imc FAMOS"),
        ("a.bin", b"RIFF\0\0\0\0WAVEfmt ", "WAV"),
        ("a.csv", b"\xfd7zXZ\0\0", "xz file.*gzip or zip"),
        ("a.gcf", b"\1\2\3", "Güralp GCF.*miniSEED"),
        ("a.csv.gz", gzip.compress(b"PAR1\0\0", mtime=0), "Parquet"),
    ],
)
def test_a_known_format_that_is_not_read_is_named(tmp_path, name, content, words):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(RecordError, match=f"this is .*{words}"):
        read(tmp_path / name)


def test_a_header_that_claims_gigabytes_gets_no_memory_for_them(tmp_path):
    (tmp_path / "a.npy").write_bytes(b"\x93NUMPY\2\0" + struct.pack("<I", 2**32 - 1) + b"{}")
    tracemalloc.start()
    try:
        with pytest.raises(RecordError):
            read(tmp_path / "a.npy")
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


def test_gzip_members_that_were_appended_are_one_file(tmp_path):
    write_csv(tmp_path / "a.csv", SAMPLES)
    content = (tmp_path / "a.csv").read_bytes()
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(content[:9999]) + gzip.compress(content[9999:]))
    np.testing.assert_array_equal(read(tmp_path / "a.csv.gz")[1], read(tmp_path / "a.csv")[1])


def test_the_limits(tmp_path):
    import h5py
    import scipy.io

    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(limits.MAX_BYTES + 1)
    (tmp_path / "bomb.csv.gz").write_bytes(gzip.compress(b"0,0\n" * 250_000) * 2000)
    zipped(tmp_path / "bomb.zip", ("a.csv", bytes(100_000_000)))
    np.savez_compressed(tmp_path / "bomb.npz", a=np.zeros(12_000_000))
    scipy.io.savemat(tmp_path / "bomb.mat", {"a": {"b": np.zeros(12_000_000)}}, do_compression=True)
    with h5py.File(tmp_path / "sparse.h5", "w") as file:
        file.create_dataset("a", (10**11, 4), "f4", chunks=(1000, 4))
    (tmp_path / "wide.csv").write_text(("1.5," * 6000 + "\n") * 3)
    np.savetxt(tmp_path / "many.csv", np.random.default_rng(0).random((20, 1001)))
    (tmp_path / "long.csv").write_text("1.5," * 300_000 + "\n")
    (tmp_path / "preamble.csv").write_text("words\n" * 1100 + "1.5\n" * 100)
    for path in tmp_path.iterdir():
        with pytest.raises(RecordError, match="limit"):
            read(path, delimiter="," if "bomb" in path.name else None)


def test_the_example_reader_in_the_docstring_works(tmp_path, monkeypatch):
    example = ModuleType("example")
    exec(textwrap.dedent(binary.__doc__[binary.__doc__.index("    import ") :]), vars(example))
    monkeypatch.setitem(sys.modules, "edgemon.records.binary.example", example)
    monkeypatch.setattr(formats, "FORMATS", (formats.Format("example", "binary.example", (".example",)),))
    path = tmp_path / "a.example"
    path.write_bytes(struct.pack("<IIdd", *SAMPLES.shape, RATE_HZ, START.timestamp()) + SAMPLES.astype("<f4").tobytes())
    record, samples = read(path)
    assert (record.sample_rate_hz, record.start) == (RATE_HZ, START)
    np.testing.assert_array_equal(samples, SAMPLES)
