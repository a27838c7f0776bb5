import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import fft

from edgemon.support.fourier import fast_length, inverse_real_dft, irfft, real_dft, rfft


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("order", [(0, 1, 2), (2, 0, 1)])
@given(axis=st.integers(0, 2), length=st.none() | st.integers(2, 30))
def test_rfft_is_scipys_and_keeps_the_precision(dtype, order, axis, length):
    values = np.random.default_rng(0).standard_normal((9, 14, 5)).astype(dtype).transpose(order)
    actual, expected = rfft(values, length, axis), fft.rfft(values, length, axis)
    assert (actual.dtype, irfft(actual, 8, axis).dtype) == (expected.dtype, dtype)
    np.testing.assert_allclose(actual, expected, atol=100 * np.finfo(dtype).eps)


@pytest.mark.parametrize("length", [1, 2, 7, 64, 255, 256, 257, 300])
def test_the_real_dft_and_its_inverse(length):
    values = np.random.default_rng(0).standard_normal((length // 2 + 1, 3, 2))
    parts = real_dft(values, length)
    np.testing.assert_allclose(parts[:, 0] + 1j * parts[:, 1], fft.rfft(values, length, 0), atol=1e-12)
    np.testing.assert_allclose(inverse_real_dft(parts, length, slice(1, len(values))), values[1:], atol=1e-12)


def test_fast_lengths_are_scipys():
    lengths = [*range(1, 600), 12_345, 2_880_001]
    assert [fast_length(each) for each in lengths] == [fft.next_fast_len(each, real=True) for each in lengths]
