from fractions import Fraction
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from edgemon.conditioning import resampling
from edgemon.conditioning.filters import anti_alias_filter, half_length
from edgemon.conditioning.resampling import resample, resampling_ratio

TO_40_HZ = Fraction(8, 25)


def resample_array(*arguments):
    return np.concatenate(list(resample(*arguments)))


def sine(frequency_hz, seconds):
    return np.sin(2 * np.pi * frequency_hz * seconds + 0.3).astype(np.float32)[:, None]


@pytest.mark.parametrize(
    ("rate_hz", "ratio"),
    [
        (125, TO_40_HZ),
        (100, Fraction(2, 5)),
        (2048, Fraction(5, 256)),
        (51200 / 31, Fraction(31, 1280)),
        (40, 1),
        (30, 1),
    ],
)
def test_ratio_is_exact_and_a_slow_record_keeps_its_rate(rate_hz, ratio):
    assert resampling_ratio(rate_hz, 40) == ratio


@pytest.mark.parametrize("rate_hz", [41, 50, 124.9987, 125, 425.1603, 51200 / 31, 2048])
@pytest.mark.parametrize("frequency_hz", [0.1, 7.3, 19.0])
def test_a_sine_up_to_19_hz_keeps_its_amplitude_frequency_and_phase(pool, rate_hz, frequency_hz):
    ratio = resampling_ratio(rate_hz, 40)
    output = resample_array([sine(frequency_hz, np.arange(round(60 * rate_hz)) / rate_hz)], ratio, "sharp", pool)
    seconds = (np.arange(len(output)) + half_length("sharp")) / float(rate_hz * ratio)
    assert rate_hz * ratio == pytest.approx(40, rel=1e-3)
    assert len(output) == pytest.approx(60 * 40 - 2 * half_length("sharp"), abs=4)
    np.testing.assert_allclose(output, sine(frequency_hz, seconds), atol=3e-4)


@pytest.mark.parametrize("frequency_hz", [21, 21.3, 22, 23, 38, 50, 62])
def test_nothing_folds_back_below_19_hz(pool, frequency_hz):
    output = resample_array([sine(frequency_hz, np.arange(8000) / 125)], TO_40_HZ, "sharp", pool)
    assert np.abs(output).max() < 10 ** (-85 / 20)


@pytest.mark.parametrize("kind", ["sharp", "gentle"])
def test_white_noise_stays_white(kind):
    taps = anti_alias_filter(1, 4, kind)
    autocorrelation = np.correlate(taps, taps, "full")[len(taps) - 1 :: 4]
    assert np.abs(autocorrelation[1:]).max() < 1e-4 * autocorrelation[0]


def test_an_offset_makes_no_tones(pool):
    output = resample_array([np.full((5000, 1), 9.81, np.float32)], TO_40_HZ, "sharp", pool)
    np.testing.assert_allclose(output, 9.81, rtol=2e-6)


def test_the_published_filter_is_a_zero_phase_chebyshev_at_16_hz(pool):
    noise = np.random.default_rng(0).standard_normal((20_000, 2))
    filtered = signal.sosfiltfilt(signal.cheby1(8, 0.05, 16, fs=125, output="sos"), noise, axis=0)
    expected = resample_array([filtered.astype(np.float32)], TO_40_HZ, "sharp", pool)
    actual = resample_array([noise.astype(np.float32)], TO_40_HZ, "chebyshev", pool)
    # scipy's gain at 0 Hz is the bottom of the ripple.
    np.testing.assert_allclose(actual[200:-200] * 10 ** (-0.1 / 20), expected[200:-200], atol=2e-3)


def test_the_banded_product_agrees_with_scipy(pool):
    noise = np.random.default_rng(1).standard_normal((6000, 3)).astype(np.float32)
    taps = anti_alias_filter(8, 25, "sharp")
    actual = resample_array([noise], TO_40_HZ, "sharp", pool)
    expected = signal.upfirdn(8 * taps, noise, 8, 25, axis=0)[2 * half_length("sharp") :]
    np.testing.assert_allclose(actual, expected[: len(actual)], atol=1e-4)


@pytest.mark.parametrize(("rate_hz", "channels"), [(125, 150), (100, 1), (200, 30), (256, 7), (1000, 20), (50, 3)])
@pytest.mark.parametrize("kind", ["sharp", "chebyshev"])
def test_the_dft_agrees_with_the_banded_product(pool, monkeypatch, rate_hz, channels, kind):
    noise = np.random.default_rng(3).standard_normal((130 * rate_hz + 17, channels), dtype=np.float32)
    with patch.object(resampling, "inverse_real_dft", wraps=resampling.inverse_real_dft) as transform:
        by_dft = resample_array([noise], resampling_ratio(rate_hz, 40), kind, pool)
    assert transform.called
    monkeypatch.setattr(resampling, "_FEWEST_BLOCKS_FOR_DFT", np.inf)
    np.testing.assert_allclose(by_dft, resample_array([noise], resampling_ratio(rate_hz, 40), kind, pool), atol=1e-5)


@pytest.mark.parametrize("size", [1e3, 1e5, 1e8, 1e14])
@pytest.mark.parametrize("rows", [1, 2500])
def test_a_wrong_value_reaches_no_further_than_the_filter(pool, size, rows):
    noise = np.random.default_rng(4).standard_normal((12_000, 2), dtype=np.float32)
    spoilt = noise.copy()
    spoilt[3000 : 3000 + rows, 0] = size * (-1.0) ** np.arange(rows)
    sound, actual = (resample_array([each], TO_40_HZ, "sharp", pool) for each in (noise, spoilt))
    reached = slice(3000 * 8 // 25 - 2 * half_length("sharp") - 1, (3000 + rows) * 8 // 25 + 1)
    np.testing.assert_allclose(np.delete(actual, reached, 0), np.delete(sound, reached, 0), atol=5e-3)


def test_a_wrong_value_at_any_place_in_a_frame_reaches_no_further_than_the_filter(pool):
    rows = np.arange(2500, 5000, 3)
    noise = np.random.default_rng(5).standard_normal((8000, len(rows)), dtype=np.float32)
    spoilt = noise.copy()
    spoilt[rows, np.arange(len(rows))] = 1e7
    sound, actual = (resample_array([each], TO_40_HZ, "sharp", pool) for each in (noise, spoilt))
    distance = np.abs(np.arange(len(sound))[:, None] + half_length("sharp") - rows * 8 / 25)
    assert np.abs(actual - sound)[distance > half_length("sharp") + 1].max() < 5e-3


@given(cuts=st.lists(st.integers(1, 11_999), max_size=8, unique=True))
def test_how_the_stream_is_cut_into_blocks_changes_nothing(pool, cuts):
    noise = np.random.default_rng(2).standard_normal((12_000, 200), dtype=np.float32)
    streamed = resample_array(np.split(noise, sorted(cuts)), TO_40_HZ, "sharp", pool)
    np.testing.assert_allclose(streamed, resample_array([noise], TO_40_HZ, "sharp", pool), atol=1e-6)
