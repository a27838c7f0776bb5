"""The child process that surveys some files."""

import json
import time
from pathlib import Path

from edgemon.daemon.workers.process import failure_reply, serve

_ENOUGH_S = 20  # so that a kill loses little, and windows need not wait for a whole backlog


def _survey(asked: bytes) -> str:
    from edgemon.records.options import ReadOptions
    from edgemon.records.windows.pieces import Piece
    from edgemon.records.windows.survey import survey_file

    request, began_s = json.loads(asked), time.monotonic()
    options = ReadOptions(**request["input"]).without_channels(request["slow_channels"])
    replies: list[object] = []
    for path, last in request["files"]:
        try:
            survey = survey_file(Path(request["folder"], path), path, options, last and Piece.from_json(last))
            replies.append({"survey": survey.to_json()})
        except Exception as error:
            replies.append(failure_reply(error))
        if time.monotonic() - began_s > _ENOUGH_S:
            break
    return json.dumps(replies)


if __name__ == "__main__":
    serve(_survey)
