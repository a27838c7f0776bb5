import numpy as np
from scipy import interpolate, signal

from edgemon.conditioning.trend import remove_drift, remove_line, remove_offset


def test_the_line_is_the_least_squares_one():
    samples = np.random.default_rng(0).standard_normal((10_001, 3)).cumsum(axis=0)
    expected = signal.detrend(samples, axis=0)
    remove_line(samples)
    np.testing.assert_allclose(samples, expected, atol=1e-9)


def test_the_drift_is_the_least_squares_spline():
    samples = np.random.default_rng(0).standard_normal((5000, 2)).cumsum(axis=0)
    rows = np.arange(5000.0)
    spline = interpolate.make_lsq_spline(rows, samples, np.r_[[0] * 3, np.linspace(0, 5000, 11), [5000] * 3])
    expected = samples - spline(rows)
    remove_drift(samples, 500)
    np.testing.assert_allclose(samples, expected, atol=1e-8)


def test_a_huge_offset_costs_no_precision():
    vibration = np.random.default_rng(0).standard_normal((1000, 2)) * 1e-6
    centred = np.concatenate(list(remove_offset(np.split(vibration + 9.81, 4))))
    np.testing.assert_allclose(centred - centred[0], vibration - vibration[0], atol=1e-12)
