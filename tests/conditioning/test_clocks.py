"""Channels that are out of step, and what must not be taken for that."""

import numpy as np
import pytest
from scipy import signal

import edgemon
from edgemon.conditioning.clocks.align import align_clocks
from edgemon.conditioning.clocks.shapes import borne_out
from edgemon.conditioning.clocks.shift import Lateness, advanced, still_usable
from edgemon.support.executors import IN_TURN
from tests import cases
from tests.cases import BEAM_HZ, ambient, beam, late
from tests.helpers import frequencies

LATE = ["ch5", "ch6", "ch7", "ch8"]


@pytest.fixture(params=cases.SEEDS)
def rng(request):
    return np.random.default_rng(request.param)


def faults_of(samples, rate_hz, modes_are_real=False):
    samples = np.array(samples / samples.std(), np.float32, order="C")
    return align_clocks(samples, np.ones(len(samples), bool), rate_hz, IN_TURN, modes_are_real=modes_are_real).faults


@pytest.mark.parametrize("lateness", [Lateness(0.5), Lateness(-700.25), Lateness(3.3, 2e-4)])
def test_a_shift_agrees_with_theory(lateness):
    rows, cycles = np.arange(20_000), np.array([0.01, 0.2, 0.46])
    moved = advanced(np.sin(2 * np.pi * np.outer(rows, cycles)).sum(axis=1)[:, None], lateness)[:, 0]
    wanted = np.sin(2 * np.pi * np.outer(rows + lateness.at(rows, len(rows)), cycles)).sum(axis=1)
    usable = still_usable(np.ones(len(rows), bool), lateness)
    assert (~usable).sum() == pytest.approx(abs(lateness.samples) + 48, abs=20)
    assert np.sqrt(np.mean((moved - wanted)[usable] ** 2)) < 0.005


@pytest.mark.parametrize(("offset_s", "drift"), [(0.004, 0), (0.06, 0), (-27.31, 0), (0, 1e-4), (12, -5e-5)])
def test_a_unit_out_of_step_is_named_and_aligned(rng, offset_s, drift):
    result = edgemon.identify(late(ambient(rng, 900, rate_hz=100), 100, offset_s, drift), 100)
    assert result.clock_offsets_s == pytest.approx(dict.fromkeys(LATE, offset_s + 450 * drift), abs=0.002)
    [note] = result.notes
    assert "ch5, ch6, ch7, ch8 (" in note
    assert f"drifting by {1e6 * drift:.0f} ppm" in note if drift else "drifting" not in note
    assert frequencies(result) == pytest.approx(BEAM_HZ, rel=0.01)
    for mode, shape in zip(result.modes, beam().T, strict=True):
        assert min(mode.mpc, edgemon.mac(mode.shape, shape)) > 0.98


def overlapping_modes(rng):
    """Twelve heavily damped modes on 24 channels, which share their load and show as hardly any peak."""
    hertz, shapes = np.geomspace(3, 17, 12), beam(24, 12)
    forces = rng.standard_normal((12, 6)) @ rng.standard_normal((6, 40_000)) / 4 + rng.standard_normal((12, 40_000))
    samples = (shapes @ cases.respond(forces, hertz, np.full(12, 0.07), 40)).T
    return hertz, samples + rng.standard_normal(samples.shape)


def test_the_shapes_prove_an_offset_that_overlapping_modes_hide_in_the_coherency(rng):
    hertz, samples = overlapping_modes(rng)
    samples = late(samples, 40, 0.025, first=16)
    assert faults_of(samples, 40) == {}
    result = edgemon.identify(samples, 40)
    assert result.clock_offsets_s == pytest.approx({f"ch{number}": 0.025 for number in range(17, 25)}, abs=0.003)
    assert frequencies(result) == pytest.approx(hertz, rel=0.02)
    assert min(mode.mpc for mode in result.modes) > 0.95


def test_the_shapes_of_truly_complex_modes_bear_out_no_offset(rng):
    suspected, cycles = dict.fromkeys(range(16, 24), Lateness(0.4)), np.geomspace(0.07, 0.42, 12)
    delayed = np.exp(-2j * np.pi * np.outer(cycles, 0.4 * (np.arange(24) >= 16)))
    assert borne_out(suspected, cycles, beam(24, 12).T * delayed) == suspected
    for _ in range(50):
        turned = np.exp(1j * np.outer(rng.uniform(-0.9, 0.9, 12), np.arange(24) >= 16))
        assert borne_out(suspected, cycles, beam(24, 12).T * turned) == {}


def test_offsets_count_from_the_largest_group(rng):
    samples = late(late(ambient(rng, 600, rate_hz=40), 40, 0.5, first=2), 40, 3, first=7)
    offsets_s = {column: fault.offset_s for column, fault in faults_of(samples, 40).items()}
    assert offsets_s == pytest.approx({0: -0.5, 1: -0.5, 7: 3}, abs=0.003)


def test_a_channel_that_cannot_be_timed_is_named_only_beside_a_fault(rng):
    samples = ambient(rng, 300)
    cable = ambient(rng, 300, np.array([3.3]), np.array([0.003]), np.ones((1, 1)))
    assert edgemon.identify(np.c_[samples, cable], 50).notes == ()
    [note] = edgemon.identify(np.c_[late(samples, 50, 0.06), cable], 50).notes
    assert note.endswith("(too little common motion to check ch9)")


def test_alignment_can_be_turned_off(rng):
    samples = late(ambient(rng, 200), 50, 0.06)
    result = edgemon.identify(samples, 50, settings=edgemon.Settings(align_clocks=False))
    assert (result.clock_offsets_s, min(mode.mpc for mode in result.modes) < 0.5) == ({}, True)


@pytest.mark.parametrize("modes", [1, 2, 3, 5])
def test_truly_complex_modes_are_no_clock_fault(rng, modes):
    for _ in range(3):
        modal = cases.respond(rng.standard_normal((5, 24_000)), rate_hz=40)[:modes]
        shapes = beam()[:, :modes] * np.exp(1j * rng.uniform(-0.7, 0.7, (8, modes)))
        assert faults_of((shapes @ signal.hilbert(modal)).real.T + 0.3 * rng.standard_normal((24_000, 8)), 40) == {}


@pytest.mark.parametrize("directions", [[-1, 1], [1]])
def test_vehicles_that_cross_one_span_after_the_other_are_no_clock_fault(rng, directions):
    forces = 0.01 * rng.standard_normal((2, 5, 36_000))
    for arrival in rng.integers(200, 35_000, 60):
        wheel, delay = rng.standard_normal((5, 60)), round(rng.choice(directions) * 40 * 30 / rng.uniform(17, 30))
        forces[0, :, arrival : arrival + 60] += wheel
        forces[1, :, arrival + delay : arrival + delay + 60] += wheel
    samples = np.hstack([(beam(4) @ cases.respond(each, rate_hz=40)).T for each in forces])
    assert faults_of(samples + 0.02 * rng.standard_normal(samples.shape), 40) == {}


def test_unrelated_channels_are_no_clock_fault(rng):
    cables = cases.respond(rng.standard_normal((5, 24_000)), np.full(5, 2.0), np.full(5, 0.003), 40).T
    assert faults_of(np.c_[cables, rng.standard_normal((24_000, 3))], 40) == {}


def test_references_with_real_shapes_settle_what_two_modes_leave_open(rng):
    modal = cases.respond(rng.standard_normal((2, 24_000)), np.array([3.0, 7.3]), np.full(2, 0.004), 40)
    shapes = beam(8, 2) * np.exp(1j * np.outer(np.arange(8) >= 4, [0.15, -0.15]))  # nearly real, as measured ones are
    samples = (shapes @ signal.hilbert(modal)).real.T + 3 * rng.standard_normal((24_000, 8))
    assert faults_of(late(samples, 40, 0.02), 40) == {}
    faults = faults_of(late(samples, 40, 0.02), 40, modes_are_real=True)
    assert {column: fault.offset_s for column, fault in faults.items()} == pytest.approx(
        dict.fromkeys(range(4, 8), 0.02), abs=0.004
    )
