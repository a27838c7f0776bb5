"""A record with known modes, and ways to cut it into a logger's files."""

import gzip
import itertools
from datetime import UTC, datetime, timedelta
from functools import cache

import numpy as np

from edgemon.records.options import ReadOptions
from edgemon.records.windows.folder import survey_paths
from edgemon.records.windows.joining import join
from tests.cases import RATE_HZ, ambient
from tests.writers import tdms_channel, write_segments

START = datetime(2026, 3, 1, tzinfo=UTC)
NAMES = [f"A{number}" for number in range(1, 9)]


@cache
def beam_record(seconds=300, seed=0, rate_hz=RATE_HZ):
    """Read-only, because it is shared."""
    samples = ambient(np.random.default_rng(seed), seconds, rate_hz=rate_hz).astype("f4")
    samples.flags.writeable = False
    return samples


def at(seconds):
    return START + timedelta(seconds=float(seconds))


def save(folder, samples, start_s, names=NAMES, *, unit="deck", kind="named", rate_hz=RATE_HZ, **more):
    """A file of the kind "named" has its start only in its name, to the second. The others state it exactly."""
    path = folder / f"{unit}_{at(start_s):%Y%m%d_%H%M%S}"
    path.parent.mkdir(parents=True, exist_ok=True)
    names = list(names)[: samples.shape[1]]
    if kind in ("named", "npz"):
        stated = {} if kind == "named" else {"start": at(start_s).isoformat()}
        with (path := path.with_suffix(".npz")).open("wb") as file:
            np.savez(file, fs=rate_hz, **dict(zip(names, samples.T, strict=True)), **stated, **more)
    elif kind == "tdms":
        columns = zip(names, samples.T, strict=True)
        write_segments(
            path := path.with_suffix(".tdms"),
            [tdms_channel(*each, rate_hz=rate_hz, start=at(start_s)) for each in columns],
        )
    else:
        text = (",".join(["time", *names]) + "\n" + csv_rows(samples, start_s, rate_hz)).encode()
        (path := path.with_suffix(f".{kind}")).write_bytes(gzip.compress(text, 1) if kind == "csv.gz" else text)
    return path


def csv_rows(samples, start_s, rate_hz=RATE_HZ):
    times = START.timestamp() + start_s + np.arange(len(samples)) / rate_hz
    return "".join(
        f"{time:.3f},{','.join(map(repr, row))}\n" for time, row in zip(times, samples.tolist(), strict=True)
    )


def save_minutes(folder, samples, first_s=0, names=NAMES, seconds=60, **how):
    rows = seconds * how.get("rate_hz", RATE_HZ)
    return [
        save(folder, samples[row : row + rows], first_s + row // rows * seconds, names, **how)
        for row in range(0, len(samples), rows)
    ]


def random_cuts(rng, samples, kinds, overlap=True):
    """The arguments of `save`, for pieces that cover the samples. Units change their channels half-way."""
    cuts, middle = [], int(rng.integers(len(samples) // 3, 2 * len(samples) // 3))
    for first, end in ((0, middle), (middle, len(samples))):
        order = rng.permutation(samples.shape[1])
        for unit, columns in enumerate(
            np.split(order, np.sort(rng.choice(range(1, len(order)), rng.integers(3), replace=False)))
        ):
            inner = first + 3 * RATE_HZ * np.sort(
                rng.choice(range(1, (end - first) // (3 * RATE_HZ) - 1), rng.integers(4), replace=False)
            )
            edges = [first, *(inner + rng.integers(RATE_HZ, size=len(inner))), end]
            for low, high in itertools.pairwise(edges):
                high += overlap * int(rng.choice([0, 0, 1, 30, 700]))
                names = [NAMES[column] for column in columns]
                cuts.append(
                    (
                        (samples[low:high, columns], low / RATE_HZ, names),
                        {"unit": f"u{unit}", "kind": str(rng.choice(kinds))},
                    )
                )
    return cuts


def joined(*paths, at_s=None, analysis_rate_hz=40, **options):
    """The joined record, and its samples."""
    options = ReadOptions(**options)
    at_s = None if at_s is None else START.timestamp() + at_s
    request, _ = survey_paths(paths, options, at_s).request(options.window_s, at_s)
    with join(request, options, analysis_rate_hz) as result:
        return result, np.concatenate(list(result.record.blocks))
