"""The offset and the drift of one group of channels against others.

The energy of their whitened cross-correlation peaks near the offset. The delay that makes their coherency most nearly
real then refines it. Both are taken piece by piece, so that a drift does not blur them.
"""

import math
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from edgemon.conditioning.clocks.realness import SMALLEST_OFFSET, Coherency, chance_of_fit, in_band, whitened
from edgemon.conditioning.clocks.shift import Lateness, advanced
from edgemon.conditioning.smoothing import is_local_maximum, moving_mean, moving_median
from edgemon.support.arrays import ComplexArray, FloatArray, IntArray
from edgemon.support.fourier import irfft, rfft
from edgemon.support.samples import Samples, excerpts_of

_LARGEST_OFFSET_S = 90
_LARGEST_DRIFT = 1e-3  # ten times that of a poor quartz
_PIECE = 4096  # samples; in so few, 100 ppm stay below half a sample
_FEWEST_PIECES, _MOST_PIECES = 4, 12
_SMOOTHED_BINS = 8  # to either side, for the spectrum that whitens a piece
_SMOOTHED_LAGS = 8  # to either side, which makes the energy an envelope
_MIN_DEVIATIONS = 8  # of that envelope's peak above its usual level
_TAPER = 32  # samples
_WINDOW, _MOST_WINDOWS = 512, 256

_FAR_FACTOR = 2  # so many times the energy at lag zero, and at the opposite lag, is no matter of phases
_LEAST_FAR_REALNESS, _LEAST_NEAR_REALNESS = 0.3, 0.6
_CROSSING_S = (0.2, 10)  # from one span to another that the same vehicle still shakes alike
_LEAST_SHARED_POWER = 0.1  # traffic gives about 0.02 by chance
_PEAK_BINS, _SURROUNDING_BINS = 5, 31
_MIN_PEAK = 2  # times the median of the surrounding bins
_DRIFT_GAIN = 0.5  # a drift must remove this share of what the best fixed offset leaves


class Standard(NamedTuple):
    """What it takes for an offset to count."""

    modes_are_real: bool
    max_chance: float  # that truly complex modes would fit a small offset as well
    has_fault: bool = False  # once one clock has proved loose, that is the likeliest cause of any other delay


class Finding(NamedTuple):
    lateness: Lateness  # zero for a group that is in step
    evidence: float  # how far the common motion stands above chance; 0 if it does not show the lateness


_UNDECIDED = Finding(Lateness(), 0.0)


class Pieces:
    """The whitened spectra of pieces spread over (samples, signals), for `find_lateness`."""

    def __init__(self, signals: Samples, rate_hz: float) -> None:
        self.signals, self.rate_hz = signals, rate_hz
        count = len(signals)
        self.length = min(_PIECE, count // 2)
        self.reach = min(round(_LARGEST_OFFSET_S * rate_hz), count // 4, self.length)
        self.starts = _spread(count, self.length)
        self.size = 2 ** math.ceil(math.log2(self.length + 2 * self.reach))
        self._spectra: dict[bool, ComplexArray] = {}

    def spectra(self, *, extended: bool) -> ComplexArray:
        """As (signals, pieces, bins), with or without the samples within reach to either side."""
        if extended not in self._spectra:
            margin = self.reach if extended else 0
            pieces = excerpts_of(self.signals, self.starts - margin, self.length + 2 * margin).transpose(2, 0, 1)
            # Of changes, so that the leakage of slow motion does not fill the spectrum.
            spectra = rfft(np.diff(pieces) * _tapered(pieces.shape[-1] - 1), self.size)
            power = np.abs(spectra) ** 2
            power /= np.maximum(power.mean(axis=2, keepdims=True), 1e-30)
            level = np.array([moving_mean(each, _SMOOTHED_BINS, _SMOOTHED_BINS) for each in power.mean(axis=1)])
            spectra *= (in_band(level.shape[1]) / np.sqrt(np.maximum(level, 1e-30)))[:, None].astype(np.float32)
            self._spectra[extended] = spectra / np.maximum(np.linalg.norm(spectra, axis=2, keepdims=True), 1e-30)
        return self._spectra[extended]


def _tapered(length: int) -> FloatArray:
    """A window that fades only at its ends, which would otherwise correlate with those of the other piece."""
    from_end = np.minimum(np.arange(length), np.arange(length)[::-1])
    return np.asarray(np.sin(np.pi / 2 * np.minimum(from_end / _TAPER, 1)) ** 2, np.float32)


def find_lateness(others: Pieces, group: Pieces, standard: Standard) -> Finding:
    energy = np.zeros(2 * group.reach + 1)
    for spectra in others.spectra(extended=False):  # one by one, to keep the memory small
        correlations = irfft(spectra.conj() * group.spectra(extended=True), group.size)[..., : len(energy)]
        energy += np.einsum("spl,spl->l", correlations, correlations)
    energy = np.asarray(moving_mean(energy, _SMOOTHED_LAGS, _SMOOTHED_LAGS), float)
    energy -= np.median(energy)
    peak = int(np.argmax(energy))
    evidence = float(energy[peak] / max(1.48 * np.median(np.abs(energy)), 1e-30))
    if evidence < _MIN_DEVIATIONS:
        return _UNDECIDED

    # Moving traffic also delays one channel against another, but by as much the other way, and by speeds that vary.
    is_far = energy[peak] > _FAR_FACTOR * max(energy[group.reach], energy[2 * group.reach - peak])
    lateness = _refined(others.signals, group.signals, Lateness(peak - group.reach if is_far else 0))
    coherency = _coherency(others.signals, group.signals, lateness)
    if coherency.strength.sum() < _MIN_DEVIATIONS * coherency.noise:
        return _UNDECIDED
    after = float(coherency.realness()[1][0])
    if after >= _LEAST_FAR_REALNESS and not standard.has_fault and _may_be_traffic(others, group, lateness):
        return _UNDECIDED
    if is_far:
        return Finding(lateness, evidence) if after >= _LEAST_FAR_REALNESS else _UNDECIDED
    unmoved = _coherency(others.signals, group.signals, Lateness())
    before = float(unmoved.squared.real.sum() / coherency.strength.sum())
    largest = abs(lateness.samples) + abs(lateness.drift) * len(group.signals) / 2
    modes = coherency.count_modes(_peaks(group.signals))
    chance = chance_of_fit(before, after, modes, modes_are_real=standard.modes_are_real or standard.has_fault)
    if largest >= SMALLEST_OFFSET and after >= _LEAST_NEAR_REALNESS and chance <= standard.max_chance:
        return Finding(lateness, evidence)
    return Finding(Lateness(), evidence) if before >= _LEAST_NEAR_REALNESS else _UNDECIDED


def _may_be_traffic(others: Pieces, group: Pieces, lateness: Lateness) -> bool:
    """Whether the delay is that of traffic, and the two sets of signals share hardly any of their vibration.

    Vehicles differ in speed, so they make two spans coherent only at frequencies far below the modes. The coherence is
    the product of the coherencies in two halves of the record, in which chance cancels.
    """
    if not _CROSSING_S[0] <= abs(lateness.samples) / group.rate_hz <= _CROSSING_S[1]:
        return False
    both = [_spectra(others.signals), _spectra(advanced(group.signals, lateness))]
    spectra, split = np.concatenate(both, axis=2, dtype=np.complex64), others.signals.shape[1]
    power = np.mean(np.abs(spectra[..., split:]) ** 2, axis=0) * in_band(spectra.shape[1])[:, None]
    first, second = (
        np.einsum("wbi,wbj->bij", half[..., :split], half[..., split:].conj()) / len(half)
        for half in np.array_split(whitened(spectra), 2)
    )
    shared = np.einsum("bij,bj->ij", (first * second.conj()).real, power / np.maximum(power.sum(axis=0), 1e-30))
    return bool(shared.max() < _LEAST_SHARED_POWER)


def _spectra(signals: Samples) -> ComplexArray:
    """Those of windows spread over (samples, signals), as (windows, bins, signals)."""
    window = min(_WINDOW, len(signals) // 16 * 2)
    starts = np.linspace(0, len(signals) - window, min(2 * len(signals) // window, _MOST_WINDOWS)).astype(int)
    return rfft(excerpts_of(signals, starts, window) * np.hanning(window)[:, None], axis=1)


def _peaks(signals: Samples) -> FloatArray:
    """The resonances of (samples, signals), in cycles a sample."""
    power = np.mean(np.abs(_spectra(signals)) ** 2, axis=0)
    power = np.sum(power / np.maximum(np.median(power, axis=0), 1e-30), axis=1)
    stands_out = power > _MIN_PEAK * moving_median(power, _SURROUNDING_BINS)
    return np.flatnonzero(stands_out & is_local_maximum(power, _PEAK_BINS)) / (2 * len(power) - 2)


def _refined(others: Samples, group: Samples, start: Lateness) -> Lateness:
    """The lateness near `start` that makes the coherency most nearly real, with a drift only if that is much better."""
    count = len(others)
    centres, pieces = _piecewise_coherency(others, group, start, min(_PIECE, count // _FEWEST_PIECES))
    delays, total = pieces[0].realness()[0], np.sum([each.strength for each in pieces], axis=0)
    curves = np.array([replace(each, strength=total).realness()[1] for each in pieces])  # they sum to the realness
    step, times = delays[1], centres - count / 2

    def best_with(drift: float) -> tuple[float, float, float]:
        summed = sum(np.roll(curve, -round(drift * time / step)) for curve, time in zip(curves, times, strict=True))
        return float(np.max(summed)), float(delays[np.argmax(summed)]), drift

    peaks = delays[curves.argmax(axis=1)]
    slopes = {(peaks[j] - peaks[i]) / (times[j] - times[i]) for i, j in combinations(range(len(times)), 2)}
    fixed = best_with(0.0)
    drifting = max((best_with(float(each)) for each in slopes if abs(each) <= _LARGEST_DRIFT), default=fixed)
    drifts = 1 - drifting[0] < (1 - _DRIFT_GAIN) * (1 - fixed[0]) and abs(drifting[2]) * count >= 2 * SMALLEST_OFFSET
    _, delay, drift = drifting if drifts else fixed

    # One step of weighted least squares on the phases that are left.
    turn = 4 * np.pi * np.arange(len(pieces[0].squared)) / pieces[0].window
    left = np.array([each.squared for each in pieces]) * np.exp(-1j * np.outer(delay + drift * times, turn))
    basis = np.vander(times, 2 if drifts else 1, increasing=True)
    curvature = np.maximum(left.real @ turn**2, 1e-30)
    change = np.linalg.lstsq(basis.T @ (basis * curvature[:, None]), basis.T @ (left.imag @ turn), rcond=1e-30)[0]
    return Lateness(start.samples + delay + float(change[0]), drift + float(change[1]) if drifts else 0.0)


def _coherency(others: Samples, group: Samples, lateness: Lateness) -> Coherency:
    return _piecewise_coherency(others, group, lateness, len(others))[1][0]


def _piecewise_coherency(
    others: Samples, group: Samples, lateness: Lateness, length: int
) -> tuple[FloatArray, list[Coherency]]:
    """The middle rows of pieces of this length, and the coherency in each once the group's lateness is undone."""
    group = advanced(group, lateness)
    window = min(_WINDOW, 2 ** int(math.log2(min(length, len(others) // _FEWEST_PIECES) / 3)))
    starts = _spread(len(others), length)
    within = np.arange(0, length - window + 1, window // 2)
    within = within[:: len(within) * len(starts) // _MOST_WINDOWS + 1]
    windows = [excerpts_of(each, (starts[:, None] + within).ravel(), window) for each in (others, group)]
    taper = np.hanning(window + 1)[:-1, None].astype(np.float32)
    spectra = whitened(rfft(np.concatenate(windows, axis=2) * taper, axis=1))
    spectra = spectra.reshape(len(starts), len(within), *spectra.shape[1:]).transpose(0, 2, 3, 1)
    first, second = spectra[:, :, : others.shape[1]], spectra[:, :, others.shape[1] :]
    sums = first @ second.conj().swapaxes(2, 3)
    # Products of a window with itself are taken out, as they are coherent by definition.
    squared = np.sum(sums**2, axis=(2, 3)) - np.sum((first**2).sum(axis=2) * (second**2).sum(axis=2).conj(), axis=2)
    alone = np.sum((np.abs(first) ** 2).sum(axis=2) * (np.abs(second) ** 2).sum(axis=2), axis=2)
    strength = np.sum(np.abs(sums) ** 2, axis=(2, 3)) - alone
    noise = np.sqrt(np.sum(alone**2, axis=1) / (others.shape[1] * group.shape[1]))
    return starts + length / 2, [Coherency(*each) for each in zip(squared, strength, noise, strict=True)]


def _spread(count: int, length: int) -> IntArray:
    """The first rows of pieces of this length, evenly spread over the record."""
    return np.linspace(0, count - length, min(-(-count // length), _MOST_PIECES)).astype(int)
