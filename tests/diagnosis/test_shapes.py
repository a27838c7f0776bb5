"""The numerics of shapes and places, against plain dense versions and against the exact modes of a cracked deck."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edgemon.diagnosis.climate import DAY_S
from edgemon.diagnosis.places.beams import beams_of
from edgemon.diagnosis.places.ranking import place_damage
from edgemon.diagnosis.places.signatures import places_on
from edgemon.diagnosis.robust import median_of
from edgemon.diagnosis.shapes.baseline import learn_shape_baseline
from edgemon.diagnosis.shapes.evidence import smallest_seen, weigh_change
from edgemon.diagnosis.shapes.judging import ShapeJudge, ShapeState
from edgemon.diagnosis.shapes.series import ShapeSeries, departures
from edgemon.diagnosis.shapes.softening import best_softening, mixing, signature_of
from edgemon.inputs.geometry import parse_geometry
from edgemon.simulate.deck import Crack, deck_geometry
from edgemon.store.packed import pack_shape_baseline, unpack_shape_baseline
from tests.decks import A_DAY, CHANNELS, MODES, deck_modes, start_of

LEARNT = 21 * A_DAY
CRACK = Crack(56, "left", 0.25)


def series(count, modes_of=deck_modes):
    frequency_hz, shapes = map(np.array, zip(*map(modes_of, range(count)), strict=True))
    return ShapeSeries(np.array([start_of(index).timestamp() for index in range(count)]), shapes, frequency_hz)


@cache
def learnt():
    baseline = learn_shape_baseline(series(LEARNT), deck_modes(0)[1], 2 * DAY_S)
    return baseline, places_on(parse_geometry(deck_geometry()), CHANNELS, baseline)


def judge_of(later, days=2, with_places=True):
    """`later(index)` gives the modes after the baseline's records."""
    baseline, places = learnt()
    data = series(LEARNT + days * A_DAY, lambda index: later(index) if index >= LEARNT else deck_modes(index))
    return ShapeJudge(baseline, places if with_places else None, baseline.residuals(data))


def change_of(later, **options):
    return judge_of(later, **options).change_since(start_of(LEARNT).timestamp())


def states_of(judge):
    states = [ShapeState()]
    for time_s in judge.residuals.times_s[LEARNT:]:
        states.append(judge.advance(states[-1], time_s, declared_healthy=False)[0])
    return states[1:]


def altered(change):
    return lambda index: (deck_modes(index)[0], change(deck_modes(index)[1]))


def test_a_departure_ignores_the_scale_the_sign_and_a_missing_channel():
    centre, change = np.array([[0.6, 0.0, 0.8, 0.0]]), np.array([[0.0, 0.1, 0.0, np.nan]])
    np.testing.assert_allclose(departures(-7 * (centre + change), centre), change, atol=1e-12)
    assert np.isnan(departures(np.array([[np.nan, 1, np.nan, 1]]), centre)).all()


def test_the_fit_is_generalised_least_squares_with_the_dense_covariance():
    change, signatures = change_of(lambda index: deck_modes(index, CRACK)), learnt()[1].signatures[::20]
    patterns = change.patterns.reshape(len(change.patterns), -1)
    inverse = np.linalg.inv(np.diag(np.repeat(1 / change.weights, len(CHANNELS))) + patterns.T @ patterns)
    rows, values = signatures.reshape(len(signatures), -1), change.values.ravel()
    power, fit = np.sum(rows @ inverse * rows, axis=1), change.fit(signatures)
    np.testing.assert_allclose(fit.amount, rows @ inverse @ values / power, rtol=1e-5)
    np.testing.assert_allclose(fit.deviation, power**-0.5, rtol=1e-5)
    assert change.chi_square == pytest.approx(values @ inverse @ values, rel=1e-5)


def test_the_quick_fit_is_exact_at_the_best_place_and_overstates_no_other():
    change, places = cracked().without_channel(3), learnt()[1]
    quick, exact = change.quick_fit(places.signatures, places.powers).z, change.fit(places.signatures).z
    assert (quick.argmax(), quick.max()) == (exact.argmax(), pytest.approx(exact.max()))
    assert np.all(np.abs(quick) <= np.abs(exact) + 1e-6)
    assert np.median(quick / exact) > 0.5


def test_a_sound_deck_gives_a_z_that_is_no_wider_than_standard_normal():
    judge, window_s = judge_of(deck_modes, days=30), learnt()[0].window_s
    ends_s = start_of(LEARNT).timestamp() + window_s * np.arange(1, 30)
    changes = [judge.change(None, judge.residuals.mean(end_s - window_s, end_s)) for end_s in ends_s]
    assert 0.6 < np.std([change.fit(judge.places.signatures).z for change in changes]) < 1.05
    assert not any(state.deviates or state.episode for state in states_of(judge))


def test_the_mixing_is_the_first_order_of_the_exact_eigenproblem():
    frequency_hz, strains = np.array([2.0, 3.1, 5.0, 9.0]), 1e-3 * np.array([1, -2, 3, 1.5])
    squares, vectors = np.linalg.eigh(np.diag(frequency_hz**2) - np.outer(*2 * [strains * frequency_hz]))
    exact = vectors.T / np.diag(vectors)[:, None] - np.eye(4)
    np.testing.assert_allclose(np.outer(strains, strains) * mixing(frequency_hz), exact, rtol=1e-3, atol=1e-15)
    np.testing.assert_allclose(1 - np.sqrt(squares) / frequency_hz, strains**2 / 2, rtol=1e-3)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_softening_is_recovered_and_told_from_a_stiffening(sign):
    strains = 0.1 * np.random.default_rng(0).standard_normal(MODES)
    change = replace(change_of(deck_modes), values=sign * signature_of(learnt()[0], strains))
    found = best_softening(change, sign)
    np.testing.assert_allclose(np.outer(found.strains, found.strains), np.outer(strains, strains), atol=1e-3)
    assert best_softening(change, -sign).explained < 0.8 * found.explained


def test_a_beam_has_the_frequencies_of_theory_in_any_unit_and_along_any_axis():
    rows = ["channel,x [mm],y [mm],z [mm],direction,line", ",0,0,0,,a", "1,0,6000,0,z,a", "2,0,14000,0,-z,a"]
    [beam] = beams_of(parse_geometry("\n".join([*rows, ",0,20000,0,,a"])), ["2", "1"])
    lowest = np.sort(np.linalg.eigvals(beam.stiffness() / beam.masses[:, None]).real)[0]
    assert lowest == pytest.approx((np.pi / 20) ** 4, rel=0.03)
    assert (beam.channels.tolist(), beam.signs.tolist(), beam.positions_m[-1]) == ([1, 0], [1, -1], 20)

    [cantilever] = beams_of(parse_geometry("\n".join(rows)), ["1", "2"])
    lowest = np.sort(np.linalg.eigvals(cantilever.stiffness() / cantilever.masses[:, None]).real)[0]
    assert lowest == pytest.approx((1.875 / 14) ** 4, rel=0.03)


@pytest.mark.parametrize(
    "rows",
    [
        ["ch1,5,0,0,z,a", "ch2,9,0,0,z,a"],
        [",0,0,0,,a", "ch1,5,0,0,z,a", ",9,0,0,,a"],
        [",0,0,0,,a", "ch1,5,0,0,x,a", "ch2,7,0,0,x,a", ",9,0,0,,a"],
        [",0,0,0,,", "ch1,5,0,0,z,", "ch2,7,0,0,z,", ",9,0,0,,"],
        [",0,0,0,,a", "other,5,0,0,z,a", "names,7,0,0,z,a", ",9,0,0,,a"],
    ],
    ids=["no support", "one sensor", "along the line", "no line", "other channels"],
)
def test_a_geometry_without_a_beam_has_no_places(rows):
    assert places_on(parse_geometry("\n".join(["channel,x,y,z,direction,line", *rows])), CHANNELS, learnt()[0]) is None


@pytest.mark.parametrize("crack", [Crack(12, "right", 0.2), Crack(38, "left", 0.2), CRACK, Crack(86, "right", 0.6)])
def test_a_crack_is_placed_and_sized(crack):
    placement = place_damage(change_of(lambda index: deck_modes(index, crack)), learnt()[1], CHANNELS)
    first = placement.places[0]
    assert (placement.outcome, first.kind, first.line) == ("one place", "span", crack.side)
    assert first.from_m <= crack.position_m <= first.to_m <= first.from_m + 10
    assert first.size == pytest.approx(crack.loss, rel=0.35)


def test_a_crack_over_a_support_is_placed_there():
    [place, *_] = place_damage(
        change_of(lambda index: deck_modes(index, Crack(32, "left", 0.2))), learnt()[1], CHANNELS
    ).places
    assert (place.line, 27 <= place.from_m <= 32 <= place.to_m <= 37) == ("left", True)


def test_two_cracks_fit_no_single_place_and_both_are_named():
    cracks = Crack(16, "left", 0.3), Crack(88, "right", 0.3)
    placement = place_damage(change_of(lambda index: deck_modes(index, *cracks)), learnt()[1], CHANNELS)
    named = sorted((place.line, place.from_m, place.to_m) for place in placement.places[:2])
    assert (placement.outcome, placement.places[0].probability) == ("no single place", None)
    assert [
        line == crack.side and low <= crack.position_m <= high
        for (line, low, high), crack in zip(named, cracks, strict=True)
    ] == [True] * 2


def test_two_girders_that_move_alike_cannot_be_told_apart():
    change, places = change_of(lambda index: deck_modes(index, CRACK)), learnt()[1]
    left = places.signatures[places.beam == 0]
    placement = place_damage(change, replace(places, signatures=np.concatenate([left, left])), CHANNELS)
    assert (placement.outcome, {place.line for place in placement.places[:2]}) == ("ambiguous", {"left", "right"})
    assert placement.places[0].probability == pytest.approx(0.5, abs=0.05)


def test_unchanged_shapes_give_no_place():
    assert place_damage(change_of(deck_modes), learnt()[1], CHANNELS).outcome == "unchanged"


def scaled(factors):
    return lambda shapes: shapes * factors


def turned_pair(shapes):
    shapes = shapes.copy()
    shapes[2:4] = np.array([[0.98, 0.2], [-0.2, 0.98]]) @ (shapes[2:4] * np.sign(shapes[2:4, :1]))
    return shapes


@pytest.mark.parametrize("with_places", [True, False])
@pytest.mark.parametrize(
    "change",
    [
        scaled(1 + 0.02 * (np.arange(18) == 8)),
        scaled(1 - 0.3 * (np.arange(18) == 8)),
        scaled(np.random.default_rng(0).normal(1, 0.03, 18)),
        lambda shapes: shapes + 0.1 * (np.arange(18) == 8) * shapes[:, 10:11],
        lambda shapes: np.where(np.arange(18) == 8, np.nan, shapes),
        turned_pair,
    ],
    ids=["a small gain", "a large gain", "all gains", "a moved sensor", "a dead sensor", "two close modes"],
)
def test_what_sensors_and_close_modes_do_is_no_damage(change, with_places):
    assert not any(state.urgency or state.episode for state in states_of(judge_of(altered(change), 4, with_places)))


def test_a_change_of_shape_whose_frequencies_did_not_fall_is_no_damage():
    crack, places = Crack(56, "left", 0.5), learnt()[1]
    assert weigh_change(change_of(lambda index: deck_modes(index, crack)), places).suspect
    evidence = weigh_change(change_of(lambda index: (deck_modes(index)[0], deck_modes(index, crack)[1])), places)
    assert (evidence.suspect, evidence.is_strange) == (None, True)


def test_a_stiffening_and_its_end_raise_no_alarm():
    seized = Crack(32, "left", -0.6)
    judge = judge_of(lambda index: deck_modes(index, *[seized] * (index < LEARNT + 14 * A_DAY)), days=20)
    assert not any(state.episode for state in states_of(judge))


@pytest.mark.parametrize("with_places", [True, False])
def test_an_episode_begins_within_two_days_and_ends_after_the_repair(with_places):
    judge = judge_of(lambda index: deck_modes(index, *[CRACK] * (index < LEARNT + 20 * A_DAY)), 27, with_places)
    states = states_of(judge)
    first, *_, last = np.flatnonzero([state.episode is not None for state in states])
    assert first < 2 * A_DAY
    assert states[first].episode.onset_s == start_of(LEARNT).timestamp()
    assert 22 * A_DAY <= last < 26 * A_DAY
    assert all(state.episode is states[first].episode for state in states[first:last])


def test_a_crack_that_grows_for_months_is_caught_against_the_baseline():
    def growing(index):
        return deck_modes(index, CRACK._replace(loss=0.003 * ((index - LEARNT) // A_DAY)))

    episodes = [state.episode for state in states_of(judge_of(growing, days=70))]
    assert not any(episodes[: 20 * A_DAY])
    assert episodes[-1].onset_s is None
    assert episodes[-1].point_m[:2] == pytest.approx([56, 4.5], abs=3)


def test_the_smallest_damage_that_is_promised_is_seen_and_the_ends_are_blind():
    places, judge = learnt()[1], judge_of(deck_modes)
    amounts = smallest_seen(judge.usual_change(), places)
    assert amounts[places.nearest(np.array([1, 4.5, 0]), False)] > 0.25
    for position_m in (6, 26, 46, 76):
        amount = amounts[places.nearest(np.array([position_m, 4.5, 0]), False)] * 36 / 16 / 2  # over 2 m
        crack = Crack(position_m, "left", amount / (1 + amount))
        assert states_of(judge_of(lambda index, crack=crack: deck_modes(index, crack)))[-1].episode, crack


def test_the_regression_removes_what_follows_the_temperature_and_the_sun():
    def sunny(index):
        frequency_hz, shapes = deck_modes(index)
        warmth, sun = 1 - frequency_hz[0] / 2.59, np.sin(2 * np.pi * index / A_DAY)
        signs = np.sign(np.sum(shapes * deck_modes(0)[1], axis=1, keepdims=True))
        return frequency_hz, signs * shapes + np.outer(
            np.ones(MODES), warmth * np.cos(range(18)) + 0.005 * sun * np.sin(range(18))
        )

    data = series(LEARNT, sunny)
    baseline = learn_shape_baseline(data, deck_modes(0)[1], DAY_S)
    left = np.linalg.pinv(baseline.scatter.whitening[0]) @ baseline.residuals(data).values[:, 0].T
    plain = np.linalg.pinv(learnt()[0].scatter.whitening[0]) @ learnt()[0].residuals(series(LEARNT)).values[:, 0].T
    assert np.std(left) < 1.1 * np.std(plain) < 0.6 * np.std(departures(data.shapes, baseline.centre)[:, 0])


def test_too_few_modes_or_channels_have_no_baseline_and_a_stored_one_judges_alike():
    data, references = series(20), deck_modes(0)[1]
    assert learn_shape_baseline(replace(data, shapes=data.shapes[:, :, :2]), references[:, :2], DAY_S) is None
    assert (
        learn_shape_baseline(
            ShapeSeries(data.times_s, data.shapes[:, :1], data.frequency_hz[:, :1]), references[:1], DAY_S
        )
        is None
    )
    stored = unpack_shape_baseline(pack_shape_baseline(learnt()[0]))
    np.testing.assert_allclose(stored.residuals(data).values, learnt()[0].residuals(data).values, atol=1e-4)


POINTS = st.tuples(st.sampled_from([0, 0.01, 0.5, 7, 20, 21, 60, 1e4]), st.sampled_from([0, 0, 0, 8]), st.booleans())


@settings(max_examples=60)
@given(
    st.lists(POINTS, min_size=3, max_size=12, unique_by=lambda point: point[:2]), st.sampled_from(["z", "y", "1 0 1"])
)
def test_any_geometry_gives_finite_signatures_or_no_places(points, direction):
    rows = [
        f"ch{at},{x},{y},0,{direction},a" if has_sensor or at == 2 else f",{x},{y},0,,a"
        for at, (x, y, has_sensor) in enumerate(sorted(points), 1)
    ]
    places = places_on(parse_geometry("\n".join(["channel,x,y,z,direction,line", *rows])), CHANNELS, learnt()[0])
    if places:
        assert np.isfinite(places.signatures).all()
        assert all(place.from_m <= place.to_m for place in place_damage(cracked(), places, CHANNELS).places)


@cache
def cracked():
    return change_of(lambda index: deck_modes(index, CRACK))


@pytest.mark.filterwarnings("ignore:All-NaN")
@pytest.mark.parametrize("records", [1, 2, 5, 12])
def test_the_median_skips_what_is_missing_as_numpys_does(records):
    random = np.random.default_rng(records)
    values = random.standard_normal((records, 20, 10))
    values[random.random(values.shape) < np.linspace(0, 1, 10)] = np.nan
    np.testing.assert_allclose(median_of(values), np.nanmedian(values, axis=0), atol=1e-15)
