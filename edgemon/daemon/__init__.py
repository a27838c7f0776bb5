"""The long-running service: it finds records, has them analysed one by one, and hands the results to `monitoring/`.

- `startup` takes the lock and opens the database; `service` is the main loop.
- `inbox` finds the files that have settled, with `listing` and `known_files`. `scans` says when, and `watcher` only
  brings that forward.
- `unreadable` and `silence` tell when the logger's records no longer get through.
- `jobs/` run on other threads and share a `context`. `jobs/analysis` works off the queue. With windows, it has
  `jobs/surveys` take the turn of a file, and `jobs/windows` that of a window.
- `workers/` are the child processes that survey files, analyse a record and write the report.
- `life_signs`, `systemd`, `troubles` and `wakeup` serve the loop, and `checks` is what `edgemon check` runs.
"""
