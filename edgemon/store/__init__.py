"""The SQLite database: rows in, rows out. What is stored, and when, is decided in `monitoring/`.

- `tables` describes the tables, `migrations/` makes them and the public views, and `sqlite/` looks after the file.
- A module for each kind of row reads and writes it: `ledger`, `results`, `tracks`, `baselines`, `shapes`, ...
- `drafts` lets one connection derive rows anew that no other sees, and puts them in place at once.
- `queries`, `arrivals`, `history` and `recent` only read, for `status`, the report and the messages.
"""
