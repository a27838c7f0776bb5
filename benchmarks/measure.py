"""Timing whole processes, and scoring the modes that they report."""

import argparse
import json
import os
import platform
import select
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import psutil
from scipy.optimize import linear_sum_assignment

import edgemon

HERE = Path(__file__).parent
EDGEMON = [sys.executable, "-m", "edgemon"]


def argument_parser(description, *, with_summary=False):
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    if with_summary:
        parser.add_argument("--summary", type=Path, metavar="FILE", help="also write the closing summary to this file")
    return parser


def conclude(lines, summary_file):
    """Prints a benchmark's main figures, and keeps them for the end of `make benchmark`."""
    text = "".join(f"{line}\n" for line in lines)
    print(f"\n{text}", end="")
    if summary_file:
        summary_file.parent.mkdir(parents=True, exist_ok=True)
        summary_file.write_text(text, encoding="utf-8")


def describe_machine():
    return f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}, numpy {np.__version__}"


@dataclass(frozen=True)
class Run:
    seconds: float
    megabytes: float
    scratch_megabytes: float
    output: str

    @property
    def result(self):
        return json.loads(self.output)


def measure(*command):
    """Wall time, and the largest sums of the peak memory and of the scratch files of processes that run together."""
    peaks, known_ids = np.zeros(2), None
    with tempfile.TemporaryFile() as output, tempfile.TemporaryFile() as errors:
        start = time.perf_counter()
        with psutil.Popen(list(map(str, command)), stdout=output, stderr=errors) as process:
            with open(os.pidfd_open(process.pid)) as ended:  # noqa: PTH123
                while not select.select([ended], [], [], 0.05)[0]:
                    with suppress(psutil.Error, OSError, IndexError):
                        # Looking for children every time would take a tenth of a core from what is measured.
                        if (all_ids := psutil.pids()) != known_ids:
                            running, known_ids = (process, *process.children(recursive=True)), all_ids
                        peaks = np.maximum(peaks, sum(bytes_in_use(Path(f"/proc/{each.pid}")) for each in running))
            seconds = time.perf_counter() - start
        output.seek(0)
        errors.seek(0)
        if process.returncode:
            raise subprocess.SubprocessError(f"{command} failed:\n{errors.read().decode()}")
        return Run(seconds, *peaks / 1e6, output.read().decode())


def bytes_in_use(process):
    """A process's peak resident memory, and the size of the files without a name that it has open."""
    memory = 1024 * int((process / "status").read_text().split("VmHWM:")[1].split()[0])
    files = [each.stat() for each in (process / "fd").iterdir() if int(each.name) > 2]
    return np.array([memory, sum(each.st_size for each in files if not each.st_nlink)])


def identify(path, *flags):
    return measure(*EDGEMON, "identify", path, "--rate", 125, "--json", *flags)


def median_seconds(runs):
    return float(np.median([run.seconds for run in runs]))


def peak_megabytes(runs):
    return max(run.megabytes for run in runs)


def modes_from_json(result):
    return [
        edgemon.Mode(
            mode["frequency_hz"],
            mode["damping_ratio"],
            np.array(mode["shape_real"], float) + 1j * np.array(mode["shape_imag"], float),
            support=1,
            frequency_std_hz=mode.get("frequency_std_hz"),
            damping_std=mode.get("damping_std"),
            firm=mode.get("firm", True),
        )
        for mode in result["modes"]
    ]


@dataclass
class Score:
    """Counts the true modes that are found, and the reported ones that are false.

    A true mode is found if a reported one lies within 5 % of it with a MAC of 0.85 or more. Matching is one to one, so
    a mode that is reported twice counts as false once.
    """

    wanted: int = 0
    reported: int = 0
    false: int = 0
    firm: int = 0
    found_firm: int = 0
    false_firm: int = 0
    errors: list = field(default_factory=list)  # for each wanted mode found: relative, in frequency and damping
    covered: list = field(default_factory=list)  # the same: whether two standard deviations cover the error

    def add(self, modes, frequency_hz, damping_ratio, shapes, wanted=None):
        wanted = np.ones(len(frequency_hz), bool) if wanted is None else wanted
        away = np.abs(np.array([mode.frequency_hz for mode in modes])[:, None] / frequency_hz - 1)
        mac = np.array([[edgemon.mac(mode.shape, shape) for shape in shapes] for mode in modes]).reshape(away.shape)
        allowed = (away <= 0.05) & (mac >= 0.85)
        pairs = zip(*linear_sum_assignment(np.where(allowed, away + 1 - mac, 1e3)), strict=True)
        matched = [(modes[row], true) for row, true in pairs if allowed[row, true]]
        self.wanted += int(wanted.sum())
        self.reported += len(modes)
        self.false += len(modes) - len(matched)
        firm = sum(mode.firm for mode in modes)
        self.firm += firm
        self.found_firm += sum(mode.firm and wanted[true] for mode, true in matched)
        self.false_firm += firm - sum(mode.firm for mode, _ in matched)
        for mode, true in matched:
            if wanted[true]:
                truth = np.array([frequency_hz[true], damping_ratio[true]])
                error = np.abs([mode.frequency_hz, mode.damping_ratio] - truth)
                self.errors.append(error / truth)
                if mode.damping_std:
                    self.covered.append(error <= 2 * np.array([mode.frequency_std_hz, mode.damping_std]))
        return self

    def add_viaduct(self, modes, truth):
        return self.add(modes, truth["frequency_hz"], truth["damping_ratio"], truth["shapes"].T, truth["listed"])

    def __str__(self):
        text = f"found {len(self.errors)}/{self.wanted} ({len(self.errors) / self.wanted:.1%})"
        text += f", false {self.false}/{self.reported} ({self.false / max(self.reported, 1):.1%})"
        text += f", found firm {self.found_firm} ({self.found_firm / self.wanted:.1%})"
        text += f", false firm {self.false_firm}/{self.firm} ({self.false_firm / max(self.firm, 1):.1%})"
        if self.errors:
            text += ", median errors {:.3%} in frequency and {:.1%} in damping".format(*np.median(self.errors, axis=0))
        if self.covered:
            text += ", covered {:.1%} and {:.1%}".format(*np.mean(self.covered, axis=0))
        return text
