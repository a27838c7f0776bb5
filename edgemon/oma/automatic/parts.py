"""Splitting a band that has few samples into parts, each with the directions that resonate in it.

The samples support only so many directions times lags. Leaving directions out would lose whole modes, as a direction
often carries just one. But few modes lie in any one part of the band. The rule is edgemon's own.
"""

from concurrent.futures import Executor
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from edgemon.conditioning.signals import Signals
from edgemon.oma.automatic.coarse_spectra import CoarseSpectra, coarse_spectra, levelled_spectra
from edgemon.oma.automatic.directions import Directions, resonant_directions
from edgemon.oma.automatic.sizing import most_directions
from edgemon.oma.ssi.plan import Plan

_FEWEST_BINS = 4  # in a part
_FLANK_BINS = 2  # to either side of a part, so that a peak at its border stands out too
_OVERLAP = 1.03  # a part is searched this far beyond its border, so that no mode is lost there


class Part(NamedTuple):
    directions: Directions
    plan: Plan  # for the frequencies of this part


def band_directions(band: Signals, pool: Executor) -> Directions:
    """The directions that resonate anywhere in the band."""
    return resonant_directions(coarse_spectra(band, pool))


def band_parts(band: Signals, directions: Directions, plan: Plan, pool: Executor) -> list[Part]:
    """The parts by rising frequency. There is only one if the samples suffice, or the user has set lags or orders."""
    whole, most = Part(directions, plan), most_directions(band)
    if plan.block_rows or plan.orders or whole.directions.resonant <= most:
        return [whole]
    spectra = levelled_spectra(band, pool)
    return _split(Part(resonant_directions(spectra), plan), spectra, most)


def _split(part: Part, spectra: CoarseSpectra, most: int) -> list[Part]:
    """Halve a part again and again, until at most so many directions resonate in each."""
    lowest_hz, highest_hz = part.plan.hard_criteria.min_frequency_hz, part.plan.hard_criteria.max_frequency_hz
    bins_hz = spectra.between(lowest_hz, highest_hz).frequency_hz
    if part.directions.resonant <= most or len(bins_hz) < 2 * _FEWEST_BINS:
        return [part]
    middle_hz, flank_hz = float(np.mean(bins_hz)), _FLANK_BINS * float(bins_hz[1] - bins_hz[0])
    halves = []
    for low, high in ((lowest_hz, middle_hz * _OVERLAP), (middle_hz / _OVERLAP, highest_hz)):
        directions = resonant_directions(spectra, low - flank_hz, high + flank_hz)
        halves.append(Part(replace(directions, are_for_part=True), part.plan.for_band(low, high)))
    return [each for half in halves for each in _split(half, spectra, most)]
