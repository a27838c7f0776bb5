"""The sample rate that a column of times implies, and whether the column keeps to it."""

import numpy as np

from edgemon.arrays import FloatArray
from edgemon.errors import RecordError

_MAX_RATE_DRIFT = 5e-4


class Timeline:
    """Fitted to the opening times; `follow` must then see every time, the opening ones too, in order."""

    def __init__(self, opening_s: FloatArray) -> None:
        _require_finite(opening_s, 0)
        steps = np.diff(opening_s)
        if not np.any(steps > 0):
            raise RecordError("the time column does not advance, so it gives no sample rate")
        # Loggers round their times, so one difference is not the period: fit a line, to the ticks if times repeat.
        ticks = np.flatnonzero(steps) + 1
        rows = ticks if len(ticks) > 1 else np.arange(len(opening_s))
        self._period_s = float(np.polyfit(rows, opening_s[rows] - opening_s[0], 1)[0])
        typical_s = float(np.median(steps[steps > 0]))
        # Without repeats, a step of two periods is a lost sample. With them, a step is one tick of the clock.
        self._longest_step_s = 1.75 * typical_s
        self._check_steps(opening_s, 0)
        self.rate_hz = float(f"{1 / self._period_s:.7g}")
        self._first_s = float(opening_s[0])
        self._latest_s = opening_s[:0]
        self._rows = 0

    def follow(self, times_s: FloatArray) -> None:
        _require_finite(times_s, self._rows)
        self._check_steps(np.concatenate([self._latest_s, times_s]), self._rows - len(self._latest_s))
        self._latest_s = times_s[-1:]
        self._rows += len(times_s)

    def finish(self) -> None:
        span_s, expected_s = float(self._latest_s[0]) - self._first_s, (self._rows - 1) * self._period_s
        if abs(span_s - expected_s) > _MAX_RATE_DRIFT * span_s + self._longest_step_s:
            raise RecordError(
                f"the sample rate is not steady: {self.rate_hz:g} Hz at the start, "
                f"but {(self._rows - 1) / span_s:g} Hz over the whole file"
            )

    def _check_steps(self, times_s: FloatArray, first_row: int) -> None:
        steps = np.diff(times_s)
        wrong = np.flatnonzero((steps < 0) | (steps > self._longest_step_s))
        if len(wrong):
            raise RecordError(
                f"the time column jumps by {steps[wrong[0]]:g} s after data row {first_row + wrong[0] + 1}; "
                "samples must be evenly spaced, without gaps"
            )


def _require_finite(times_s: FloatArray, first_row: int) -> None:
    missing = np.flatnonzero(~np.isfinite(times_s))
    if len(missing):
        raise RecordError(f"the time is missing in data row {first_row + missing[0] + 1}")
