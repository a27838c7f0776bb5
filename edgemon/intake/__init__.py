"""The way of a file from the inbox through the queue, which the daemon and `edgemon reprocess` share.

- `preparation` readies the database for a run. Its jobs share a `context`, which notes `troubles`.
- `inbox` finds the files that have settled, with `listing`, `known_files` and `unreadable`.
- `attempts` is what comes before and after the analysis of a file or a window, and `turns` records how an attempt
  without a result has ended. With windows, `surveys` takes the turn of a file.
- `environment_file` reads the readings, and `wakeup` is what a main loop sleeps on.
- `reprocessing` is what a run of `edgemon reprocess` leaves beside the database, for the daemon and for its next run.
"""
