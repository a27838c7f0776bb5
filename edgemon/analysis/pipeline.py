"""The outline of one record's analysis: read it, condition it, identify its modes, and recover the missed ones."""

import time
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from edgemon.analysis import presets
from edgemon.analysis.notes import conditioning_notes
from edgemon.analysis.results import ExcludedChannel, Identification, RecordResult, VibrationLevel
from edgemon.analysis.settings import Settings
from edgemon.analysis.threads import thread_pool
from edgemon.conditioning.condition import Clocks, ConditionedRecord, UnusableError, aligned_by_shapes, condition
from edgemon.conditioning.signals import Signals
from edgemon.oma.automatic.identify import identify_automatically
from edgemon.oma.diagram import Diagram
from edgemon.oma.mode import Mode
from edgemon.oma.shapes import common_shape
from edgemon.oma.spectrum import Spectrum, spectral_singular_values
from edgemon.oma.ssi.plan import Plan
from edgemon.oma.ssi.published import identify_as_published
from edgemon.oma.ssi.result import SsiResult
from edgemon.records.opening import open_record
from edgemon.records.options import ReadOptions
from edgemon.records.record import Record
from edgemon.records.slow_channels import joined_slow_means, slow_channel_means
from edgemon.records.timing.start import record_start
from edgemon.support.memory import release_freed_memory
from edgemon.support.progress import ShowProgress, silent
from edgemon.support.scratch import Scratch
from edgemon.tracking.recovery import Guidance, recover_missed
from edgemon.version import __version__

if TYPE_CHECKING:
    from edgemon.records.windows.pieces import Request

_METHODS = {"auto": identify_automatically, "published": identify_as_published}
# Where guided recovery ends, as a share of the Nyquist frequency. Beyond, the anti-alias filter bends the spectrum.
_GUIDED_EDGE = {"sharp": 0.965, "chebyshev": 0.78}
_LEVEL_DIGITS = 5
_SINGULAR_VALUES = 3  # drawn under the diagram
_NO_ROOM = "no disk had room for scratch files, so the record was held in memory; set TMPDIR to a folder that has"


@dataclass(frozen=True)
class RecordAnalysis:
    identification: Identification  # what blind identification found
    guided: dict[str, Mode]  # what guided recovery added, by the name of the reference
    diagram: Diagram | None
    levels: dict[str, VibrationLevel]


def analyse_file(
    path: Path,
    options: ReadOptions,
    settings: Settings,
    show: ShowProgress = silent,
    guidance: Guidance | None = None,
    slow_channels: Sequence[str] | None = None,
    *,
    with_diagram: bool = False,
) -> RecordResult:
    """Analyse the record in a file. Raises `RecordError`, naming the cause, if that cannot be done.

    With `guidance`, the references that blind identification missed are looked for. Unless `slow_channels` is None, the
    result holds the means of the channels that it names, and of the file's thermometers.
    """
    options = options.without_channels(slow_channels or ())
    with open_record(path, options) as record:
        analysis = analyse_record(record, settings, show, guidance, with_diagram=with_diagram)
    start = record_start(record, path, analysis.identification.duration_s, options)
    means = {} if slow_channels is None else slow_channel_means(path, options, record.remarks, slow_channels)
    return _result(record, analysis, *start, means)


def analyse_pieces(
    request: "Request",
    options: ReadOptions,
    settings: Settings,
    show: ShowProgress = silent,
    guidance: Guidance | None = None,
    slow_channels: Sequence[str] | None = None,
    *,
    with_diagram: bool = False,
) -> RecordResult:
    """As `analyse_file`, for a record that is put together from pieces of files."""
    from edgemon.records.windows.joining import join  # which a single file can spare

    options = options.without_channels(slow_channels or ())
    with join(request, options, settings.analysis_rate_hz) as joined:
        analysis = analyse_record(joined.record, settings, show, guidance, with_diagram=with_diagram)
    means = {} if slow_channels is None else joined_slow_means(request, joined.parts, options, slow_channels)
    result = _result(joined.record, analysis, joined.start, joined.start_source, means)
    return replace(result, files=joined.files, channel_seconds=joined.channel_seconds)


def _result(
    record: Record, analysis: RecordAnalysis, start: datetime, start_source: str, environment: dict[str, float]
) -> RecordResult:
    found, remarks = analysis.identification, record.remarks
    return RecordResult(
        identification=replace(found, notes=(*remarks.notes(found.sample_rate_hz), *found.notes)),
        format=record.format,
        start=start,
        start_source=start_source,
        version=__version__,
        cut_short=remarks.cut_short,
        opening_hash=remarks.opening_hash,
        guided=analysis.guided,
        environment=environment,
        levels=analysis.levels,
        unit=record.unit,
        diagram=analysis.diagram.pack() if analysis.diagram else None,
    )


def analyse_record(
    record: Record,
    settings: Settings,
    show: ShowProgress = silent,
    guidance: Guidance | None = None,
    *,
    with_diagram: bool = False,
) -> RecordAnalysis:
    """Analyse an open record, whose blocks this uses up."""
    sample_rate_hz = record.analysable_rate_hz()
    began_s, scratch = time.perf_counter(), Scratch()
    with thread_pool(settings.threads) as pool:
        show("reading and filtering", 0, None)
        conditioned = condition_record(record, sample_rate_hz, settings, pool, scratch, guidance)
        release_freed_memory()
        conditioned_s = time.perf_counter()

        plan = presets.make_plan(settings, conditioned.signals.rate_hz)
        identify = partial(_identify_blind, settings.preset, plan, pool, show, with_diagram)
        blind, spectrum = identify(conditioned.signals)
        if conditioned.suspected_lateness and (aligned := _aligned(conditioned, blind)):
            conditioned = aligned
            blind, spectrum = identify(aligned.signals)
        guided = _recover(guidance, blind, conditioned, settings) if guidance else {}
    found = _identification(blind, conditioned, settings, plan, _timings_s(began_s, conditioned_s, time.perf_counter()))
    return RecordAnalysis(
        identification=replace(found, notes=(*found.notes, _NO_ROOM)) if scratch.lacked_room else found,
        guided=guided,
        diagram=Diagram.of(blind, spectrum.frequency_hz, spectrum.density) if spectrum else None,
        levels=_levels(conditioned),
    )


def condition_record(
    record: Record,
    sample_rate_hz: float,
    settings: Settings,
    pool: Executor,
    scratch: Scratch,
    guidance: Guidance | None = None,
) -> ConditionedRecord:
    """Condition a record as the settings ask. If it is unusable and its file is truncated, the error says both."""
    values = presets.resolve(settings)
    clocks: Clocks = "real modes" if guidance and guidance.has_real_modes else "unknown"
    try:
        return condition(
            record.blocks,
            record.channels,
            sample_rate_hz=sample_rate_hz,
            analysis_rate_hz=settings.analysis_rate_hz,
            anti_alias_filter=values["anti_alias_filter"],
            detrend=values["detrend"],
            pool=pool,
            storage=scratch,
            clocks=clocks if settings.align_clocks else "trusted",
        )
    except UnusableError as error:
        if cut_short := record.remarks.cut_short:
            raise UnusableError(f"the file is cut short ({cut_short}): {error}", error.excluded) from None
        raise


def _identify_blind(
    preset: str, plan: Plan, pool: Executor, show: ShowProgress, with_spectrum: bool, signals: Signals
) -> tuple[SsiResult, Spectrum | None]:
    spectrum = _spectrum(signals, plan.hard_criteria.max_frequency_hz, pool) if with_spectrum else None
    return _METHODS[preset](signals, plan, pool, partial(show, "identifying")), spectrum


def _aligned(conditioned: ConditionedRecord, blind: SsiResult) -> ConditionedRecord | None:
    """The shapes are taken from the poles, because those of the modes have had their imaginary parts shrunk."""
    shapes = np.array([common_shape(cluster.poles.shape) for cluster in blind.clusters])
    frequency_hz = np.array([mode.frequency_hz for mode in blind.modes])
    return aligned_by_shapes(conditioned, frequency_hz, shapes) if blind.modes else None


def _spectrum(signals: Signals, highest_hz: float, pool: Executor) -> Spectrum:
    spectrum = spectral_singular_values(signals.samples, signals.rate_hz, _SINGULAR_VALUES, pool)
    release_freed_memory()
    shown = spectrum.frequency_hz <= highest_hz
    return Spectrum(spectrum.frequency_hz[shown], spectrum.density[shown])


def _recover(
    guidance: Guidance, blind: SsiResult, conditioned: ConditionedRecord, settings: Settings
) -> dict[str, Mode]:
    signals = conditioned.signals.without(blind.forced)
    highest_hz = _GUIDED_EDGE[presets.resolve(settings)["anti_alias_filter"]] * signals.rate_hz / 2
    recovered = recover_missed(guidance, blind.modes, conditioned.kept_channels, signals, highest_hz, blind.tones_hz)
    return {name: replace(mode, shape=conditioned.on_all_channels(mode.shape)) for name, mode in recovered.items()}


def _levels(conditioned: ConditionedRecord) -> dict[str, VibrationLevel]:
    """A channel that was left out for clipping keeps its level, as the strongest shocks are those that clip."""
    rows, excluded = np.column_stack(conditioned.levels).tolist(), conditioned.excluded
    return {
        name: VibrationLevel(*(float(f"{value:.{_LEVEL_DIGITS}g}") for value in row))
        for index, (name, row) in enumerate(zip(conditioned.channels, rows, strict=True))
        if excluded.get(index, "clipped").startswith("clipped") and np.isfinite(row).all()
    }


def _timings_s(began_s: float, conditioned_s: float, finished_s: float) -> dict[str, float]:
    return {
        "conditioning": round(conditioned_s - began_s, 3),
        "identification": round(finished_s - conditioned_s, 3),
        "total": round(finished_s - began_s, 3),
    }


def _identification(
    blind: SsiResult, conditioned: ConditionedRecord, settings: Settings, plan: Plan, timings_s: dict[str, float]
) -> Identification:
    channels, signals = conditioned.channels, conditioned.signals
    forced_rows = signals.usable.sum() - signals.without(blind.forced).usable.sum()
    return Identification(
        modes=tuple(replace(mode, shape=conditioned.on_all_channels(mode.shape)) for mode in blind.modes),
        channels=channels,
        excluded_channels=tuple(ExcludedChannel(channels[index], why) for index, why in conditioned.excluded.items()),
        tones_hz=blind.tones_hz,
        samples=conditioned.raw_samples,
        sample_rate_hz=conditioned.raw_rate_hz,
        analysis_rate_hz=conditioned.signals.rate_hz,
        settings={**presets.resolve(settings), "bands": blind.bands},
        pole_counts=blind.pole_counts,
        timings_s=timings_s,
        notes=tuple(dict.fromkeys(conditioning_notes(conditioned) + blind.notes)),  # bands may repeat a note
        band_hz=(round(blind.lowest_hz, 4), round(plan.hard_criteria.max_frequency_hz, 4)),
        forced_s=round(float(forced_rows / signals.rate_hz), 1),
        clock_offsets_s=conditioned.clock_offsets_s,
    )
