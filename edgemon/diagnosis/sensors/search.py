"""The channels whose latest values do not fit the others, by comparison with the records just before.

Channels are set free one at a time, each time the one that explains most of the change in all modes together. The
channels that are left then predict what the free ones should read.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from edgemon.diagnosis.robust import median_of
from edgemon.diagnosis.sensors.corrections import Correction
from edgemon.diagnosis.sensors.explanation import GROSS_CHANGE, Readings, explain
from edgemon.diagnosis.shapes.scatter import Whitening, learn_scatter
from edgemon.diagnosis.shapes.series import departures
from edgemon.support.arrays import BoolArray, FloatArray

LATEST_RECORDS, EARLIER_RECORDS = 12, 36
CONFIRMING_RECORDS = 3  # in a row, so that one bad record is no change
_RECORDS_TO_LEAVE_OUT = 6  # a rule that explains the channel may need more than three
_FEWEST_EARLIER, _FEWEST_FINDS = 6, 4
_LEAST_FOUND_SHARE = 0.3  # of the earlier records; a mode that is found less often may be a false one
_FEWEST_MODES, _FEWEST_CHANNELS = 2, 3
_LEAST_CHANGE = 0.02  # of a channel's own values
_SIGNIFICANT = 5  # standard deviations of the chi-square
_STEP_DEVIATIONS = 6  # of the mean of the records since the step, by the scatter of those before and after it
_SLOW_SHARE = 0.05  # of a record's variance, which averaging does not remove


class SensorChange(NamedTuple):
    row: int  # the first record that shows it
    correction: Correction


@dataclass(frozen=True)
class SensorFindings:
    changes: list[SensorChange] = field(default_factory=list)
    is_suspect: bool = False  # a gross change awaits its confirmation


@dataclass(frozen=True)
class _Earlier:
    """The earlier records, on the modes and the channels that can be compared."""

    centre: FloatArray
    scatter: Whitening
    finds: FloatArray  # of each mode
    from_reference: BoolArray  # the channels that those records lack

    def mean(self, away: FloatArray, free: BoolArray) -> tuple[FloatArray, FloatArray]:
        """The mean of these departures, and each mode's inverse variance. The `free` channels have no say in it."""
        weights = self.weights(away, free)
        total = weights.sum(axis=0)
        known = np.isfinite(away)
        sums, totals = (np.einsum("rm,rmc->mc", weights, each) for each in (np.where(known, away, 0), known))
        return sums / np.where(totals > 0, totals, np.nan), self.steadied(total)

    def steadied(self, weights: FloatArray) -> FloatArray:
        """The inverse variance of a mean with these weights in all, as compared with the earlier records."""
        return weights / (1 + weights * (1 / self.finds + _SLOW_SHARE))

    def weights(self, away: FloatArray, free: BoolArray) -> FloatArray:
        return _weights(self.scatter.whiten(self.scatter.completed(np.where(free, np.nan, away))))


class _Precision:
    """That of the channels that are not free. Setting one free is a Schur complement, which takes some u uᵀ off."""

    def __init__(self, scatter: Whitening, free: BoolArray) -> None:
        self.diagonal, self._scatter, self._taken = scatter.diagonal, scatter, list[FloatArray]()
        for channel in np.flatnonzero(free).tolist():
            self.set_free(channel)

    def times(self, values: FloatArray) -> FloatArray:
        """For (modes, channels)."""
        product = self._scatter.to_channels(self._scatter.whiten(values[None]))[0]
        return np.asarray(product - sum(u * np.sum(u * values, axis=1, keepdims=True) for u in self._taken))

    def set_free(self, channel: int) -> None:
        unit = np.zeros(self.diagonal.shape)
        unit[:, channel] = 1
        column = self.times(unit)
        self._taken.append(column / np.sqrt(np.maximum(column[:, channel, None], 1e-9)))
        self.diagonal = self.diagonal - self._taken[-1] ** 2


@dataclass(frozen=True)
class _Prediction:
    """What the free channels should read in each record, by the channels that are in no doubt."""

    observed: FloatArray  # (records, modes, channels), at the scale that those give
    predicted: FloatArray
    weights: FloatArray  # (records, modes)
    variance: FloatArray  # (modes, channels): of the prediction, for a record of the weight 1
    elsewhere: float  # see `Readings`

    @staticmethod
    def of(earlier: _Earlier, shapes: FloatArray, free: BoolArray, records: int) -> "_Prediction":
        centre, scatter = earlier.centre, earlier.scatter
        trusted = np.where(free, np.nan, shapes[:, :, : len(free)])
        away = departures(trusted, centre)
        scale = np.nansum((away + centre) * trusted, axis=2) / np.maximum(np.nansum(trusted**2, axis=2), 1e-30)
        observed = shapes * np.where(scale != 0, scale, np.nan)[:, :, None]

        # If the other channels have changed too, as by damage, they predict less well.
        mean, weights = earlier.mean(away[-records:], free)
        rest = np.nan_to_num(scatter.whiten(scatter.completed(mean[None]))[0])
        freedoms = max(int(np.count_nonzero(weights) * (np.sum(~free) - 1)), 1)
        excess = max(float(weights @ np.sum(rest**2, axis=1)) / freedoms, 1)
        variance, columns = np.zeros(centre.shape), scatter.columns(free).astype(float)
        own = columns.swapaxes(1, 2) @ columns
        variance[:, free] = excess * np.diagonal(np.linalg.pinv(own, hermitian=True), 0, 1, 2)
        elsewhere = freedoms * (1 - 1 / excess) + float(np.sqrt(2 * freedoms))
        return _Prediction(observed, centre + scatter.completed(away), earlier.weights(away, free), variance, elsewhere)


def find_sensor_changes(
    shapes: FloatArray, references: FloatArray, reference_hz: FloatArray, channels: Sequence[str]
) -> SensorFindings:
    """`shapes` is (records, modes, channels) from `pairing`, oldest first, with all corrections so far."""
    count = min(LATEST_RECORDS, len(shapes) - _FEWEST_EARLIER, len(shapes) // 2)
    if count < 1:
        return SensorFindings()
    known = np.isfinite(shapes)
    found = np.asarray(known.any(axis=2))
    finds = found[:-count].sum(axis=0)
    modes = (finds >= max(_FEWEST_FINDS, _LEAST_FOUND_SHARE * (len(shapes) - count))) & found[-count:].any(axis=0)
    if modes.sum() < _FEWEST_MODES:
        return SensorFindings()
    if not modes.all():
        shapes, known, references = shapes[:, modes], known[:, modes], references[modes]
    is_seen = np.all(known[:-count].sum(axis=0, dtype=np.int16) >= finds[modes, None] / 2, axis=0)
    old = is_seen | np.isfinite(references).all(axis=0)
    if is_seen.sum() < _FEWEST_CHANNELS:
        return SensorFindings()
    kept = np.r_[np.flatnonzero(old), np.flatnonzero(~old & known[-1].any(axis=0))]
    names, every = [channels[at] for at in kept.tolist()], shapes if old.all() else shapes[:, :, kept]
    centre = np.where(is_seen, median_of(shapes[:-count]), references)[:, old].astype(float)
    before = every[:-count, :, : old.sum()]
    away = departures(
        before if is_seen[old].all() else np.where(is_seen[old], before, np.nan), centre.astype(every.dtype)
    )
    earlier = _Earlier(centre, learn_scatter(away, centre, reference_hz[modes]), finds[modes], ~is_seen[old])

    lengths = (
        sorted({CONFIRMING_RECORDS, min(LATEST_RECORDS // 2, count), count}) if count >= CONFIRMING_RECORDS else []
    )
    fitting = _fitting_lengths(earlier, every[-count:], [1, *lengths]) if len(kept) == old.sum() else set()
    for records in lengths:
        if records not in fitting and (changes := _changes(earlier, every.astype(float), count, records, names)):
            return SensorFindings(changes)
    if 1 in fitting:
        return SensorFindings()
    sizes = _free_channels(earlier, every[-1:, :, : old.sum()])[1]
    return SensorFindings(is_suspect=bool(np.any(sizes > GROSS_CHANGE)))


def _weights(whitened: FloatArray) -> FloatArray:
    return Whitening.weights(
        whitened - median_of(whitened).astype(whitened.dtype) if len(whitened) > CONFIRMING_RECORDS else whitened
    )


def _fitting_lengths(earlier: _Earlier, latest: FloatArray, lengths: Sequence[int]) -> set[int]:
    """Those numbers of last records for which `_free_channels` is known to find no misfit, which is the usual case.

    If all shapes lack the same channels, whitening commutes with taking their mean, and so is needed only once.
    """
    missing, scatter = np.isnan(latest), earlier.scatter
    free = np.asarray(missing[-1].all(axis=0))
    if (earlier.from_reference & ~free).any() or (missing.any() and (missing != free)[~missing.all(axis=2)].any()):
        return set()
    whitened = scatter.whiten(scatter.completed(latest - earlier.centre.astype(latest.dtype)))
    weights = np.zeros((len(lengths), *whitened.shape[:2]), whitened.dtype)
    for own, length in zip(weights, lengths, strict=True):
        own[-length:] = _weights(whitened[-length:])
    totals = weights.sum(axis=1)
    shares, whitened[np.isnan(whitened)] = weights / np.maximum(totals, 1e-30)[:, None], 0
    products = scatter.to_channels((shares.transpose(2, 0, 1) @ whitened.swapaxes(0, 1)).swapaxes(0, 1))
    diagonal = _Precision(scatter, free).diagonal
    return {
        length
        for length, product, total in zip(lengths, products, totals, strict=True)
        if _worst_misfit(earlier, product, diagonal, earlier.steadied(total), free) is None
    }


def _changes(
    earlier: _Earlier, shapes: FloatArray, latest: int, records: int, names: Sequence[str]
) -> list[SensorChange]:
    """Those that the last so many `records` show, and that began among the `latest`. New channels follow the old."""
    old = earlier.centre.shape[1]
    free, sizes = _free_channels(earlier, shapes[-records:, :, :old])
    absent = free & np.isnan(shapes[-1, :, :old]).all(axis=0)
    suspects = [*np.flatnonzero(sizes).tolist(), *(range(old, len(names)) if absent.any() else ())]
    if not suspects or np.sum(~free) < _FEWEST_CHANNELS - 1:
        return []
    prediction = _Prediction.of(earlier, shapes, free, records)
    found, first_rows = [], {}
    for channel in suspects:
        own = channel if channel < old else None
        variance = prediction.variance[:, absent if own is None else [own]].sum(axis=1)
        observed = prediction.observed[:, :, channel]
        change = observed if own is None else observed - prediction.predicted[:, :, own]
        shown = _shares(change, prediction.weights / (variance + 1e-30), records)
        first = first_rows[names[channel]] = _first_row(shown, latest)
        weights = prediction.weights[first:] * np.isfinite(observed[first:])
        if np.sum(weights.any(axis=1)) < CONFIRMING_RECORDS or not _is_a_step(shown, first):
            continue
        total, seen = weights.sum(axis=0), weights.any(axis=0)
        shares = weights[:, seen] / total[seen]
        readings = Readings(
            observed=np.sum(shares * np.nan_to_num(observed[first:, seen]), axis=0),
            predicted=np.einsum("rm,rmc->mc", shares, np.nan_to_num(prediction.predicted[first:, seen])),
            variance=variance[seen] / earlier.steadied(total)[seen],
            elsewhere=prediction.elsewhere,
            own=own,
            vacated=absent if own is None else absent | (sizes > 0),
            is_rough=own is None or bool(earlier.from_reference[own]),
        )
        reads = explain(readings)
        if reads or (reads is not None and len(weights) >= _RECORDS_TO_LEAVE_OUT):
            found.append(Correction(names[channel], {names[at]: factor for at, factor in reads.items()}))
    return _together(found, first_rows, {names[at] for at in np.flatnonzero(absent).tolist()})


def _together(found: list[Correction], first_rows: dict[str, int], absent: set[str]) -> list[SensorChange]:
    """Channels that took each other's places did so at one time, and none can take a place that is still held."""
    changed = {each.channel for each in found} | absent
    kept = [each for each in found if len(each.reads) != 1 or set(each.others) <= changed]
    return [
        SensorChange(min(first_rows[name] for name in [each.channel, *each.others] if name in changed - absent), each)
        for each in kept
    ]


def _free_channels(earlier: _Earlier, latest: FloatArray) -> tuple[BoolArray, FloatArray]:
    """The channels that are absent or do not fit, and by what share of its values each of the latter has changed."""
    away, sizes = latest - earlier.centre, np.zeros(earlier.centre.shape[1])
    free = np.isnan(latest[-1]).all(axis=0)
    # A gross change makes its records seem uncertain and so hides a fine one, until they are weighed without it.
    while True:
        mean, weights = earlier.mean(away, free | earlier.from_reference)
        modes = weights > 0
        free |= np.isnan(mean[modes]).any(axis=0)
        if modes.sum() < _FEWEST_MODES:
            return free, sizes
        most = (len(sizes) - 1) // 2 - int(np.sum(sizes > 0))  # the majority says what is right
        more = _misfits(earlier, np.nan_to_num(mean), weights, free, most)
        if not more:
            return free, sizes
        free[list(more)], sizes[list(more)] = True, list(more.values())


def _misfits(earlier: _Earlier, mean: FloatArray, weights: FloatArray, free: BoolArray, most: int) -> dict[int, float]:
    """The further channels to set free, with their changes."""
    precision, free, found = _Precision(earlier.scatter, free), free.copy(), dict[int, float]()
    while len(found) < most:
        if (misfit := _worst_misfit(earlier, precision.times(mean), precision.diagonal, weights, free)) is None:
            break
        channel, found[channel] = misfit
        precision.set_free(channel)
        free[channel] = True
    return found


def _worst_misfit(
    earlier: _Earlier, product: FloatArray, diagonal: FloatArray, weights: FloatArray, free: BoolArray
) -> tuple[int, float] | None:
    """A channel and its change, if that is clear. `product` is the precision times the mean departure."""
    diagonal, modes = np.maximum(diagonal, 1e-9), np.count_nonzero(weights)
    explained = weights @ (product**2 / diagonal) * ~free
    best = int(np.argmax(explained))
    size = np.sqrt(explained[best] / max(weights @ (diagonal[:, best] * earlier.centre[:, best] ** 2), 1e-30))
    if explained[best] < modes + _SIGNIFICANT * np.sqrt(2 * modes) or size < _LEAST_CHANGE:
        return None
    return best, float(size)


def _shares(change: FloatArray, weights: FloatArray, records: int) -> FloatArray:
    """How much each record shows of the mean of the last so many of a channel's (records, modes); NaN if none."""
    weights, change = weights * np.isfinite(change), np.nan_to_num(change)
    usual = np.sum((weights * change)[-records:], axis=0) / np.maximum(weights[-records:].sum(axis=0), 1e-30)
    power = weights @ usual**2
    return np.asarray(np.divide((weights * change) @ usual, power, out=np.full(len(power), np.nan), where=power > 0))


def _first_row(shares: FloatArray, latest: int) -> int:
    """The first of the run of records, up to the last, that show more than half of the change."""
    votes = np.nan_to_num(np.clip(shares[-latest:] - 0.5, -0.5, 0.5))[::-1]
    return len(shares) - 1 - int(np.argmax(np.cumsum(votes))) if votes[0] > 0 else len(shares)


def _is_a_step(shares: FloatArray, first: int) -> bool:
    """A sensor changes once and for all, whereas the shapes of close modes wander. So outliers count in full here."""
    before, after = (each[np.isfinite(each)] for each in (shares[:first], shares[first:]))
    away = np.clip(np.r_[before / after.mean(), after / after.mean() - 1], -1, 1)
    spread = max(np.sqrt(np.mean(each**2)) for each in (away, away[len(before) :]))
    return bool(_STEP_DEVIATIONS * spread < np.sqrt(min(len(after), LATEST_RECORDS // 2)))
