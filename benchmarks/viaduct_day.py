"""Modes found and false over the 12 records of a simulated day, with and without tones.

The preset's constants were chosen on seeds 0 to 6, so judge it on others.
"""

import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np
from measure import HERE, Score, describe_machine, identify, load_viaduct, measure, modes_from_json, parser_with_viaduct


def main():
    parser = parser_with_viaduct(__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[101, 102, 103])
    parser.add_argument("--records", type=int, nargs="+", default=range(12), help="0 is 14:00, 6 is 02:00")
    parser.add_argument("--tones", choices=["without", "with"], nargs="+", default=["without", "with"])
    parser.add_argument("--published", action="store_true", help="also the published preset")
    parser.add_argument("--pyoma2", metavar="PYTHON", help="also pyOMA2, with a Python that has pyOMA_2 installed")
    options = parser.parse_args()
    viaduct = load_viaduct(options.viaduct)
    methods = {"auto": identify}
    if options.published:
        methods["published"] = lambda path: identify(path, "--preset", "published")
    if options.pyoma2:
        methods["pyOMA2"] = lambda path: measure(options.pyoma2, HERE / "peer_pyoma2.py", path)

    print(describe_machine())
    scores, runs = defaultdict(Score), defaultdict(list)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "record.npy"
        for seed in options.seeds:
            for tones in options.tones:
                for index in options.records:
                    _, samples, truth = viaduct.record(viaduct.build(seed), seed, index, tones=tones == "with")
                    np.save(path, samples)
                    for name, method in methods.items():
                        run = method(path)
                        for label in (f"{name}, {tones} tones, seed {seed}", f"{name}, {tones} tones, all seeds"):
                            scores[label].add_viaduct(modes_from_json(run.result), truth)
                            runs[label].append(run)
    for label, score in sorted(scores.items()):
        seconds, megabytes = np.median([run.seconds for run in runs[label]]), max(run.megabytes for run in runs[label])
        tones_hz = [round(tone, 2) for run in runs[label] for tone in run.result.get("tones_hz", [])]
        tones = {tone: tones_hz.count(tone) for tone in sorted(set(tones_hz))}
        print(f"{label:38} {seconds:5.1f} s {megabytes:5.0f} MB  {score}, tones {tones}")


if __name__ == "__main__":
    main()
