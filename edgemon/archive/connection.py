"""Starting local Dask workers, or connecting to a scheduler."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import dask
from distributed import Client, Scheduler, SpecCluster, Worker
from distributed.comm import inproc

from edgemon.errors import ClusterError

_LOOPBACK = "127.0.0.1"
# Dask always serves HTTP, and would watch itself a hundred times a second for its dashboard.
_LOCAL_SETTINGS = {
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.scheduler.worker-ttl": None,
    "distributed.comm.require-encryption": False,
}


@contextmanager
def local_client(workers: int) -> Iterator[Client]:
    """The workers are threads of this process, as each only waits for a child process.

    So no port takes orders, with which another user of the machine could run code, and no process outlives a kill.
    """
    inproc.global_manager._ip = _LOOPBACK  # or Dask looks up the route to a public server, for a mere name
    options = {"protocol": "inproc://", "dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"}
    worker = {"cls": Worker, "options": options | {"nthreads": 1, "memory_limit": 0}}
    with (
        dask.config.set(_LOCAL_SETTINGS),
        _without_dask_log(),
        SpecCluster(dict.fromkeys(range(workers), worker), {"cls": Scheduler, "options": options}) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@contextmanager
def remote_client(address: str) -> Iterator[Client]:
    """Dask takes the certificates for a `tls://` address from its own configuration."""
    with ExitStack() as held:
        held.enter_context(_without_dask_log())
        try:
            client = held.enter_context(Client(address, set_as_default=False))
        except Exception as error:  # a bad address, certificate or version each have types of their own
            cause = f" ({error.__cause__})" if error.__cause__ else ""
            raise ClusterError(f"cannot connect to the scheduler {address}: {error}{cause}") from None
        yield client


@contextmanager
def _without_dask_log() -> Iterator[None]:
    """What matters of it is said in edgemon's own words."""
    logger = logging.getLogger("distributed")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)
