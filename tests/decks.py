"""Invented results of a deck that can crack, which go through `accept_record` into a real database.

A result is the deck's true modes with errors like those of identification: mostly a mixing of neighbouring modes, and
three times larger at night.
"""

import os
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import cache

import numpy as np

import edgemon
from edgemon.analysis.results import RecordResult
from edgemon.config import load_config
from edgemon.monitoring import queue
from edgemon.monitoring.accept import accept_record
from edgemon.monitoring.outcomes import Analysed
from edgemon.monitoring.shapes.geometry import adopt_geometry
from edgemon.simulate.deck import deck_geometry, twin_girder
from edgemon.store import ledger
from edgemon.store.sqlite.database import changing
from edgemon.support.times import format_utc
from tests.helpers import small_record

START, HOURS_APART = datetime(2023, 3, 27, tzinfo=UTC), 3
A_DAY = 24 // HOURS_APART
CHANNELS = tuple(f"ch{number}" for number in range(1, 19))
MODES, HEALTHY = 9, 8 * A_DAY


def deck_site(site, **tables):
    (site.folder / "geometry.csv").write_text(deck_geometry())
    defaults = {"baseline": {"learn_after_days": HEALTHY / A_DAY}, "report": {"geometry_file": "geometry.csv"}}
    site.configure(**defaults | tables)
    return site


def after(first, count):
    """The indices of so many records, from that many after the healthy ones."""
    return range(HEALTHY + first, HEALTHY + first + count)


def start_of(index):
    return START + timedelta(hours=HOURS_APART * index)


def utc_of(index):
    return format_utc(start_of(index))


@cache
def _any_identification():
    return edgemon.identify(small_record(), 125)


def identification(modes, channels):
    return replace(_any_identification(), modes=tuple(modes), channels=tuple(channels))


@cache
def _deck(temperature_c, cracks):
    return twin_girder(temperature_c, *cracks)


def deck_modes(index, *cracks, seed=0):
    """The frequencies and the (modes, channels) shapes of a record."""
    rng, phase = np.random.default_rng([seed, index]), 2 * np.pi * index / A_DAY
    deck = _deck(round(15 - 5 * np.cos(phase) + 4 * np.sin(phase / 9)), cracks)
    frequency_hz, shapes = deck.frequency_hz[:MODES], deck.shapes[:MODES]
    shapes = shapes / np.linalg.norm(shapes, axis=1, keepdims=True)
    size, gaps = 2 + np.cos(phase), np.abs(np.log(frequency_hz / frequency_hz[:, None])) + 0.03
    shapes = shapes + size * (4e-4 / gaps * rng.standard_normal(gaps.shape)) @ shapes
    shapes += size * 7e-4 * rng.standard_normal(shapes.shape)
    return frequency_hz * (1 + 5e-4 * rng.standard_normal(MODES)), shapes * rng.choice([-1, 1], (MODES, 1))


def as_modes(frequency_hz, shapes):
    return [
        edgemon.Mode(hertz, 0.012, shape / np.sqrt(np.nansum(shape**2)) + 0j, 1, frequency_std_hz=5e-4 * hertz)
        for hertz, shape in zip(frequency_hz, shapes, strict=True)
    ]


def accept_results(site, results):
    """Each is a start and an identification. Returns the notices."""
    notices, config = [], load_config(site.config)
    with changing(config.storage, create=True) as connection:
        notices += adopt_geometry(connection, config)
        for start, found in results:
            queue.enqueue(connection, [(f"{start:%Y%m%d_%H%M%S}.npy", ledger.Signature(1, 0))], config.input)
            record = Analysed(
                queue.claim_next(connection), os.urandom(16), RecordResult(found, "npy", start, "name", "")
            )
            accepted = accept_record(connection, record, ledger.add_setup(connection, {}), config)
            assert accepted.judging_fault is None
            notices += accepted.notices
    return notices


def deliver(site, indices, *cracks, wiring=None, channels=CHANNELS, change=lambda *modes: modes):
    """`wiring` is the matrix that takes the first channels to the recorded ones, and `change` alters the modes."""

    def result(index):
        frequency_hz, shapes = change(*deck_modes(index, *cracks))
        shapes = shapes if wiring is None else shapes @ wiring.T
        return start_of(index), identification(as_modes(frequency_hz, shapes), channels)

    return accept_results(site, map(result, indices))


def wiring_of(**reads):
    """As in `wiring_of(ch2={"ch6": 1})`. Other channels read what they did."""
    matrix = np.eye(len(CHANNELS))
    for channel, factors in reads.items():
        matrix[CHANNELS.index(channel)] = [factors.get(name, 0) for name in CHANNELS]
    return matrix
