"""The child process that writes the report. It replies with what went wrong, or null."""

import json
import os
import pickle

from edgemon.errors import EdgemonError
from edgemon.workers.process import serve

_NICENESS = 5  # the analysis comes first


def _report(asked: bytes) -> str:
    os.nice(_NICENESS)
    from edgemon.outputs.report.site import write_report

    config = pickle.loads(asked)  # the daemon's own, as the file may have been edited since
    try:
        fault = write_report(config, config.report_folder).fault
    except (EdgemonError, OSError) as error:
        return json.dumps(f"the report cannot be refreshed: {error}")
    return json.dumps(fault and f"the report shows shapes by channel only: {fault}")


if __name__ == "__main__":
    serve(_report)
