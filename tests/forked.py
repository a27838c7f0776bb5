"""`edgemon run --once` in a process that is forked from one which has loaded all modules.

It analyses each record itself. That spares a second for the start, and nearly as much for each record, in the tests
that are about what becomes of the results. The tests of the daemon's processes start it afresh.
"""

import json
import multiprocessing
import os
import sys
import tempfile
from pathlib import Path

_PROCESSES = multiprocessing.get_context("forkserver")
_PROCESSES.set_forkserver_preload(
    ["edgemon.cli", "edgemon.daemon.startup", "edgemon.analysis.pipeline", "edgemon.oma.guided.search"]
)


def run_once(config, timeout_s=200):
    """Returns the exit status and the log."""
    with tempfile.NamedTemporaryFile() as log:
        daemon = _PROCESSES.Process(target=_run, args=(str(config), log.name, dict(os.environ)))
        daemon.start()
        daemon.join(timeout_s)
        daemon.kill()
        return daemon.exitcode, Path(log.name).read_text()


def _run(config, log, environment):
    from edgemon.cli import main
    from edgemon.workers import analysis, analysis_main, survey_main

    os.environ.clear()
    os.environ.update(environment)
    os.dup2(os.open(log, os.O_WRONLY), 2)
    answers = {analysis_main.__name__: analysis_main.answer, survey_main.__name__: survey_main.answer}
    analysis.ask_child = lambda module, request, timeout_s, pause: json.loads(answers[module](request))
    sys.exit(main(["run", "--once", "--config", config]))
