"""Failures that a user can act on. Their messages name the cause and are shown without a traceback."""


class EdgemonError(Exception):
    """Base of every error that edgemon raises on purpose."""


class ConfigError(EdgemonError):
    """The config file, or a file that it names, cannot be used."""


class RecordError(EdgemonError):
    """A record cannot be read or analysed."""


class TooFewRecordsError(EdgemonError):
    """A period holds too few tracked records to learn a baseline from."""


class StoreError(EdgemonError):
    """The database cannot be opened, read or written."""


class BrokerError(EdgemonError):
    """The MQTT broker cannot be reached, or refuses us."""


class ClusterError(EdgemonError):
    """The Dask scheduler cannot be reached, or has no workers."""


class NoWorkerError(EdgemonError):
    """None of the cluster's workers is fit to analyse this site's records."""


class ReportError(EdgemonError):
    """The report cannot be written where it should go."""


class SetbackError(RecordError):
    """The analysis failed for a cause that may lie with the machine and not the file, so it is tried again."""


class StoreUnavailableError(StoreError):
    """The database is locked, or its disk is full or failing. That may pass."""


class StoreDamagedError(StoreError):
    """The database must be restored. Nothing more may be written to it."""
