import json

import numpy as np
import pytest

from edgemon.conditioning.windows import WindowRecorder
from edgemon.support.scratch import Scratch
from tests.helpers import run, small_record

RATE_HZ = 125


def levels_of(tmp_path, samples, *flags):
    np.save(tmp_path / "deck.npy", samples)
    finished = run("identify", tmp_path / "deck.npy", "--rate", RATE_HZ, "--json", *flags)
    assert finished.returncode == 0, finished.stderr
    result = json.loads(finished.stdout)
    return result["vibration_levels"], result["unit"]


def test_levels_are_those_of_the_vibration_without_gravity_drift_or_glitches(tmp_path):
    sound = small_record(duration_s=600).astype(float)
    sound /= sound.std()
    seconds = np.arange(len(sound)) / RATE_HZ
    sound[:, 1] += 2 * np.sin(2 * np.pi * 0.11 * seconds)  # slower than a window of the statistics
    samples = sound + 9.81 + 0.01 * seconds[:, None]
    samples[20_000], samples[40_000, 0], samples[50_000:50_300], samples[:, 3] = 60, 1e6, np.nan, 0
    levels, unit = levels_of(tmp_path, samples, "--set", "unit=m/s2")
    assert (list(levels), unit) == (["ch1", "ch2", "ch3"], "m/s2")
    assert [each["rms"] for each in levels.values()] == pytest.approx(sound.std(axis=0)[:3], rel=0.02)
    assert [each["peak"] for each in levels.values()] == pytest.approx(np.abs(sound).max(axis=0)[:3], rel=0.05)


def test_a_shock_that_clips_keeps_its_peak_and_its_time(tmp_path):
    samples = small_record(duration_s=600)
    samples = samples / samples.std()
    since_s = np.maximum(np.arange(len(samples)) / RATE_HZ - 400, 0)
    samples += np.outer(np.exp(-since_s / 10) * np.sin(2 * np.pi * 5 * since_s), [300, 30, 30, 30])
    levels, unit = levels_of(tmp_path, np.clip(samples, -60, 60))
    assert (unit, levels["ch1"]["peak"]) == (None, pytest.approx(60, rel=0.05))
    assert levels["ch2"]["peak_s"] == pytest.approx(401, abs=2)


@pytest.mark.parametrize("step", [0, 3, 1e4])
def test_a_windows_energy_keeps_its_digits_beside_an_offset(pool, step):
    samples = np.random.default_rng(0).standard_normal((1280, 2), dtype=np.float32)
    samples[640:, 0] += step
    recorder = WindowRecorder(125, 2, Scratch())
    list(recorder.record([samples.copy()], pool))
    (energy,) = recorder.finish(pool).in_groups(lambda windows, _: windows.energy)
    np.testing.assert_allclose(energy, 128 * samples.reshape(10, 128, 2).var(axis=1, dtype=float), rtol=1e-4)
