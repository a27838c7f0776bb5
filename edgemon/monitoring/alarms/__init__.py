"""Alarms, with a module for each cause that says when one is open. `lifecycle` does the rest for all of them.

To add a kind:

1. Name it in `lifecycle.AlarmKind`.
2. Give it a module here whose `update_alarms` calls `lifecycle.set_open`; `silence.py` is the shortest example.
   What it needs of the latest records comes from `store.results.latest_arrivals`, which can be given more columns.
3. Call that from `accept.accept_record` if a record decides it, or from the daemon's `service.py` if the clock does.
4. Describe it under "Alarms" in `docs/monitoring.md`.

The journal, `status`, `alarm_log`, the report, notifications, MQTT and the metrics then show it, with no migration.
"""
