"""The child process that analyses one record."""

import base64
import json
from functools import partial
from pathlib import Path

from edgemon.support.memory import prepare_for_analysis
from edgemon.workers.process import failure_reply, serve


def answer(asked: bytes) -> str:
    from edgemon.analysis.pipeline import analyse_file, analyse_pieces
    from edgemon.analysis.settings import Settings
    from edgemon.records.options import ReadOptions
    from edgemon.records.windows.pieces import Request
    from edgemon.tracking.recovery import Guidance

    request = json.loads(asked)
    analyse = (
        partial(analyse_file, Path(request["path"]))
        if "path" in request
        else partial(analyse_pieces, Request.from_json(request["window"]))
    )
    try:
        result = analyse(
            ReadOptions(**request["input"]),
            Settings(**request["settings"]),
            guidance=request["guidance"] and Guidance.from_json(request["guidance"]),
            slow_channels=request["slow_channels"],
            with_diagram=request["with_diagram"],
        )
        diagram = base64.b64encode(result.diagram or b"").decode()
        return json.dumps({"result": result.to_json(), "diagram": diagram}, allow_nan=False)
    except Exception as error:
        return json.dumps(failure_reply(error))


if __name__ == "__main__":
    prepare_for_analysis()
    serve(answer)
