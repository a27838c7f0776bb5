"""Having files surveyed in a child process."""

import json
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from edgemon.config import Config
from edgemon.errors import RecordError
from edgemon.records.windows.pieces import Piece, Survey
from edgemon.workers.analysis import ask_worker, error_in


def survey_in_child(
    files: Mapping[str, Piece | None], config: Config, pause: Callable[[float], None]
) -> dict[str, Survey | RecordError]:
    """Survey the first of the files, each from the piece that is given, and as many more as take a few seconds.

    Raises `SetbackError` if the child gives no reply.
    """
    request = json.dumps(survey_request(files, config))
    return surveys_in(ask_worker("edgemon.workers.survey_main", request, config, pause), files)


def survey_request(files: Mapping[str, Piece | None], config: Config) -> dict[str, Any]:
    """What `survey_main.answer` takes."""
    return {
        "folder": str(config.input.directory),
        "input": config.input.reading_keys(),
        "slow_channels": config.environment.channels,
        "files": [(path, last and last.to_json()) for path, last in files.items()],
    }


def surveys_in(replies: list[dict[str, Any] | None], paths: Iterable[str]) -> dict[str, Survey | RecordError]:
    return {
        path: error_in(reply) or Survey.from_json(reply["survey"])
        for path, reply in zip(paths, replies, strict=True)
        if reply
    }
