import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from edgemon.conditioning.faults import Faults
from edgemon.conditioning.gaps import bridge_gaps, usable_samples

WINDOWS = st.sets(st.integers(0, 29), max_size=5).map(lambda marked: np.isin(np.arange(30), list(marked)))


@given(gaps=WINDOWS, corrupt=WINDOWS, reach=st.sampled_from([0, 96]))
def test_a_sample_is_usable_unless_a_faulty_window_is_within_reach(gaps, corrupt, reach):
    count = 1240 - 2 * reach
    window = np.minimum(np.arange(1240) / 40.96, 29).astype(int)
    near_gap, near_corrupt = (
        ndimage.maximum_filter1d(marked[window], 2 * half + 1) for marked, half in ((gaps, 8), (corrupt, reach + 1))
    )
    expected = ~(near_gap | near_corrupt)[reach : reach + count]
    np.testing.assert_array_equal(usable_samples(Faults({}, gaps, corrupt), count, 40.96, reach), expected)


@given(cut=WINDOWS, length=st.sampled_from([1, 1500]))
def test_gaps_are_bridged_by_straight_lines_and_at_the_ends_by_the_nearest_value(cut, length):
    usable = ~cut.repeat(length)
    rows, samples = np.arange(len(usable)), np.random.default_rng(0).standard_normal((len(usable), 2))
    expected = np.column_stack([np.interp(rows, rows[usable], column[usable]) for column in samples.T])
    bridge_gaps(samples, usable)
    np.testing.assert_allclose(samples, expected, atol=1e-12)
