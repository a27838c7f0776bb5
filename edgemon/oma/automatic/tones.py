"""Telling a steady tone, from machinery or the mains, from a lightly damped mode.

A mode is driven at random, so its amplitude swells and fades over its decay time, while a tone's stays the same.
Complex demodulation gives the amplitude and phase in blocks of the record. The tests on them are edgemon's own, and
their limits are empirical.
"""

from collections.abc import Iterable, Sequence
from concurrent.futures import Executor

import numpy as np

from edgemon.conditioning.signals import Signals
from edgemon.oma.automatic.modal_signal import LEAST_MODE_DAMPING, Pole
from edgemon.oma.automatic.realization import WeightedModels
from edgemon.oma.automatic.uncertainty import UncertaintyEstimator
from edgemon.oma.mode import Mode, Tone
from edgemon.oma.ssi.eigen import real_times_complex
from edgemon.oma.ssi.plan import Plan
from edgemon.oma.ssi.poles import Model, fitted_shapes, model_poles
from edgemon.support.arrays import FloatArray
from edgemon.support.samples import as_series

_MAX_TONE_DAMPING = 0.01  # a machine whose speed wanders looks damped, but not this much
_MIN_SIGNIFICANCE = 1.3  # times chance; keeps the lightly damped noise poles of a single model from passing for tones
_SAME_TONE = 0.005  # poles this near in relative frequency are one wandering tone

_FEWEST_BLOCKS = 32  # so that their scatter can be judged, even if the decay time is long
_FEWEST_USABLE_BLOCKS = 8  # where gaps leave fewer, nothing is called a tone
_MIN_USABLE_SHARE = 0.9  # of a block's samples; a gap would pass for a fading amplitude
_BLOCK_DECAY_TIMES = 0.5  # a block's length: short enough for a mode's swelling to show
_MAX_STEADY_SPREAD = 0.3  # the standard deviation of the blocks' power over its mean, which is 1 for a mode
_MIN_SINGLE_LINE_SHARE = 0.85  # of the power in one spectral line, which is 1 for a pure sine
_ZERO_PADDING = 8  # so that a line between two bins keeps its height


def sharp_poles(
    projected: Signals, models: WeightedModels, estimator: UncertaintyEstimator, plan: Plan, modes: Sequence[Mode]
) -> list[Pole]:
    """The significant, lightly damped poles of one model at the plan's middle order, other than those of the `modes`.

    Most tones form no cluster, because their damping is about zero and of either sign, and so is never stable.
    """
    order, limits = plan.orders[len(plan.orders) // 2], plan.hard_criteria
    values, vectors = (part.astype(complex) for part in np.linalg.eig(models.state[:order, :order]))
    shapes = fitted_shapes(
        values, real_times_complex(models.observability[:, :order], vectors), projected.samples.shape[1]
    )
    poles = model_poles(values, shapes, projected.rate_hz, models.block_rows)
    return [
        Pole(frequency_hz, damping, shape)
        for frequency_hz, damping, shape in zip(
            poles.frequency_hz.tolist(), poles.damping_ratio.tolist(), poles.shape, strict=True
        )
        if limits.min_frequency_hz <= frequency_hz <= limits.max_frequency_hz
        and abs(damping) <= _MAX_TONE_DAMPING
        and not any(_is_pole_of(mode, frequency_hz, damping) for mode in modes)
        and estimator.significance(Model(models.block_rows, order), frequency_hz, damping) >= _MIN_SIGNIFICANCE
    ]


def _is_pole_of(mode: Mode, frequency_hz: float, damping_ratio: float) -> bool:
    away = complex(frequency_hz / mode.frequency_hz - 1, damping_ratio - mode.damping_ratio)
    return abs(away) < mode.damping_ratio / 2


def distinct_tones(tones: Iterable[Tone]) -> list[Tone]:
    """Each tone once, by rising frequency. A wandering tone gives several poles, of which the least damped is kept."""
    kept: list[Tone] = []
    for tone in sorted(tones, key=lambda tone: abs(tone.damping_ratio)):
        if not any(_covers(tone, other) or _covers(other, tone) for other in kept):
            kept.append(tone)
    return sorted(kept, key=lambda tone: tone.frequency_hz)


def _covers(tone: Tone, other: Tone) -> bool:
    lowest_hz, highest_hz = tone.range_hz or (tone.frequency_hz, tone.frequency_hz)
    return lowest_hz * (1 - _SAME_TONE) <= other.frequency_hz <= highest_hz * (1 + _SAME_TONE)


def are_tones(poles: Sequence[Pole], signals: Signals, pool: Executor) -> list[bool]:
    """Whether each of these significant poles holds its amplitude or its phase through the record."""
    tested = [pole for pole in poles if LEAST_MODE_DAMPING <= pole.damping_ratio <= _MAX_TONE_DAMPING]
    weights = np.reshape([[pole.shape.real, -pole.shape.imag] for pole in tested], (-1, signals.samples.shape[1]))
    parts = as_series(signals.samples, weights, pool)
    steady = pool.map(lambda at: _is_steady(tested[at], parts[2 * at : 2 * at + 2], signals), range(len(tested)))
    return [
        next(steady) if any(pole is each for each in tested) else abs(pole.damping_ratio) <= _MAX_TONE_DAMPING
        for pole in poles
    ]


def _is_steady(pole: Pole, parts: FloatArray, signals: Signals) -> bool:
    """`parts` is (2, samples): the real and the imaginary part of the signals, projected on the pole's shape."""
    count, radians_per_sample = parts.shape[1], 2 * np.pi * (pole.frequency_hz / signals.rate_hz)
    length = int(min(count / _FEWEST_BLOCKS, _BLOCK_DECAY_TIMES / (pole.damping_ratio * radians_per_sample)))
    blocks = count // length
    carrier = np.hanning(length + 2)[1:-1] * np.exp(-1j * radians_per_sample * np.arange(length))
    pairs = carrier.view(float).reshape(length, 2).astype(parts.dtype)
    real, imaginary = (part[: blocks * length].reshape(blocks, length) @ pairs @ np.array([1, 1j]) for part in parts)
    amplitude = real + 1j * imaginary
    usable = signals.usable[: blocks * length].reshape(blocks, length).mean(axis=1) > _MIN_USABLE_SHARE
    if usable.sum() < _FEWEST_USABLE_BLOCKS:
        return False
    power = np.abs(amplitude[usable]) ** 2
    # Noise makes a faint tone's power vary, but its phase still advances evenly from end to end.
    strongest_line = np.max(np.abs(np.fft.fft(amplitude * usable, _ZERO_PADDING * blocks))) ** 2
    line_share = strongest_line / (len(power) * power.sum())
    return bool(power.std() < _MAX_STEADY_SPREAD * power.mean() or line_share > _MIN_SINGLE_LINE_SHARE)
