"""Having files surveyed in a child process."""

import json
from collections.abc import Callable, Mapping

from edgemon.config import Config
from edgemon.daemon.workers.analysis import ask_worker, error_in
from edgemon.errors import RecordError
from edgemon.records.windows.pieces import Piece, Survey


def survey_in_child(
    files: Mapping[str, Piece | None], config: Config, pause: Callable[[float], None]
) -> dict[str, Survey | RecordError]:
    """Survey the first of the files, each from the piece that is given, and as many more as take a few seconds.

    Raises `SetbackError` if the child gives no reply.
    """
    request = {
        "folder": str(config.input.directory),
        "input": config.input.reading_keys(),
        "slow_channels": config.environment.channels,
        "files": [(path, last and last.to_json()) for path, last in files.items()],
    }
    replies = ask_worker("edgemon.daemon.workers.survey_main", json.dumps(request), config, pause)
    return {
        path: error_in(reply) or Survey.from_json(reply["survey"])
        for path, reply in zip(files, replies, strict=True)
        if reply
    }
