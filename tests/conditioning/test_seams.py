import numpy as np
import pytest

from edgemon.conditioning.interpolation import interpolate, reach
from edgemon.conditioning.seams import judge_seam
from tests.pieces import beam_record

RECORD = beam_record()
SEAMS = range(300, 14_000, 137)


def test_a_signal_that_runs_on_is_never_called_broken_even_under_impacts():
    impacts = RECORD * np.repeat(np.random.default_rng(0).lognormal(0, 0.5, 150), 100)[:, None]
    assert {judge_seam(RECORD[:row], RECORD[row:]) for row in SEAMS} == {"smooth"}
    assert "broken" not in {judge_seam(impacts[:row], impacts[row:]) for row in range(350, 14_000, 100)}


@pytest.mark.parametrize("lost", [1, 7, 50])
def test_lost_samples_show(lost):
    assert np.mean([judge_seam(RECORD[:row], RECORD[row + lost :]) == "broken" for row in SEAMS]) > 0.9


def test_noise_and_dead_channels_tell_nothing():
    noise = np.random.default_rng(0).standard_normal((600, 4))
    assert judge_seam(noise[:300], noise[300:]) == judge_seam(np.ones((99, 2)), np.full((99, 2), np.nan)) == "unknown"


@pytest.mark.parametrize("step", [0.4, 1.0, 1.00013, 2.5])
def test_interpolation_gives_the_sine_between_its_samples_and_keeps_gaps(step):
    cycles = 0.45 / max(step, 1)  # a sample; 90 % of the lower Nyquist frequency
    samples = np.sin(2 * np.pi * cycles * np.arange(4000))[:, None].repeat(2, axis=1)
    samples[700:710, 1] = np.nan
    positions = reach(step) + 0.3 + step * np.arange(1000 if step > 1 else 3000)
    found = interpolate(samples, positions[0], step, len(positions))
    np.testing.assert_allclose(found[:, 0], np.sin(2 * np.pi * cycles * positions), atol=3e-3)
    np.testing.assert_array_equal(np.isnan(found[:, 1]), np.abs(np.rint(positions) - 704.5) < 5)
