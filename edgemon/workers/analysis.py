"""Having one record analysed in a child process."""

import base64
import json
import logging
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from edgemon.analysis.results import RecordResult
from edgemon.config import Config
from edgemon.errors import RecordError, SetbackError
from edgemon.records.windows.pieces import Request
from edgemon.tracking.recovery import Guidance
from edgemon.workers.process import ChildError, ask_child

log = logging.getLogger(__name__)


def analyse_in_child(
    source: Path | Request, config: Config, guidance: Guidance | None, pause: Callable[[float], None]
) -> RecordResult:
    """Analyse a file or a window in a child process, or raise `RecordError`. `pause` raises at a stop."""
    request = json.dumps(analysis_request(source, config, guidance))
    return result_in(ask_worker("edgemon.workers.analysis_main", request, config, pause))


def analysis_request(source: Path | Request, config: Config, guidance: Guidance | None) -> dict[str, Any]:
    """What `analysis_main.answer` takes."""
    return {
        **({"path": str(source)} if isinstance(source, Path) else {"window": source.to_json()}),
        "input": config.input.reading_keys(),
        "settings": config.identification.model_dump(),
        "guidance": guidance and guidance.to_json(),
        "slow_channels": config.environment.channels,
        "with_diagram": config.report.recent_records > 0,
    }


def result_in(reply: dict[str, Any]) -> RecordResult:
    """Raises the `RecordError` that the reply may stand for."""
    if error := error_in(reply):
        raise error
    return replace(RecordResult.from_json(reply["result"]), diagram=base64.b64decode(reply["diagram"]) or None)


def ask_worker(module: str, request: str, config: Config, pause: Callable[[float], None]) -> Any:
    """The child's reply. Raises `SetbackError` if it gives none."""
    timeout_s = config.daemon.record_timeout_seconds
    try:
        return ask_child(module, request.encode(), timeout_s, pause)
    except (TimeoutError, ChildError) as error:
        raise setback_of(error, timeout_s) from None


def setback_of(error: TimeoutError | ChildError, timeout_s: float) -> SetbackError:
    if isinstance(error, TimeoutError):
        return SetbackError(f"the analysis took over {timeout_s:g} s; raise daemon.record_timeout_seconds")
    return SetbackError(f"the analysis {error}")


def error_in(reply: dict[str, Any]) -> RecordError | None:
    """The error that a `failure_reply` stands for."""
    if "traceback" in reply:
        log.debug("%s", reply["traceback"])
    return (SetbackError if reply["setback"] else RecordError)(reply["reason"]) if "reason" in reply else None
