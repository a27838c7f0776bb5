"""The child process that surveys some files."""

import json
import time
from pathlib import Path

from edgemon.support.processes import map_on_cores
from edgemon.workers.process import failure_reply, serve

_ENOUGH_S = 20  # so that a kill loses little, and windows need not wait for a whole backlog


def answer(asked: bytes) -> str:
    from edgemon.records.options import ReadOptions
    from edgemon.records.windows.pieces import Piece
    from edgemon.records.windows.survey import FILES_WORTH_A_PROCESS, survey_file

    request, began_s = json.loads(asked), time.monotonic()
    options = ReadOptions(**request["input"]).without_channels(request["slow_channels"])

    def reply(at: int) -> dict[str, object] | None:
        path, last = request["files"][at]
        if at and time.monotonic() - began_s > _ENOUGH_S:
            return None
        try:
            survey = survey_file(Path(request["folder"], path), path, options, last and Piece.from_json(last))
            return {"survey": survey.to_json()}
        except Exception as error:
            return failure_reply(error)

    return json.dumps(map_on_cores(reply, range(len(request["files"])), FILES_WORTH_A_PROCESS))


if __name__ == "__main__":
    serve(answer)
