"""The times at which a train is on the bridge. They are left out, and the free decay that follows them is kept.

The method needs a load that is unrelated to the motion before it. A train's evenly spaced axles repeat their load from
coach to coach, which gives peaks that are no modes and shifts those that are. A lorry is as sudden, but does not repeat
itself, and on a quiet road it is all that shakes the weak modes. So a burst of load counts only if it is periodic.
"""

import numpy as np

from edgemon.conditioning.principal import principal_signals
from edgemon.conditioning.signals import Signals, Stretch, runs
from edgemon.conditioning.smoothing import moving_mean
from edgemon.oma.automatic.levelling import PREDICTED_CHANNELS, mean_squares, prediction_errors
from edgemon.support.arrays import FloatArray

_SMOOTHING_S = 0.5  # to either side
_BURST = 3  # times the median power of the load
_COACH_S = (0.25, 2.0)  # the time in which one coach passes: from 20 m at 290 km/h to 26 m at 47 km/h
_SHORTEST_PASSAGE_S = 5  # with the smoothing; a lorry's few axles repeat too, but briefly
_FEWEST_COACHES = 4
_FEWEST_SAMPLES_PER_COACH = 4
_MIN_REPETITION = 0.2  # the load's correlation with itself one coach later
_MIN_DEVIATIONS = 5  # of that correlation from zero, so that a random load does not reach it at any of the lags
_OVERSAMPLING = 4  # of the lags, as a coach does not pass in a whole number of samples


def train_passages(signals: Signals) -> list[Stretch]:
    """The stretches of a record in which the load is both strong and periodic."""
    errors = prediction_errors(principal_signals(signals.samples, PREDICTED_CHANNELS), signals.usable)
    half = max(round(_SMOOTHING_S * signals.rate_hz), 1)
    power = moving_mean(mean_squares(errors), half, half)
    bursts = moving_mean((power > _BURST * np.median(power[signals.usable])).astype(float), half, half) > 0
    return [
        signals.stretch(start, stop)
        for start, stop in runs(bursts & signals.usable)
        if stop - start >= _SHORTEST_PASSAGE_S * signals.rate_hz
        and _repeats(errors[start:stop] / np.sqrt(np.maximum(power[start:stop, None], 1e-30)), signals.rate_hz)
    ]


def _repeats(load: FloatArray, rate_hz: float) -> bool:
    """Whether a load of (samples, channels) recurs in all its channels after the time that one coach could take."""
    shortest = round(_OVERSAMPLING * max(_COACH_S[0] * rate_hz, _FEWEST_SAMPLES_PER_COACH))
    longest = round(_OVERSAMPLING * min(_COACH_S[1] * rate_hz, len(load) / _FEWEST_COACHES))
    if longest <= shortest:
        return False
    white = np.linalg.svd(load, full_matrices=False)[0]
    spectrum = np.sum(np.abs(np.fft.rfft(white, 2 * len(white), axis=0)) ** 2, axis=1)
    correlation = np.fft.irfft(spectrum, 2 * _OVERSAMPLING * len(white))
    repetition = correlation[shortest:longest].max() / correlation[0]
    return bool(repetition >= max(_MIN_REPETITION, _MIN_DEVIATIONS / np.sqrt(white.size)))
