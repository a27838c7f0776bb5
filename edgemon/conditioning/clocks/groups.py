"""Which channels are in step with each other. This runs on every record, so it looks only at short excerpts."""

from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from edgemon.conditioning.clocks.realness import (
    LOWEST_BIN,
    SMALLEST_OFFSET,
    Coherency,
    chance_of_fit,
    in_band,
    whitened,
)
from edgemon.conditioning.comparison import has_resonance
from edgemon.conditioning.signals import usable_windows
from edgemon.support.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from edgemon.support.fourier import rfft
from edgemon.support.samples import Samples, map_steps

_WINDOW, _MOST_WINDOWS = 256, 160
_MIN_DEVIATIONS = 6  # of the coherent strength from zero
_LEAST_REALNESS = 0.5
_LEAST_LINK_SHARE = 0.5  # of a channel's strongest link; a weaker tie must not join two units into one group
_JOBS = 4
_LOUDNESS_STRIDE = 32  # rows
_SUSPECT_CHANCE = 0.2  # a delay that fits so well is looked at more closely


class Groups(NamedTuple):
    clear: list[list[int]]  # the columns of each group, the largest first, and of equals the most resonant
    faint: list[int]  # columns that move with no other and show no resonance, so that there is little to time


def groups_in_step(samples: Samples, usable: BoolArray, pool: Executor, *, modes_are_real: bool) -> Groups:
    """Sort the columns of (samples, channels) into groups. One that moves with no other is a group of its own."""
    starts = _excerpt_starts(samples, usable, pool)
    if len(starts) < 2:
        return Groups([list(range(samples.shape[1]))], [])
    power, squared, strength = _power_and_coherency(samples, starts, pool)
    resonates, contrast = has_resonance(power), np.abs(np.diff(np.log(power + 1e-30), axis=0)).mean(axis=0)
    strength -= in_band(len(strength))[:, None, None] / len(starts)
    noise = np.sqrt(len(strength)) / len(starts)  # of one pair's total strength

    links = strength.sum(axis=0)
    np.fill_diagonal(links, 0)

    groups: list[list[int]] = []
    faint = np.flatnonzero(~resonates & (links.max(axis=0) < _MIN_DEVIATIONS * noise)).tolist()
    for channel in _strongest_links_first(links):
        if channel in faint:
            continue
        own = Coherency(squared[:, channel], strength[:, channel])
        least = _LEAST_LINK_SHARE * links[channel].max()
        ties = [
            _tie(Coherency(own.squared[:, group].sum(axis=1), own.strength[:, group].sum(axis=1)), modes_are_real)
            if links[channel, group].sum() >= max(least, _MIN_DEVIATIONS * noise * np.sqrt(len(group)))
            else 0
            for group in groups
        ]
        if any(ties):
            groups[int(np.argmax(ties))].append(channel)
        else:
            groups.append([channel])
    faint += [group[0] for group in groups if len(group) == 1 and not resonates[group[0]]]
    clear = [sorted(group) for group in groups if group[0] not in faint]
    return Groups(sorted(clear, key=lambda group: (-len(group), -contrast[group].sum())), faint)


def _power_and_coherency(
    samples: Samples, starts: IntArray, pool: Executor
) -> tuple[FloatArray, ComplexArray, FloatArray]:
    """The power, as (used bins, channels), and C² and |C|² of the coherency C, as (bins, channels, channels)."""
    taper, channels = np.hanning(_WINDOW + 1)[:-1, None].astype(np.float32), samples.shape[1]
    spectra = np.empty((len(starts), _WINDOW // 2 + 1, channels), np.complex64)
    squared = np.empty((spectra.shape[1], channels, channels), np.complex64)
    strength = np.empty(squared.shape, np.float32)

    def transform(job: int) -> FloatArray:
        power = np.zeros(spectra.shape[1:])
        for start, spectrum in zip(starts[job::_JOBS], spectra[job::_JOBS], strict=True):
            spectrum[:] = rfft(samples[start : start + _WINDOW] * taper, axis=0)
            power += np.abs(spectrum) ** 2
        return power

    def multiply(job: int) -> None:
        for index in range(job, len(squared), _JOBS):
            coherency = spectra[:, index].T @ (spectra[:, index].conj() / len(starts))
            squared[index], strength[index] = coherency**2, np.abs(coherency) ** 2

    power = np.sum(list(pool.map(transform, range(_JOBS))), axis=0)
    whitened(spectra)
    list(pool.map(multiply, range(_JOBS)))
    return power[LOWEST_BIN:], squared, strength


def _excerpt_starts(samples: Samples, usable: BoolArray, pool: Executor) -> IntArray:
    """The loudest usable window of each part of the record. On a quiet night only those show common motion."""
    hop = _WINDOW // 2

    def loudness_in(rows: slice) -> FloatArray:
        block = samples[rows.start : rows.stop // hop * hop].reshape(-1, hop, samples.shape[1])
        return np.asarray(np.mean((block[:, 1::_LOUDNESS_STRIDE] - block[:, ::_LOUDNESS_STRIDE]) ** 2, axis=1))

    loudness = np.concatenate(map_steps(loudness_in, samples, pool, hop))
    loudness = (loudness / np.maximum(np.median(loudness, axis=0), 1e-30)).sum(axis=1)
    windows = np.flatnonzero(usable_windows(usable, hop))
    parts = np.array_split(windows, min(len(windows), _MOST_WINDOWS)) if len(windows) else []
    return np.array([hop * part[np.argmax(loudness[part] + loudness[part + 1])] for part in parts], int)


def _strongest_links_first(links: FloatArray) -> list[int]:
    """The channels in the order of Prim's spanning tree, so that each meets its closest partners first."""
    order, best = [], links.sum(axis=0) * 1e-6
    for _ in range(len(links)):
        order.append(int(np.argmax(best)))
        best = np.maximum(best, links[order[-1]])
        best[order] = -np.inf
    return order


def _tie(coherency: Coherency, modes_are_real: bool) -> float:
    """How strongly a channel moves in step with a group; 0 if it does not, or if a delay fits much better."""
    delays, realness = coherency.realness()
    best = int(np.argmax(realness))
    fits_better = abs(delays[best]) >= SMALLEST_OFFSET and (
        chance_of_fit(realness[0], realness[best], coherency.count_modes(), modes_are_real=modes_are_real)
        < _SUSPECT_CHANCE
    )
    return 0.0 if fits_better or realness[0] < _LEAST_REALNESS else float(coherency.strength.sum() * realness[0])
