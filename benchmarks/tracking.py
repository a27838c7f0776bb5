"""A day of viaduct records through the real daemon, and guided recovery on noise alone."""

import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
import viaduct
from measure import HERE, argument_parser, conclude, measure

from edgemon.conditioning.signals import Signals
from edgemon.oma.shapes import mac_matrix
from edgemon.tracking.matching import Tolerances
from edgemon.tracking.recovery import Guidance, recover_missed
from edgemon.tracking.references import Reference

sys.path.insert(0, str(HERE.parent))
from tests.helpers import EDGEMON, Site

ENTRIES = """SELECT file, mode, frequency_hz, frequency_std_hz, method, shape
             FROM tracked_modes JOIN mode_shapes USING (mode_id)"""


def day(seed, first, records):
    """Returns the counts of tracked and wrong entries, and the peak memory of the daemon and its worker in MB.

    An entry belongs to the true mode within 6 % whose shape is most like its own, if their MAC is 0.5 or more. A track
    belongs to the same mode as most of its entries. An entry is wrong if it belongs to another mode, or to none.
    """
    bridge, truths, peak_mb = viaduct.build(seed), {}, 0
    with tempfile.TemporaryDirectory() as folder:
        site = Site(Path(folder))
        site.configure(input={"settle_seconds": 0})
        for index in range(first, first + records):
            start, samples, truth = viaduct.record(bridge, seed, index)
            path = site.drop(f"viaduct_{start:%Y%m%d_%H%M%S}.npy", samples)
            truths[path.name] = truth
            peak_mb = max(peak_mb, measure(*EDGEMON, "run", "--once", "--config", site.config).megabytes)
            path.unlink()
        rows = site.query(ENTRIES)
    belongs = []
    for file, _, frequency_hz, _, _, shape in rows:
        near = np.abs(truths[file]["frequency_hz"] / frequency_hz - 1) <= 0.06
        mac = mac_matrix(np.frombuffer(shape, "<c8")[None], truths[file]["shapes"].T)[0] * near
        belongs.append(int(mac.argmax()) if mac.max() >= 0.5 else None)
    votes = Counter((row[1], true) for row, true in zip(rows, belongs, strict=True))
    owner = {name: true for (name, true), _ in reversed(votes.most_common())}
    counts, good = Counter(entries=len(rows), wanted=len(viaduct.LISTED_MODES) * len(truths)), set()
    for (file, name, frequency_hz, deviation_hz, method, _), true in zip(rows, belongs, strict=True):
        if true is None or true != owner[name]:
            counts["wrong"] += 1
            continue
        error_hz = abs(frequency_hz - truths[file]["frequency_hz"][true])
        if bridge.listed[true] and error_hz <= 0.02 * truths[file]["frequency_hz"][true] and (file, true) not in good:
            good.add((file, true))
            counts[method] += 1
        counts.update(recovered=method == "guided", covered=method == "guided" and error_hz <= 2 * deviation_hz)
    return counts, peak_mb


def describe(counts):
    tracked, wanted = counts["blind"] + counts["guided"], counts["wanted"]
    text = f"tracked {tracked}/{wanted} ({tracked / wanted:.1%}; blind {counts['blind'] / wanted:.1%}), "
    text += f"wrong {counts['wrong']}/{counts['entries']} ({counts['wrong'] / counts['entries']:.2%}), "
    return f"{text}guided within two deviations {counts['covered']}/{counts['recovered']}"


def noise_alone(seed, records):
    """Half an hour of white, or of red and bursty, noise; every mode of the viaduct below 19 Hz is looked for."""
    bridge, rng, accepted = viaduct.build(seed), np.random.default_rng(seed), 0
    channels = tuple(map(str, range(114)))
    known = [
        Reference(str(at), hz, channels, bridge.shapes[:, at] + 0j, bridge.damping_ratio[at])
        for at, hz in enumerate(bridge.frequency_hz)
        if hz < 19
    ]
    guidance = Guidance(known, [each.frequency_hz for each in known], [True] * len(known), Tolerances())
    for record in range(records):
        samples = rng.standard_normal((72_000, 114), np.float32)
        if record % 2:
            samples = (samples + 0.8 * np.roll(samples, 1, axis=0)) * rng.lognormal(0, 0.7, 180).repeat(400)[:, None]
        signals = Signals(samples.astype(np.float32), np.ones(72_000, bool), 40)
        accepted += len(recover_missed(guidance, [], channels, signals, 19.3, ()))
    print(f"noise alone: {accepted} of {records * len(known)} tries accepted", flush=True)


def main():
    parser = argument_parser(__doc__, with_summary=True)
    parser.add_argument("--seeds", type=int, nargs="*", default=[101, 102, 103])
    parser.add_argument("--first", type=int, default=0, help="the first record: 0 is at 14:00, 6 at 02:00")
    parser.add_argument("--records", type=int, default=12, help="for each seed")
    parser.add_argument("--noise-records", type=int, default=20, help="0 leaves out the trial on noise")
    options = parser.parse_args()
    total = Counter()
    if options.noise_records:
        noise_alone(104, options.noise_records)
    for seed in options.seeds:
        counts, peak_mb = day(seed, options.first, options.records)
        print(f"seed {seed}: {describe(counts)}; daemon and worker {peak_mb:.0f} MB", flush=True)
        total += counts
    if total:
        conclude([f"Tracking, {options.records * len(options.seeds)} records: {describe(total)}"], options.summary)


if __name__ == "__main__":
    main()
