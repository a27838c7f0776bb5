"""One record in every format, written by that format's own library where there is one.

A writer is a function `write(path, samples)` of float32 samples (rows, channels). It stores RATE_HZ, START and
`names_for(samples)`, as far as its format can. To add one, enter it in WRITERS under a file name with the format's
suffix, and put that name in each of the sets below WRITERS that applies to it.
"""

import gzip
import struct
import warnings
import zipfile
from datetime import timedelta

import h5py
import numpy as np
import pyuff
import scipy.io
from nptdms import ChannelObject, TdmsWriter
from pymseed import DataEncoding, MS3TraceList

from edgemon.records.opening import open_record
from edgemon.records.options import ReadOptions
from tests.samples import RATE_HZ, START, names_for
from tests.vendor_writers import write_catman, write_tob1, write_tob3, write_udbf


def read(path, **options):
    """The record, and all its samples."""
    with open_record(path, ReadOptions(**options)) as record:
        return record, np.concatenate(list(record.blocks))


def stamp(row, style="%Y-%m-%d %H:%M:%S.%f", start=START):
    return (start + timedelta(seconds=row / RATE_HZ)).strftime(style)


def write_csv(path, samples):
    with path.open("w") as file:
        file.write(",".join(["time", *names_for(samples)]) + "\n")
        times = START.timestamp() + np.arange(len(samples)) / RATE_HZ
        np.savetxt(file, np.column_stack([times, samples]), ["%.3f"] + ["%.7g"] * samples.shape[1], ",")


def write_gzip(path, samples):
    write_csv(path, samples)
    path.write_bytes(gzip.compress(path.read_bytes(), 1))


def write_zip(path, samples):
    write_csv(path, samples)
    content = path.read_bytes()
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("logger/record.csv", content)
        archive.writestr("__MACOSX/logger/._record.csv", b"\0")


def write_toa5(path, samples):
    count = samples.shape[1]
    lines = [
        ["TOA5", "Bridge", "CR6", "1031", "CR6.Std.12", "CPU:deck.CR6", "4062", "Fast"],
        ["TIMESTAMP", "RECORD", *names_for(samples), "PTemp", "BattV"],
        ["TS", "RN", *["m/s^2"] * count, "Deg C", "Volts"],
        ["", "", *["Smp"] * count, "Smp", "Min"],
    ]
    text = "".join(",".join(f'"{cell}"' for cell in line) + "\r\n" for line in lines)
    for row, values in enumerate(samples.tolist()):
        time = stamp(row).rstrip("0").rstrip(".")
        text += f'"{time}",{row + 7},{",".join(f"{value:.7g}" for value in values)},21.5,"NAN"\r\n'
    path.write_bytes(text.encode())


def lvm_text(samples, x_columns="No", segment_rows=None, pause_s=0, delimiter="\t", mark=".", step="0.008000"):
    """With `segment_rows`, each segment has a header, and its times start over; `pause_s` follows the first."""
    count, each = samples.shape[1], [""] if x_columns == "Multi" else []
    lines = [
        ["LabVIEW Measurement", ""],
        ["Separator", "Tab" if delimiter == "\t" else "Comma"],
        ["X_Columns", x_columns],
        ["Date", "2023/03/27"],
        ["Time", "13:59:12.5"],
        ["***End_of_Header***", ""],
    ]
    for first in range(0, len(samples), segment_rows or len(samples)):
        part = samples[first : first + (segment_rows or len(samples))]
        time = stamp(first + RATE_HZ * pause_s * bool(first), "%H:%M:%S.%f")
        tags = {"Samples": len(part), "Date": "2023/03/27", "Time": time, "Y_Unit_Label": "m/s^2"}
        tags |= {"X_Dimension": "Time", "X0": "0.0000000000000000E+0", "Delta_X": step}
        lines += [["", ""], ["Channels", count], *([tag, *[value, *each] * count] for tag, value in tags.items())]
        names = [cell for name in names_for(samples) for cell in ["X_Value"] * len(each) + [name]]
        lines += [["***End_of_Header***", ""], ["X_Value"] * (not each) + names + ["Comment"]]
        for row, values in enumerate(part.tolist()):
            x = "" if x_columns == "No" else f"{row / RATE_HZ:.6f}"
            cells = [cell for value in values for cell in [x] * len(each) + [f"{value:.7E}"]]
            lines.append([x] * (not each) + cells + ['a 5" truck'] * (row % 1000 == 9))
    return "".join(delimiter.join(map(str, line)).replace(".", mark) + "\r\n" for line in lines)


def write_lvm(path, samples):
    path.write_bytes(lvm_text(samples, mark=",").encode())


def write_npy(path, samples):
    with path.open("wb") as file:
        np.save(file, samples)


def write_npz(path, samples):
    np.savez_compressed(path, acc=samples.T.copy(), fs=RATE_HZ, names=names_for(samples), start_time=START.isoformat())


def write_mat(path, samples):
    names = np.array(names_for(samples), object)
    meta = {"Fs": float(RATE_HZ), "channels": names, "startTime": "27-Mar-2023 14:00:00"}
    scipy.io.savemat(path, {"data": samples, "meta": meta, "xyz": np.ones((len(names), 3))}, do_compression=True)


def write_hdf5(path, samples, transposed=False, **layout):
    with h5py.File(path, "w") as file:
        file.attrs["start_time"] = START.timestamp()
        group = file.create_group("deck")
        group.attrs.update(sample_rate=RATE_HZ, units="m/s2", channel_names=names_for(samples))
        group.create_dataset("acceleration", data=samples.T if transposed else samples, **layout)


def write_hdf5_by_channel(path, samples, **layout):
    with h5py.File(path, "w") as file:
        file["meta/dt"], file["meta/start"] = 1 / RATE_HZ, START.isoformat()
        for name, values in zip(names_for(samples), samples.T, strict=True):
            file.create_dataset(f"sensors/{name}", data=values, **layout)


def write_mat73(path, samples):
    with h5py.File(path, "w", userblock_size=512) as file:

        def add(name, values, kind):
            dataset = file.create_dataset(name, data=values)
            dataset.attrs["MATLAB_class"] = np.bytes_(kind)
            return dataset.ref

        def text(name, value):
            return add(name, np.array([[ord(letter)] for letter in value], "u2"), "char")

        add("acc", samples.T, "single")
        add("fs", [[float(RATE_HZ)]], "double")
        text("start_time", "2023-03-27 14:00:00")
        cells = [[text(f"#refs#/{name}", name)] for name in names_for(samples)]
        add("names", np.array(cells, h5py.ref_dtype), "cell")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\x02IM")


def tdms_channel(name, values, group="deck", rate_hz=RATE_HZ, start=START, **properties):
    timing = {"wf_increment": 1 / rate_hz, "wf_start_time": np.datetime64(start.replace(tzinfo=None))}
    return ChannelObject(group, name, np.ascontiguousarray(values), {**timing, "unit_string": "m/s^2", **properties})


def write_segments(path, *segments):
    with TdmsWriter(str(path)) as writer:
        for channels in segments:
            writer.write_segment(channels)


def write_tdms(path, samples, segment_rows=1000):
    def segment(first):
        start = START + timedelta(seconds=first / RATE_HZ)
        part = samples[first : first + segment_rows].T
        return [tdms_channel(name, values, start=start) for name, values in zip(names_for(samples), part, strict=True)]

    write_segments(path, *map(segment, range(0, len(samples), segment_rows)))


def write_interleaved_tdms(path, samples, chunk_rows=100):
    """One segment that has grown by chunks, as LabVIEW leaves it."""
    write_tdms(path, samples[:chunk_rows], chunk_rows)
    content = path.read_bytes()
    tag, contents, version, _, metadata_bytes = struct.unpack("<4sIIQQ", content[:28])
    lead_in = struct.pack("<4sIIQQ", tag, contents | 1 << 5, version, metadata_bytes + samples.nbytes, metadata_bytes)
    path.write_bytes(lead_in + content[28 : 28 + metadata_bytes] + samples.tobytes())


def write_traces(path, traces, version=3):
    """Each trace is (location and channel code, samples, rate, seconds after START)."""
    collection = MS3TraceList()
    for code, values, rate_hz, late_s in traces:
        begins_s = START.timestamp() + late_s
        collection.add_data(f"FDSN:XX_DECK_{code}", values.astype("f4"), "f", rate_hz, starttime_seconds=begins_s)
    collection.to_file(path, overwrite=True, encoding=DataEncoding.FLOAT32, format_version=version)


def write_miniseed(path, samples, version=3):
    write_traces(path, [(f"{at:02}_H_N_Z", values, RATE_HZ, 0) for at, values in enumerate(samples.T)], version)


def write_uff(path, samples, binary=0, even=1):
    path.unlink(missing_ok=True)
    for node, (name, values) in enumerate(zip(names_for(samples), samples.T, strict=True), 1):
        history = {"type": 58, "binary": binary, "func_type": 1, "id3": "27-Mar-23 14:00:00", "rsp_ent_name": name}
        history |= {
            "rsp_node": node,
            "rsp_dir": 3,
            "ref_node": 0,
            "ref_dir": 0,
            "orddenom_spec_data_type": 0,
            "abscissa_spacing": even,
        }
        history |= {"abscissa_spec_data_type": 17, "ordinate_spec_data_type": 12, "ordinate_axis_units_lab": "m/s^2"}
        history |= {"x": np.arange(len(values)) / RATE_HZ, "data": values.astype(float)}
        with warnings.catch_warnings(action="ignore", category=ResourceWarning):  # it leaves binary files open
            pyuff.UFF(str(path)).write_sets(history, mode="add")


WRITERS = {
    "plain.csv": write_csv,
    "packed.csv.gz": write_gzip,
    "packed.zip": write_zip,
    "toa5.dat": write_toa5,
    "labview.lvm": write_lvm,
    "bare.npy": write_npy,
    "counts.raw": lambda path, samples: samples.astype("<i2").tofile(path),
    "bare.bin": lambda path, samples: samples.tofile(path),
    "archive.npz": write_npz,
    "five.mat": write_mat,
    "seven.mat": write_mat73,
    "matrix.h5": write_hdf5,
    "chunked.h5": lambda path, samples: write_hdf5(path, samples, chunks=(500, 2), compression="gzip"),
    "channels.hdf5": write_hdf5_by_channel,
    "segments.tdms": write_tdms,
    "interleaved.tdms": write_interleaved_tdms,
    "two.mseed": lambda path, samples: write_miniseed(path, samples, 2),
    "three.mseed3": write_miniseed,
    "text.uff": write_uff,
    "binary.uff": lambda path, samples: write_uff(path, samples, binary=1),
    "uneven.unv": lambda path, samples: write_uff(path, samples, binary=1, even=0),
    "gantner.udbf": write_udbf,
    "tob1.dat": write_tob1,
    "tob3.dat": write_tob3,
    "catman.bin": write_catman,
}


# How files differ from one that states everything, is known by its content, and can be read up to a cut.
WITHOUT_RATE = {"bare.npy", "bare.bin", "counts.raw"}
WITHOUT_START = {"bare.npy", "bare.bin", "counts.raw"}
WITHOUT_NAMES = {"bare.npy", "bare.bin", "counts.raw", "two.mseed", "three.mseed3"}
ONLY_INTEGERS = {"counts.raw"}  # their writers get whole numbers that fit 16 bits
WITHOUT_SIGNATURE = {"bare.bin", "counts.raw", "archive.npz"}  # known only by their suffix
REFUSED_IF_CUT = {"archive.npz", "five.mat"}
# A logger appends to these, so a power cut can leave zeros at their end.
APPENDED_TO = {
    *("plain.csv", "toa5.dat", "labview.lvm", "bare.bin"),
    *("segments.tdms", "interleaved.tdms", "two.mseed", "three.mseed3"),
    *("gantner.udbf", "tob1.dat", "tob3.dat"),
}


def options_for(name, channels=4):
    """What the config must supply to read this file."""
    sample_type = {"bare.bin": "float32", "counts.raw": "int16"}.get(name)
    binary = {"binary": {"sample_type": sample_type, "channels": channels}} if sample_type else {}
    return {"sample_rate_hz": RATE_HZ, **binary} if name in WITHOUT_RATE else {}
