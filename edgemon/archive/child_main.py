"""The process on a worker whose children each carry out one order. None of them opens the database."""

import importlib
import json
from pathlib import Path

from edgemon.archive.orders import Order, exact_version, installed_extras, unseen_file, wrong_program
from edgemon.errors import RecordError
from edgemon.monitoring.files import hash_content
from edgemon.support.memory import prepare_for_analysis
from edgemon.workers import analysis_main, survey_main
from edgemon.workers.forking import serve_forks
from edgemon.workers.process import failure_reply


def _load() -> None:
    prepare_for_analysis()
    importlib.import_module("edgemon.analysis.pipeline")
    exact_version()
    installed_extras()


def _answer(asked: bytes) -> str:
    order: Order = json.loads(asked)
    if fault := wrong_program(order):
        return json.dumps({"refusal": fault})
    if fault := unseen_file(order):
        return json.dumps({"unseen": fault})
    request = order["request"]
    try:
        content_hash = hash_content(Path(request["path"]), lambda: None).hex() if "path" in request else None
    except RecordError as error:
        return json.dumps({"answer": json.dumps(failure_reply(error))})
    answer = (survey_main if order["kind"] == "survey" else analysis_main).answer(json.dumps(request).encode())
    # The worker may have lost the share in the meantime, which must not count against the file.
    if fault := unseen_file(order):
        return json.dumps({"unseen": fault})
    return json.dumps({"answer": answer, "content_hash": content_hash})


if __name__ == "__main__":
    serve_forks(_answer, _load)
