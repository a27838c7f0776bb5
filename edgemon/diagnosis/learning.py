"""Learning a baseline from a healthy period: the outline."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from edgemon.diagnosis.baseline import Baseline
from edgemon.diagnosis.climate import DAY_S
from edgemon.diagnosis.comparisons import LearntTime
from edgemon.diagnosis.evidence import ALARM_MARGIN
from edgemon.diagnosis.judging import evidence_of
from edgemon.diagnosis.latent_model import learn_latent_model
from edgemon.diagnosis.observations import Observations, most_repeats_by_chance, weights_of, without_repeats
from edgemon.diagnosis.period import HealthyPeriod
from edgemon.diagnosis.regression_model import cross_validated_fit, learn_regression_model
from edgemon.diagnosis.robust import median_of
from edgemon.diagnosis.thermometers import sound_readings, without_shifts
from edgemon.diagnosis.traffic import learn_traffic
from edgemon.diagnosis.views import Views
from edgemon.diagnosis.windows import Smoothing, Windows
from edgemon.errors import TooFewRecordsError
from edgemon.support.arrays import FloatArray

FEWEST_RECORDS = 12  # four windows of the shortest length
_FEWEST_FINDS = 8  # a mode's scatter cannot be told from fewer,
_LEAST_FOUND_SHARE = 0.05  # nor, in a long period, from a few rare occasions
_WINDOW_S = 2 * DAY_S  # the time in which damage should be caught; whole days cancel the sun's cycle
_FEWEST_WINDOWS = 12  # in the period; a short one gets shorter windows, or their scatter could not be measured
_SHORTEST_WINDOW = 3  # records, so that one mistracked value is outvoted
_HEALTHY_MARGIN = 1.1  # over the strongest softening in the healthy period, which must raise no alarm when it recurs,
_MOST_LIMIT_SCALE = 4.0  # unless it was so strong that the period can hardly have been healthy
_SUSTAINED_RECORDS = 3


def learn_baseline(data: Observations, thermometers: Sequence[str]) -> Baseline:
    """Learn both models from records that are taken to be healthy. Raises `TooFewRecordsError`."""
    most_repeats = most_repeats_by_chance(data.frequency_hz)
    frequency_hz = without_repeats(data.frequency_hz, most_repeats)
    finds = np.isfinite(frequency_hz).sum(axis=0)
    enough = finds >= max(_FEWEST_FINDS, _LEAST_FOUND_SHARE * len(data.times_s))
    step_s = float(np.median(np.diff(data.times_s))) if len(data.times_s) > 1 else 0
    if len(data.times_s) < FEWEST_RECORDS or not enough.any() or not step_s:
        raise TooFewRecordsError(
            f"a baseline needs {FEWEST_RECORDS} records at different times, and a mode that is tracked in "
            f"{_FEWEST_FINDS} of them; the period has {len(data.times_s)}"
        )
    centre_hz = np.where(enough, median_of(frequency_hz), np.nan)
    usual_std = median_of(data.relative_std())
    period = _healthy_period(data, np.log(frequency_hz / centre_hz), usual_std, step_s)

    environment = dict(data.environment) | {
        name: without_shifts(sound_readings(data.environment[name])) for name in thermometers
    }
    # Nights are both cool and quiet, so traffic is fitted to what temperature leaves, and then temperature again.
    first_fit = cross_validated_fit(period, environment, thermometers)
    unexplained = period.values
    if first_fit and np.isfinite(first_fit[0].residuals).sum() > np.isfinite(unexplained).sum() / 2:
        unexplained = first_fit[0].residuals
    if traffic := learn_traffic(data.times_s, step_s, unexplained, period.weights, data.rms):
        period = replace(period, values=period.values - traffic.effect(data.times_s, data.rms))
    baseline = Baseline(
        centre_hz,
        usual_std,
        most_repeats,
        LearntTime.of(data.times_s),
        period.span_s,
        period.smoothing,
        traffic,
        latent=learn_latent_model(period),
        measured=learn_regression_model(period, environment, thermometers),
    )
    return replace(baseline, limit_scale=_limit_scale(baseline, data))


def _limit_scale(baseline: Baseline, healthy: Observations) -> float:
    evidence = evidence_of(Views.of(baseline, healthy), 0, least_change=0)
    ratios = np.where(evidence.urgent, evidence.score / evidence.threshold, 0)
    sustained = sliding_window_view(ratios, _SUSTAINED_RECORDS).min(axis=1).max()
    return float(np.clip(_HEALTHY_MARGIN * sustained / ALARM_MARGIN, 1, _MOST_LIMIT_SCALE))


def _healthy_period(data: Observations, values: FloatArray, usual_std: FloatArray, step_s: float) -> HealthyPeriod:
    span_s = len(values) * step_s
    window_s = max(min(_WINDOW_S, span_s / _FEWEST_WINDOWS), _SHORTEST_WINDOW * step_s)
    windows = Windows.over(data.times_s, window_s)
    smoothing = Smoothing.learn(values, windows, window_s)
    weights = weights_of(data.relative_std(), usual_std, smoothing.jitter)
    return HealthyPeriod(data.times_s, values, weights, windows, smoothing, step_s, span_s)
