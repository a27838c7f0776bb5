"""The real daemon, killed 200 times during a backlog (`kills`), or fed 1,000 small records (`records`)."""

import argparse
import sys
import tempfile
import time
from pathlib import Path

import psutil
from measure import HERE

sys.path.insert(0, str(HERE.parent))
from tests.helpers import Site, small_record, wait_for
from tests.kills import fill_backlog, kill_at_random


def kills(folder, count):
    sites = []
    for name in ("calm", "killed"):
        (folder / name).mkdir()
        sites.append(Site(folder / name))
        fill_backlog(sites[-1], count // 2)
    calm, killed = sites
    calm.run_once(timeout=None)
    met_work, met_worker = kill_at_random(killed, count, seed=1)
    done = list(killed.statuses().values()).count("done")
    killed.run_once(timeout=None)
    print(f"{count} kills: {met_work} with work left, {met_worker} with a worker, none left behind")
    print(f"{done} of {list(calm.statuses().values()).count('done')} records were stored between kills")
    if killed.results() != calm.results():
        sys.exit("the results DIFFER from those of the undisturbed run")
    print("the results equal those of the undisturbed run")


def records(folder, count):
    site = Site(folder)
    site.configure(input={"settle_seconds": 0.1})
    site.start()
    try:
        daemon = psutil.Process(site.daemon.pid)
        for first in range(0, count, batch := count // 10):
            for number in range(first, first + batch):
                site.drop(f"{number}.npy", small_record.__wrapped__(number, 60))
            wait_for(lambda first=first: site.log().count("record analysed") == first + batch, timeout_s=3600)
            time.sleep(1)
            memory_mb, files, threads = daemon.memory_info().rss / 1e6, daemon.num_fds(), daemon.num_threads()
            print(f"{first + batch:5} records {memory_mb:6.1f} MB {files:3} files {threads} threads")
    finally:
        site.stop()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trial", choices=["kills", "records"])
    parser.add_argument("--count", type=int, help="default: 200 kills, or 1000 records")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        trial, default = {"kills": (kills, 200), "records": (records, 1000)}[options.trial]
        trial(Path(folder), options.count or default)


if __name__ == "__main__":
    main()
