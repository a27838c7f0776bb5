"""What becomes of a result: it is stored, tracked and judged, and may raise an alarm. Start reading at `accept`.

The decisions are made here. `tracking/` and `diagnosis/` do the numerics, and `store/` reads and writes the rows.
Functions work inside their caller's transaction, and return `Notice`s for it to log or print after the commit.

- Before a result: `queue` says which file is next, `duplicates` whether it is new, and `files` looks at the inbox.
- After it: `sensors/`, `tracks`, `baseline` and `verdicts` with `shapes/`, then `alarms/` and `messages`.
- `references` holds what an engineer can do to the reference modes, and `false_references` points out doubtful ones.
- `rebuild` derives all again from the stored modes. For `edgemon retrack` it opens its own transactions.
- `status` says whether the monitor itself works, from the database and the daemon's `heartbeat`.
"""
