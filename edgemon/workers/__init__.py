"""Child processes, in which a crash, a hang or a lack of memory costs one job and not the daemon.

`process` starts one and waits for its reply, and `forking` does so faster for many in a row. Each `*_main` module is a
child's program. The worker that analyses a record never opens the database.
"""
