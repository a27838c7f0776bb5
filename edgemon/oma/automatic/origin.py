"""What each pole comes from: the structure, a machine, or a periodic load that passes."""

import statistics
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Literal, NamedTuple

from edgemon.conditioning.signals import Signals, Stretch
from edgemon.oma.automatic.firmness import MIN_PROMINENCE, prominence
from edgemon.oma.automatic.forced import abrupt_stretches, passing_stretches, steady_runs
from edgemon.oma.automatic.modal_signal import ModalSignal, Pole, modal_signals
from edgemon.oma.automatic.tones import are_tones
from edgemon.oma.mode import Tone
from edgemon.oma.shapes import mac_matrix

_USUAL_DAMPING = (0.003, 0.01, 0.03)  # tried where a forced response hides the damping of its mode
_SHORTEST_MACHINE_RUN_S = 30  # a train is steady too, but has passed by then
_SAME_RESONANCE, _SAME_SHAPE = 1.5, 0.8  # in half widths from its peak, and as a MAC


class Origin(NamedTuple):
    kind: Literal["mode", "tone", "forced"]
    prominence: float = 0.0  # of a mode
    tone: Tone | None = None
    driven: Sequence[Stretch] = ()  # the times without which the modes are better identified


def origins_of(band: Signals, poles: Sequence[Pole], pool: Executor) -> list[Origin]:
    signal_of, seem_tones = modal_signals(band, poles, pool), are_tones(poles, band, pool)

    def origin_of(index: int) -> Origin:
        return _origin(poles[index], signal_of(index), _free_damping(poles[index], poles), seem_tones[index])

    origins = list(pool.map(origin_of, range(len(poles))))
    machines = [(pole, origin.tone) for pole, origin in zip(poles, origins, strict=True) if origin.tone]
    return [
        Origin("tone") if origin.kind == "mode" and any(_is_swept_by(pole, *each) for each in machines) else origin
        for pole, origin in zip(poles, origins, strict=True)
    ]


def _is_swept_by(pole: Pole, machine: Pole, tone: Tone) -> bool:
    """A machine that drifts gives poles of one shape all over its range, and not each of them shows as steady."""
    lowest_hz, highest_hz = tone.range_hz or (0, 0)
    is_wider = highest_hz - lowest_hz > 2 * pole.damping_ratio * pole.frequency_hz
    return is_wider and lowest_hz <= pole.frequency_hz <= highest_hz and _have_one_shape(pole, machine)


def _have_one_shape(first: Pole, second: Pole) -> bool:
    return bool(mac_matrix(first.shape[None], second.shape[None])[0, 0] >= _SAME_SHAPE)


def _free_damping(pole: Pole, poles: Sequence[Pole]) -> float:
    """A sharp pole within a resonance of the same shape is a part of it, and dies away as fast as that does."""
    around = [
        each for each in poles if abs(pole.frequency_hz / each.frequency_hz - 1) <= _SAME_RESONANCE * each.damping_ratio
    ]
    return max((each.damping_ratio for each in around if _have_one_shape(pole, each)), default=0)


def _origin(pole: Pole, signal: ModalSignal, free_damping: float, seems_tone: bool) -> Origin:
    if steady := steady_runs(signal, however_short=seems_tone):
        run_s = statistics.median(end_s - start_s for start_s, end_s in steady.stretches)
        # Vortex shedding that locks in holds a mode at a steady amplitude. The mode is there before or after it.
        is_passing = run_s < _SHORTEST_MACHINE_RUN_S and signal.band.can_spare(steady.stretches)
        if is_passing or _resonates_without(signal, steady.stretches):
            return Origin("forced", driven=steady.stretches)
        return Origin("tone", tone=Tone(pole.frequency_hz, pole.damping_ratio, (steady.lowest_hz, steady.highest_hz)))
    if seems_tone:
        if driven := passing_stretches(signal):  # one walker's pace is as sharp as a machine's
            return Origin("forced", driven=driven)
        return Origin("tone", tone=Tone(pole.frequency_hz, pole.damping_ratio))
    driven = abrupt_stretches(replace(signal, damping_ratio=max(free_damping, signal.damping_ratio)))
    if driven and not _resonates_without(signal, driven):
        return Origin("forced", driven=driven)
    return Origin("mode", prominence(signal))


def _resonates_without(signal: ModalSignal, stretches: Sequence[Stretch]) -> bool:
    rest = replace(signal, band=signal.band.without(stretches))
    return any(prominence(replace(rest, damping_ratio=damping)) >= MIN_PROMINENCE for damping in _USUAL_DAMPING)
