"""`edgemon reprocess`: the daemon's work on a whole archive, with the analyses spread over a Dask cluster.

- `site` is the outline of one site's run, and `finding` puts its files in the queue.
- `line` keeps the records that are under way in order of time, and `writer` stores them. Their `context` keeps
  the run's state, and sends no messages.
- `connection` reaches Dask, and `cluster` gives `orders` to its workers. There `task` has a child of `child_main`
  carry each one out.

The steps that the daemon shares are in `intake/`, `workers/` and `monitoring/accept`.
"""
