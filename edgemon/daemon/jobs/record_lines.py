"""The journal's lines for a record that was accepted."""

import logging

from edgemon.analysis.notes import subject_of
from edgemon.intake.context import log_notices
from edgemon.intake.troubles import Troubles
from edgemon.monitoring.accept import Accepted
from edgemon.monitoring.outcomes import Analysed
from edgemon.support.text import counted, format_duration

log = logging.getLogger(__name__)


class RecordLogger:
    def __init__(self, troubles: Troubles) -> None:
        self._troubles = troubles
        self._previous_warnings: set[str] = set()

    def accepted(self, record: Analysed, accepted: Accepted, elapsed_s: float) -> None:
        if accepted.judging_fault:
            self._troubles.begin("judging", accepted.judging_fault, logging.ERROR)
        else:
            self._troubles.end("judging", "records are judged again")
        log.info("%s: %s", record.entry.file, _summary(record, accepted, elapsed_s))
        log_notices(accepted.notices)
        # What held for the previous record too has been said; every record's own list is in the database.
        warnings = _warnings(record, accepted)
        for warning in warnings:
            level = logging.DEBUG if subject_of(warning) in self._previous_warnings else logging.WARNING
            log.log(level, "%s: %s", record.entry.file, warning)
        self._previous_warnings = set(map(subject_of, warnings))


def _summary(record: Analysed, accepted: Accepted, elapsed_s: float) -> str:
    found, tracked = record.result.identification, accepted.tracked
    remarks = {
        f"from {counted(len(record.result.files), 'file')}": record.result.files,
        f"{tracked.guided} guided": tracked.guided,
        "now the reference modes": tracked.gave_first_references,
        "replaces an earlier result": accepted.replaces_earlier,
        "a new record under a used name": accepted.reuses_name,
    }
    return (
        f"{format_duration(found.duration_s)} record analysed in {format_duration(elapsed_s)}, "
        f"{counted(len(found.modes), 'mode')} found, tracked {tracked.matched} of {tracked.references}"
    ) + "".join(f" ({remark})" for remark, applies in remarks.items() if applies)


def _warnings(record: Analysed, accepted: Accepted) -> list[str]:
    found = record.result.identification
    warnings = [
        f"channel {each.name} left out ({each.reason}); check its sensor and cable" for each in found.excluded_channels
    ]
    warnings += found.notes
    if not found.modes and not accepted.tracked.matched:
        warnings.append("no mode found; if this persists, check the sensors and try `edgemon identify` on the file")
    elif not accepted.tracked.matched and not any(mode.firm for mode in found.modes):
        warnings.append("no firm mode found; if this persists, try `edgemon identify` on the file")
    elif not accepted.tracked.matched:
        warnings.append("no mode matches a reference; check the sample rate, and that the channels are the same")
    return warnings
