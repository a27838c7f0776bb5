"""Fuzzes the parsers that edgemon has of its own, with atheris (`pip install atheris`).

    benchmarks/fuzz.py [--minutes 10] [TARGET ...]

Every input must be read, or refused with a `RecordError` or `ConfigError` of one printable line, within the time limit
and under the cap on memory. An input that is not is kept in the folder `build/fuzz`.
"""

import argparse
import os
import resource
import subprocess
import sys
import warnings
from contextlib import suppress
from pathlib import Path

ROOT = Path(__file__).parents[1]
FOLDER = ROOT / "build/fuzz"
MEMORY_BYTES, SECONDS_AN_INPUT, LONGEST_INPUT = 3 << 30, 10, 16_384
# By target, the files of `tests/writers.py` that are its first inputs.
RECORDS = {
    "udbf": ["gantner.udbf"],
    "campbell": ["tob1.dat", "tob3.dat"],
    "catman": ["catman.bin"],
    "tdms": ["segments.tdms", "interleaved.tdms"],
    "text": ["plain.csv", "toa5.dat"],
    "lvm": ["labview.lvm"],
    "arrays": ["bare.npy", "archive.npz", "packed.zip", "packed.csv.gz", "two.mseed", "text.uff", "binary.uff"],
}
TABLES = {
    "tables": [
        "\0time,air [°C],wind\n2023-03-27T14:00:00Z,1.5,3\n2023-03-27T15:00:00Z,,4\n",
        "\0No.;Datum;Uhrzeit;a\n;;;°C\n1;29.10.2023;00:30;1,5\n",
        "\1channel,x,y,z,direction,line,follows\n,m,m,m,,,\nV1,0,0,0,z,a,\n,9,0,0,0.6 0.8 0,a,0.5*V1\n,12,0,0,,a,\n",
    ]
}


def write_seeds(target, corpus):
    sys.path.insert(0, str(ROOT))
    import numpy as np

    from tests import vendor_writers, writers

    corpus.mkdir(parents=True, exist_ok=True)
    samples = np.random.default_rng(0).standard_normal((60, 2)).astype("f4")
    for name in RECORDS.get(target, ()):
        writers.WRITERS[name](corpus / name, samples)
    variants = {
        "udbf": [
            (vendor_writers.write_udbf, {"order": ">", "version": 106}),
            (vendor_writers.write_udbf, {"timed": False}),
        ],
        "campbell": [
            (vendor_writers.write_tob3, {"lost": range(20, 30), "rows_per_frame": 12, "kind": kind})
            for kind in ("TOB2", "TOB3")
        ],
        "catman": [(vendor_writers.write_catman, {"export_format": 2})],
        "tdms": [(writers.write_tdms, {"segment_rows": 20})],
        "lvm": [(lambda path, values: path.write_text(writers.lvm_text(values, "Multi", 30, 2)), {})],
    }
    for number, (write, keys) in enumerate(variants.get(target, ())):
        write(corpus / f"variant{number}", samples, **keys)
    for number, text in enumerate(TABLES.get(target, ())):
        (corpus / f"table{number}").write_text(text)


def fuzz(target, seconds):
    import atheris

    with atheris.instrument_imports(include=["edgemon"]):
        from edgemon.errors import ConfigError, RecordError, SetbackError
        from edgemon.inputs.geometry import load_geometry
        from edgemon.inputs.readings import read_readings
        from edgemon.records import excerpts
        from edgemon.records.formats import FORMATS
        from edgemon.records.opening import open_record
        from edgemon.records.options import ReadOptions
        from edgemon.records.windows.joining import join
        from edgemon.records.windows.pieces import Request, Span
        from edgemon.records.windows.survey import survey_file

        for each in FORMATS:
            with suppress(RecordError):
                each.load()

    warnings.simplefilter("ignore")
    excerpts.SECTION_BYTES = 500  # so that small inputs have sections too
    path, options = FOLDER / f"{target}_20230327_140000.dat", ReadOptions(sample_rate_hz=None)

    def whole():
        with open_record(path, options) as record:
            sum(map(len, record.blocks))

    def in_a_window():
        pieces = survey_file(path, path.name, options).pieces
        survey_file(path, path.name, options, pieces[-1])
        span = Span(pieces[0].start_s, pieces[0].start_s + 60)
        with join(
            Request(FOLDER, [each for each in pieces if each.span.overlap_s(span)] or pieces[:1], span), options, 40
        ) as joined:
            sum(map(len, joined.record.blocks))

    def try_input(data):
        is_table = target in TABLES
        path.write_bytes(data[is_table:])
        readers = [lambda: load_geometry(path)] if data[:1] == b"\1" else [lambda: list(read_readings(path, options))]
        for read in readers if is_table else (whole, in_a_window):
            try:
                read()
            except SetbackError:
                raise  # it ran out of memory
            except (RecordError, ConfigError) as error:
                assert str(error).isprintable(), error  # noqa: PT017
                assert not isinstance(error.__cause__, NameError | AttributeError | RecursionError), error  # noqa: PT017
                break

    resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_BYTES, MEMORY_BYTES))
    flags = [
        f"-max_total_time={seconds}",
        f"-timeout={SECONDS_AN_INPUT}",
        f"-max_len={LONGEST_INPUT}",
        "-rss_limit_mb=2000",
    ]
    atheris.Setup([sys.argv[0], *flags, f"-artifact_prefix={FOLDER}/{target}-", str(FOLDER / target)], try_input)
    atheris.Fuzz()


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("targets", nargs="*", metavar="TARGET", help=", ".join(RECORDS | TABLES))
    parser.add_argument("--minutes", type=float, default=10)
    parser.add_argument("--in-this-process", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.in_this_process:
        fuzz(options.targets[0], round(60 * options.minutes))
    failures = 0
    for target in options.targets or RECORDS | TABLES:
        write_seeds(target, FOLDER / target)
        command = [sys.executable, __file__, target, "--minutes", str(options.minutes), "--in-this-process"]
        finished = subprocess.run(
            command, capture_output=True, text=True, errors="replace", env=os.environ | {"OPENBLAS_NUM_THREADS": "1"}
        )
        lines = (
            finished.stdout + finished.stderr if finished.returncode == 0 else finished.stderr + finished.stdout
        ).splitlines()
        print(
            f"{target}: {lines[-1]}"
            if finished.returncode == 0
            else "\n".join([f"{target}: FAILED", *(line for line in lines[-40:] if line[:1] != "#")]),
            flush=True,
        )
        failures += finished.returncode != 0
    sys.exit(bool(failures))


if __name__ == "__main__":
    main()
