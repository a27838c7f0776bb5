"""What is worked out for many records or modes at once, against plain versions."""

from dataclasses import replace

import numpy as np
import pytest

from edgemon.diagnosis.cholesky import Cholesky
from edgemon.diagnosis.pattern import Pattern, Scores
from edgemon.diagnosis.running_median import running_median
from edgemon.diagnosis.sensors import search
from edgemon.diagnosis.sensors.pairing import paired_records
from edgemon.diagnosis.shapes.judging import ShapeState
from edgemon.diagnosis.shapes.scatter import learn_scatter
from edgemon.diagnosis.shapes.together import Solver
from tests.decks import A_DAY, MODES, deck_modes
from tests.diagnosis.test_shapes import CRACK, LEARNT, change_of, judge_of, learnt, states_of


@pytest.mark.parametrize("rows", [5, 12, 13, 90])
def test_the_running_median_skips_missed_rows(rows):
    rng = np.random.default_rng(rows)
    values = rng.standard_normal((rows, 7))
    values[rng.random(rows) < 0.4] = np.nan
    plain = [np.nanmedian(values[max(row - 11, 0) : max(row + 1, 12)], axis=0) for row in range(rows)]
    np.testing.assert_allclose(running_median(values, 12), plain, atol=1e-15)


@pytest.mark.parametrize("size", [3, 24, 53])
def test_cholesky_in_blocks_solves_its_systems(size):
    roots, columns = np.split(np.random.default_rng(size).standard_normal((3, size, 2 * size + 2)), [2 * size], axis=2)
    matrices = roots @ roots.swapaxes(1, 2)
    factors = Cholesky(matrices.copy())
    np.testing.assert_allclose(factors.backward(factors.forward(columns)), np.linalg.solve(matrices, columns))


def plain_whitening(residuals, centre, frequency_hz, mode):
    """Of one mode, without correlations, from the whole orthogonal matrix."""
    own, (modes, channels) = residuals[np.isfinite(residuals[:, mode, 0]), mode], centre.shape
    basis = np.linalg.qr(centre[np.argsort(np.abs(np.log(frequency_hz / frequency_hz[mode])))].T, "complete")[0][:, 1:]
    squares, records = (own @ basis) ** 2, len(own)
    weights = 1 / np.maximum(squares.sum(axis=1) / np.median(squares.sum(axis=1)), 1 / 4)
    for _ in range(4):
        variance = weights @ squares / (records - 1) + 1e-8
        variance[modes - 1 :] = variance[modes - 1 :].mean()
        variance = (records * np.maximum(variance, variance[-1] / 2) + 3 * np.median(variance)) / (records + 3)
        distance = squares @ (1 / variance)
        weights = np.minimum((channels + 3) / (distance * (channels - 1) / np.median(distance) + 4), 4)
    return np.vstack([np.zeros(channels), basis.T / np.sqrt(variance)[:, None]])


def wide_shapes(rng, records, modes=6, channels=100):
    centre = rng.standard_normal((modes, channels))
    errors = rng.normal(0, 0.01, (records, modes, channels)) + rng.normal(0, 0.02, (records, modes, modes)) @ centre
    errors[rng.random((records, modes)) < 0.15] = np.nan
    return centre, errors * rng.uniform(1, 3, (records, 1, 1)), 2 * 1.1 ** (np.arange(modes) ** 1.2)


@pytest.mark.parametrize("modes", [6, 60])
def test_the_scatter_that_is_kept_as_reflections_is_the_plain_one(modes):
    centre, residuals, frequency_hz = wide_shapes(np.random.default_rng(0), 30, modes)
    scatter = learn_scatter(residuals, centre, frequency_hz)
    plain = np.array([plain_whitening(residuals, centre, frequency_hz, mode) for mode in range(modes)])
    np.testing.assert_allclose(scatter.columns(slice(None)), plain, atol=1e-3 * np.abs(plain).max())
    np.testing.assert_allclose(scatter.diagonal, np.sum(plain**2, axis=1), rtol=1e-3)
    product = np.einsum("mkc,mkd,md->mc", plain, plain, change := np.nan_to_num(residuals[0]))
    found = scatter.to_channels(scatter.whiten(change[None]))[0]
    np.testing.assert_allclose(found, product, atol=1e-3 * np.abs(product).max())


@pytest.mark.parametrize("dead", [[], [7]])
def test_the_quick_look_at_the_sensors_agrees_with_the_whole_search(monkeypatch, dead):
    quick, verdicts = search._fitting_lengths, []

    def compared(earlier, latest, lengths):
        fitting = quick(earlier, latest, lengths)
        verdicts.extend(
            (each in fitting, not search._free_channels(earlier, latest[-each:])[1].any()) for each in lengths
        )
        return fitting

    monkeypatch.setattr(search, "_fitting_lengths", compared)
    for seed, gain in enumerate(np.linspace(1, 1.06, 10)):
        centre, errors, frequency_hz = wide_shapes(np.random.default_rng(seed), 48)
        shapes = (centre + errors).astype(np.float32)
        shapes[:, :, dead], shapes[-8:, :, 3] = np.nan, gain * shapes[-8:, :, 3]
        search.find_sensor_changes(shapes, centre, frequency_hz, list(map(str, range(100))))
    assert set(verdicts) == {(True, True), (False, False)}


def plain_pairs(references, reference_hz, shapes, frequency_hz):
    """With the whole cost of every pair."""
    cost, scale = np.full((2, len(references), len(shapes)), np.inf)
    for row, column in np.argwhere((offset := np.abs(np.log(frequency_hz / reference_hz[:, None]))) <= 0.25):
        known = np.isfinite(shapes[column])
        given, found = references[row, known], shapes[column, known]
        weights, largest = 1 + np.minimum(given**2 / np.mean(given**2), 3), np.argsort(-np.abs(given))[:8]
        misfit = np.minimum(
            (np.outer(given[largest] / found[largest], found) - given) ** 2 / np.mean(given**2) / 0.16, 1
        )
        if (costs := misfit @ weights / weights.sum()).min() < 0.45:
            agreeing = given * (misfit[costs.argmin()] < 1)
            cost[row, column] = costs.min() + 0.5 * offset[row, column]
            scale[row, column] = agreeing @ given / (agreeing @ found)
    paired = np.full(references.shape, np.nan)
    mutual = (cost == cost.min(axis=0)) & (cost == cost.min(axis=1, initial=np.inf)[:, None])
    for row, column in np.argwhere(mutual & (cost < np.inf)):
        paired[row] = shapes[column] * scale[row, column]
    return paired


def test_ruling_pairs_out_by_their_bounds_changes_no_pair():
    rng, reference_hz = np.random.default_rng(0), np.linspace(3, 4, 6)
    references = rng.standard_normal(40) + rng.normal(0, [[0.15], [0.15], [0.3], [0.3], [2], [2]], (6, 40))
    records = []
    for count in rng.integers(0, 9, 40):
        own = rng.integers(0, 6, count)
        shapes = rng.normal(references[own], rng.uniform(0, 0.4, (count, 1))) * rng.uniform(-2, 2, (count, 1))
        shapes[:, rng.integers(0, 40, rng.integers(0, 3))] = np.nan
        records.append((shapes, reference_hz[own] * rng.uniform(0.9, 1.1, count)))
    plain = np.array([plain_pairs(references, reference_hz, *each) for each in records])
    np.testing.assert_allclose(paired_records(references, reference_hz, *zip(*records, strict=True)), plain, atol=1e-5)
    assert 0.2 < np.isfinite(plain).mean() < 0.8


@pytest.mark.parametrize("free", [[], [3, 11]])
def test_changes_that_are_solved_together_get_their_own_fits(free):
    judge, places = judge_of(lambda index: deck_modes(index, CRACK), days=7), learnt()[1]
    means = [judge.residuals.mean(end_s - 86_400, end_s) for end_s in judge.residuals.times_s[LEARNT::A_DAY]]
    changes = [judge.change(None, each).without_modes([at]) for at, each in enumerate(means)]
    changes = [replace(each, free_channels=np.isin(np.arange(18), free)) for each in changes]
    Solver(places).solve(changes)
    for change in changes:
        plain = replace(change)
        assert (change.solution is None, plain.solution is None) == (False, True)
        assert change.chi_square == pytest.approx(plain.chi_square)
        np.testing.assert_allclose(change.by_channel(), plain.by_channel(), atol=1e-6)
        fits = [each.quick_fit(places.signatures, places.powers) for each in (change, plain)]
        np.testing.assert_allclose(*fits, rtol=1e-4, atol=1e-5)


def test_records_that_are_judged_together_get_the_states_of_those_judged_one_by_one():
    judge = judge_of(lambda index: deck_modes(index, *[CRACK] * (index > LEARNT + 2 * A_DAY)), days=10)
    times_s, single = judge.residuals.times_s[LEARNT:].tolist(), states_of(judge)
    together = [each for each, _ in judge.advance_through(ShapeState(), times_s, [False] * len(times_s))]
    assert [each.score for each in together] == pytest.approx([each.score for each in single], abs=1e-4)
    assert [bool(each.episode) for each in together] == [bool(each.episode) for each in single]
    assert together[-1].episode.onset_s == single[-1].episode.onset_s


def test_the_gram_of_pairs_is_that_of_their_whole_signatures():
    change, parts = (
        change_of(deck_modes).without_channel(2),
        np.random.default_rng(0).standard_normal((MODES, MODES, 18)),
    )
    first, second = np.triu_indices(MODES, 1)
    signatures, pairs = np.zeros((len(first), MODES, 18)), np.arange(len(first))
    signatures[pairs, first], signatures[pairs, second] = parts[first, second], parts[second, first]
    for quick, plain in zip(change.gram_of_pairs(parts), change.gram(signatures), strict=True):
        np.testing.assert_allclose(quick, plain, atol=1e-8)


def test_the_scores_without_a_precision_are_those_of_the_pattern():
    rng = np.random.default_rng(0)
    roots, change = rng.standard_normal((30, 5, 9)), rng.normal(0, 4, (30, 5))
    change[rng.random(change.shape) < 0.3], covariance = np.nan, roots @ roots.swapaxes(1, 2)
    scores, pattern = Scores.of(change, covariance, 2), Pattern.of(change, covariance)
    np.testing.assert_allclose(scores.plain, pattern.score())
    np.testing.assert_allclose(scores.tolerant, pattern.allowing_rise(np.full(change.shape, 2.0)).score())
    np.testing.assert_array_equal(scores.has_risen, np.any(change > 2.5 * pattern.deviation, axis=1))
