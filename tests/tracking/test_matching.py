import numpy as np
import pytest

from edgemon.oma.mode import Mode
from edgemon.tracking.matching import Tolerances, match_modes
from edgemon.tracking.references import reference_from

CHANNELS = ("a", "b", "c", "d")


def mode(frequency_hz, *shape):
    return Mode(frequency_hz, 0.02, np.array(shape, complex), 1)


def pairs(references, modes, channels=CHANNELS, jump=0):
    known = [reference_from(str(at), each, CHANNELS) for at, each in enumerate(references)]
    matches = match_modes(known, modes, channels, Tolerances(jump=jump))
    return {match.reference: match.mode for match in matches}


@pytest.mark.parametrize(
    ("frequency_hz", "mac", "matched"),
    [(10.5, 1, True), (10.52, 1, False), (9.52, 1, True), (9.5, 1, False), (10, 0.851, True), (10, 0.849, False)],
)
def test_the_tolerances(frequency_hz, mac, matched):
    found = mode(frequency_hz, np.sqrt(mac), np.sqrt(1 - mac), 0, 0)
    assert bool(pairs([mode(10, 1, 0, 0, 0)], [found])) == matched


def test_two_modes_a_hundredth_of_a_hertz_apart_keep_their_tracks_even_when_they_cross():
    references = [mode(6.474, 1, 1, 1, 1), mode(6.484, 1, 1, 1, 0.4)]
    assert pairs(references, [mode(6.47, 1, 1, 1, 0.4), mode(6.49, 1, 1, 1, 1)]) == {0: 1, 1: 0}


def test_one_mode_serves_only_one_reference():
    assert pairs([mode(5, 1, 1, 1, 1), mode(5.1, 1, 1, 1, 1)], [mode(5.09, 1, 1, 1, 1)]) == {1: 0}


def test_a_mode_may_jump_only_if_its_shape_leaves_no_doubt():
    reference, dropped = mode(10, 1, 2, 3, 4), mode(9.2, 1, 2, 3, 4)
    assert pairs([reference], [dropped], jump=0.15) == {0: 0}
    assert pairs([reference], [dropped, mode(10.9, 1, 2, 3, 3)], jump=0.15) == {}
    assert pairs([reference], [mode(9.2, 1, 2, np.nan, np.nan)], jump=0.15) == {}
    assert pairs([reference, mode(9.1, 1, 2, 3, 3.5)], [dropped], jump=0.15) == {1: 0}


def test_modes_of_one_shape_that_all_drop_by_their_spacing_do_not_slip_to_the_next_track():
    frequencies_hz = [4, 7, 10, 10.64, 15]
    dropped = [mode(0.94 * hz, 1, 1, 1, 1) for hz in frequencies_hz]
    assert pairs([mode(hz, 1, 1, 1, 1) for hz in frequencies_hz], dropped, jump=0.15) == {at: at for at in range(5)}


def test_a_mode_that_suits_two_references_alike_goes_to_neither():
    assert pairs([mode(5, 1, 1, 1, 0.8), mode(5.02, 1, 1, 0.8, 1)], [mode(5.01, 1, 1, 1, 1)]) == {}


def test_channels_are_matched_by_name_and_shapes_compared_on_those_that_both_have():
    assert pairs([mode(5, 1, 2, 3, 4)], [mode(5, 3, 99, np.nan, 1, 2)], ("C ", "new", "d", "A", "b")) == {0: 0}


def test_too_few_shared_channels_prove_nothing():
    assert pairs([mode(5, 1, 2, 3, 4)], [mode(5, 1, 2)], ("a", "other")) == {}
