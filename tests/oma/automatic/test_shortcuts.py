"""The steps of `auto` that take a shortcut, each against its plain form."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal

from edgemon.conditioning.signals import Signals
from edgemon.oma.automatic import coarse_spectra
from edgemon.oma.automatic.directions import Directions, completed_shape
from edgemon.oma.automatic.levelling import prediction_errors
from edgemon.oma.mode import Mode
from edgemon.oma.shapes import common_shape


def coloured(count, channels):
    rng = np.random.default_rng(0)
    noise = signal.lfilter([1], [1, -1.2, 0.8], rng.standard_normal((count + 1, channels)), axis=0)
    return noise[1:] + noise[:-1] @ rng.standard_normal((channels, channels))


def test_the_coarse_spectra_are_welchs_weighted_estimate(pool, monkeypatch):
    monkeypatch.setattr(coarse_spectra, "_VALUES_PER_STEP", 100)
    samples = coloured(5000, 4)
    windows = sliding_window_view(samples, 64, axis=0)[::32] * signal.windows.hann(64, sym=False)
    spectra, weights = np.fft.rfft(windows)[..., 2:32], np.random.default_rng(1).random(len(windows))
    expected = np.einsum("w,wib,wjb->bij", weights, spectra, spectra.conj()) / (64 * len(windows))
    np.testing.assert_allclose(coarse_spectra._spectral_matrices(samples, weights, pool), expected, atol=1e-10)


def test_prediction_errors_are_white_and_unrelated_to_the_past():
    samples = coloured(15_000, 3)
    errors = prediction_errors(samples, np.ones(len(samples), bool))[8:]
    np.testing.assert_allclose(errors.T @ errors / len(errors), np.eye(3), atol=1e-5)
    np.testing.assert_allclose(errors.T @ samples[5:-3] / len(errors), 0, atol=1e-5)


def test_a_shape_is_completed_by_the_regression_over_its_resonance():
    samples, usable = coloured(3001, 5), np.arange(3001) % 1000 > 50
    mode = Mode(5.3, 0.03, np.array([0.6, 0.5 + 0.6j, 0, 0, 0]), support=1)
    spectra = np.fft.rfft(samples * usable[:, None], axis=0)
    weights = 1 / (1 + ((np.fft.rfftfreq(3001, 1 / 40) / 5.3 - 1) / 0.03) ** 2) ** 2
    motion = spectra @ mode.shape.conj() / np.vdot(mode.shape, mode.shape)
    rest = (weights * motion.conj()) @ spectra[:, 2:] / (weights @ np.abs(motion) ** 2)
    rest = rest.real + 1j * rest.imag * np.linalg.norm(mode.shape.imag) / np.linalg.norm(mode.shape.real)
    directions = Directions(np.eye(5), np.eye(5), np.zeros(5), 5, False)
    actual = completed_shape(mode, Signals(samples, usable, 40), directions, 2)
    np.testing.assert_allclose(actual, common_shape(np.r_[mode.shape[:2], rest][None]), atol=1e-10)
