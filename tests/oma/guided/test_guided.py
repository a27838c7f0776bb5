import numpy as np
import pytest
from scipy import signal

import edgemon
from edgemon.conditioning.signals import Signals
from edgemon.oma.mode import Mode
from edgemon.tracking.matching import Tolerances
from edgemon.tracking.recovery import Guidance, recover_missed
from edgemon.tracking.references import Reference

RATE_HZ, ROWS = 40.0, 72_000
CHANNELS = tuple(f"c{at}" for at in range(24))
SHAPES = np.linalg.qr(np.random.default_rng(0).standard_normal((24, 24)))[0].T
STRONG, WEAK = SHAPES[0], 0.6 * SHAPES[0] + 0.8 * SHAPES[1]


def vibration(rng, frequency_hz, damping, peak):
    """Its spectrum is `peak` at resonance; the noise's is 1."""
    ratio = np.fft.rfftfreq(ROWS, 1 / RATE_HZ) / frequency_hz
    response = 2 * damping * ratio**2 / (1 - ratio**2 + 2j * damping * ratio)
    return np.sqrt(peak) * np.fft.irfft(np.fft.rfft(rng.standard_normal(ROWS)) * response)


def recover(seed, *sources, noise=lambda values: values, tones_hz=(), channels=24):
    """The weak mode, known at 5 Hz and 2 %, beside a strong one at 5.2 Hz that was found blind."""
    rng = np.random.default_rng(seed)
    samples = noise(rng.standard_normal((ROWS, 24))) + np.outer(vibration(rng, 5.2, 0.02, 300), STRONG)
    for shape, *source in sources:
        samples += np.outer(vibration(rng, *source) if len(source) > 1 else source[0], shape)
    names = CHANNELS[:channels]
    known = [
        Reference(name, hz, names, shape[:channels] + 0j, 0.02)
        for name, hz, shape in (("weak", 5, WEAK), ("strong", 5.2, STRONG))
    ]
    guidance = Guidance.from_json(Guidance(known, [5, 5.2], [True, True], Tolerances()).to_json())
    blind = [Mode(5.2, 0.02, STRONG[:channels] + 0j, 1)]
    signals = Signals(samples[:, :channels].astype(np.float32), np.ones(ROWS, bool), RATE_HZ)
    return recover_missed(guidance, blind, names, signals, 19, tones_hz).get("weak")


def test_a_weak_mode_beside_a_strong_one_is_recovered_with_an_honest_uncertainty():
    found = [recover(seed, (WEAK, 5, 0.02, 3)) for seed in range(20)]
    errors = np.array([(mode.frequency_hz - 5) / mode.frequency_std_hz for mode in found])
    assert np.max(np.abs([mode.frequency_hz / 5 - 1 for mode in found])) < 0.01
    assert 0.5 < np.sqrt(np.mean(errors**2)) < 1.5
    assert np.median([mode.damping_ratio for mode in found]) == pytest.approx(0.02, rel=0.15)
    assert min(edgemon.mac(mode.shape, WEAK) for mode in found) > 0.9


@pytest.mark.parametrize("true_hz", [4.55, 4.7, 5.5])
def test_a_mode_that_has_moved_is_reported_where_it_is(true_hz):
    assert recover(0, (WEAK, true_hz, 0.02, 5)).frequency_hz == pytest.approx(true_hz, rel=0.006)


def test_channels_of_unequal_noise_do_not_hide_it():
    found = recover(0, (WEAK, 5, 0.02, 3), noise=lambda values: values * np.geomspace(0.2, 3, 24))
    assert found.frequency_hz == pytest.approx(5, rel=0.01)


TONE = np.sin(2 * np.pi * 5.01 * np.arange(ROWS) / RATE_HZ)
ABSENT = {
    "only its neighbour": {},
    "red noise": {"noise": lambda values: signal.lfilter([1], [1, -0.95], values, axis=0)},
    "a filter's knee": {
        "noise": lambda values: (
            3 * signal.sosfilt(signal.butter(8, 5, fs=RATE_HZ, output="sos"), values, axis=0) + values
        )
    },
    "bursts": {"noise": lambda values: values * (1 + 20 * (np.arange(ROWS) % 9000 < 200))[:, None]},
    "one channel": {"channels": 1},
}


@pytest.mark.parametrize("case", ABSENT)
def test_an_absent_mode_is_not_recovered(case):
    assert [recover(seed, **ABSENT[case]) for seed in range(8)] == [None] * 8


@pytest.mark.parametrize(
    "impostor", [(0.5 * SHAPES[1] + 0.87 * SHAPES[2], 5, 0.02, 30), (WEAK, 0.3 * TONE)], ids=["another shape", "a tone"]
)
def test_nor_is_something_else_taken_for_it(impostor):
    assert [recover(seed, impostor) for seed in range(4)] == [None] * 4
