import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import edgemon
from edgemon.oma.mode import Mode
from edgemon.tracking.matching import match_modes
from edgemon.tracking.references import references_from_modes

CHANNELS = ("a", "b", "c", "d")


def mode(frequency_hz, *shape):
    return Mode(frequency_hz, 0.02, np.array(shape, complex), 1)


def pairs(references, modes, channels=CHANNELS):
    matches = match_modes(references_from_modes(references, CHANNELS), modes, channels, 0.05, 0.15)
    return {match.reference: match.mode for match in matches}


@pytest.mark.parametrize(
    ("frequency_hz", "mac", "matched"),
    [(10.49, 1, True), (10.51, 1, False), (9.51, 1, True), (9.49, 1, False), (10, 0.851, True), (10, 0.849, False)],
)
def test_the_tolerances(frequency_hz, mac, matched):
    found = mode(frequency_hz, np.sqrt(mac), np.sqrt(1 - mac), 0, 0)
    assert bool(pairs([mode(10, 1, 0, 0, 0)], [found])) == matched


def test_two_modes_a_hundredth_of_a_hertz_apart_keep_their_tracks_even_when_they_cross():
    references = [mode(6.474, 1, 1, 1, 1), mode(6.484, 1, 1, 1, 0.4)]
    assert pairs(references, [mode(6.47, 1, 1, 1, 0.4), mode(6.49, 1, 1, 1, 1)]) == {0: 1, 1: 0}


def test_one_mode_serves_only_one_reference():
    assert pairs([mode(5, 1, 1, 1, 1), mode(5.1, 1, 1, 1, 1)], [mode(5.09, 1, 1, 1, 1)]) == {1: 0}


@given(seed=st.integers(0, 9999))
def test_no_other_assignment_is_better(seed):
    rng = np.random.default_rng(seed)
    references, modes = ([mode(rng.uniform(5, 5.4), *rng.normal(1, 0.3, 4)) for _ in range(4)] for _ in range(2))

    def cost(assignment):
        total = 2 * (4 - len(assignment))
        for row, column in assignment.items():
            frequency = abs(modes[column].frequency_hz / references[row].frequency_hz - 1) / 0.05
            shape = (1 - edgemon.mac(modes[column].shape, references[row].shape)) / 0.15
            total += frequency + shape if max(frequency, shape) <= 1 else 2
        return total

    best = min(cost(dict(enumerate(order))) for order in itertools.permutations(range(4)))
    assert cost(pairs(references, modes)) == pytest.approx(best)


def test_channels_are_matched_by_name_and_shapes_compared_on_those_that_both_have():
    assert pairs([mode(5, 1, 2, 3, 4)], [mode(5, 3, 99, np.nan, 1, 2)], ("C ", "new", "d", "A", "b")) == {0: 0}


def test_too_few_shared_channels_prove_nothing():
    assert pairs([mode(5, 1, 2, 3, 4)], [mode(5, 1, 2)], ("a", "other")) == {}
