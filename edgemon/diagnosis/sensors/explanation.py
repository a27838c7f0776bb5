"""What a channel that does not fit reads now: the simplest rule that holds in all modes alike."""

from dataclasses import dataclass

import numpy as np

from edgemon.diagnosis.sensors.corrections import LEAST_GAIN_CHANGE
from edgemon.support.arrays import BoolArray, FloatArray

GROSS_CHANGE = 0.4  # of a channel's values; damage that did so much would show on its neighbours too
_ROUGH_GAIN_CHANGE = 0.15  # where the channel is known only from the references
_LEAST_TURN = np.sin(np.radians(5))
_SIGNIFICANT = 6  # standard deviations
_UNEXPLAINED = 0.1  # of the change, beyond chance
_UNEXPLAINED_SIGNAL = 0.05  # of what the channel reads, if it has taken another's place
_MODEL_ERROR = 0.003  # of a channel's typical value, as a sensor's gain differs a little between frequencies
# Severe damage beside a sensor looks much like a gain, but changes the other channels about as much.
_DOMINANCE, _BEYOND_DAMAGE = 6, 0.8  # over all of them together; not asked of a change of this size
_MODES_FOR_A_FINE_RULE, _MODES_FOR_A_TURN = 3, 4
_COST_OF_A_CHOICE = 2.0  # a rule that could choose among channels must leave so many times less than the gain does


@dataclass(frozen=True)
class Readings:
    """One channel's mean values, for each mode."""

    observed: FloatArray
    predicted: FloatArray  # (modes, channels): what each channel should read
    variance: FloatArray
    elsewhere: float  # how large the chi-square of the other channels' change may be
    own: int | None  # its column; None for a new channel
    vacated: BoolArray  # the channels whose places it may have taken
    is_rough: bool


def explain(readings: Readings) -> dict[int, float] | None:
    """The factors by column, which are none if no rule holds for a gross change. None if it has not clearly changed."""
    observed, predicted, own, modes = readings.observed, readings.predicted, readings.own, len(readings.observed)
    error = _ROUGH_GAIN_CHANGE / _SIGNIFICANT if readings.is_rough else _MODEL_ERROR
    weights = 1 / (readings.variance + error**2 * np.mean(observed**2) + 1e-30)
    change = observed if own is None else observed - predicted[:, own]
    total, signal = float(weights @ change**2), float(weights @ observed**2)
    size = np.sqrt(total / max(float(weights @ (observed - change) ** 2), 1e-30))
    if total < modes + _SIGNIFICANT**2 or modes < (2 if size > GROSS_CHANGE else _MODES_FOR_A_FINE_RULE):
        return None
    if size < _BEYOND_DAMAGE and total < _DOMINANCE * readings.elsewhere:
        return None

    def misfit(reads: dict[int, float]) -> float:
        """The errors of the prediction grow with the factors."""
        factors = np.array(list(reads.values()))
        return float(weights @ (observed - predicted[:, list(reads)] @ factors) ** 2) / max(factors @ factors, 1)

    gains = (weights * observed) @ predicted / np.maximum(weights @ predicted**2, 1e-30)
    rules = [({own: float(gains[own])}, 1.0)] if own is not None else []
    if modes >= _MODES_FOR_A_FINE_RULE:
        others = [{at: float(gains[at])} for at in np.flatnonzero(readings.vacated).tolist() if at != own]
        rules += [(each, _COST_OF_A_CHOICE) for each in others if misfit(each) < _UNEXPLAINED_SIGNAL * signal]
    if own is not None and modes >= _MODES_FOR_A_TURN:
        rules += [(each, _COST_OF_A_CHOICE**2) for each in _turns(observed, predicted, own, weights)]
    if not rules:
        return None
    reads, _ = min(rules, key=lambda rule: rule[1] * (misfit(rule[0]) + modes))
    squares = max(sum(factor**2 for factor in reads.values()), 1)
    if misfit(reads) - 2 * modes > _UNEXPLAINED * total / squares or abs(max(reads.values(), key=abs)) < 1e-3:
        # It must not hang on one mode, which may be mistaken for another.
        is_moved = np.median(change**2) > GROSS_CHANGE**2 * np.median((observed - change) ** 2)
        is_moved &= size > GROSS_CHANGE and total > 2 * _DOMINANCE * readings.elsewhere
        return {} if own is not None and is_moved and modes >= _MODES_FOR_A_FINE_RULE else None
    if len(reads) == 1:
        [(column, factor)] = reads.items()
        deviation = float(weights @ predicted[:, column] ** 2) ** -0.5
        least = _ROUGH_GAIN_CHANGE if readings.is_rough else LEAST_GAIN_CHANGE
        if abs(abs(factor) - 1) < max(least, _SIGNIFICANT * deviation):
            return None if column == own and factor > 0 else {column: float(np.sign(factor))}
    return reads


def _turns(observed: FloatArray, predicted: FloatArray, own: int, weights: FloatArray) -> list[dict[int, float]]:
    """The best turn towards each other channel's direction: cos θ times the one, plus sin θ times the other."""
    first = predicted[:, own]
    own_power, shared, power = weights @ first**2, (weights * first) @ predicted, weights @ predicted**2
    own_moment, moments = weights @ (first * observed), (weights * observed) @ predicted
    angles = np.arctan2(own_power * moments - shared * own_moment, power * own_moment - shared * moments)
    return [
        {own: float(np.cos(angle)), other: float(np.sin(angle))}
        for other, angle in enumerate(angles)
        if other != own and min(abs(np.sin(angle)), abs(np.cos(angle))) >= _LEAST_TURN
    ]
