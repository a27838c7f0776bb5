"""The long-running service: it finds records, has them analysed one by one, and hands the results to `monitoring/`.

- `startup` takes the lock and opens the database; `service` is the main loop.
- `scans` says when the inbox is scanned, and `watcher` only brings that forward.
- `silence` tells when the logger's records no longer get through.
- `jobs/` run on other threads. `jobs/analysis` works off the queue, with the steps in `intake/` and a child process
  from `workers/` for each record.
- `life_signs` and `systemd` serve the loop, and `checks` is what `edgemon check` runs.
"""
