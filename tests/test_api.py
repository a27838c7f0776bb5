import json
import subprocess
import sys
from datetime import UTC, datetime

import numpy as np
import pytest

import edgemon
from edgemon.analysis.results import RecordResult
from tests.helpers import SMALL_HZ, frequencies, small_record


def identify(samples=None, **settings):
    return edgemon.identify(small_record() if samples is None else samples, 125, settings=edgemon.Settings(**settings))


def test_the_public_names():
    names = {"EdgemonError", "Identification", "Mode", "RecordError", "Settings", "__version__", "identify", "mac"}
    assert {name for name in edgemon.__all__ if getattr(edgemon, name)} == names


def test_the_daemon_loads_no_reader_and_no_identification():
    heavy = {
        "pyarrow",
        "edgemon.analysis.pipeline",
        "scipy",
        "alembic",
        "paho",
        "prometheus_client",
        "plotly",
        "jinja2",
    }
    code = f"import sys, edgemon.daemon.startup; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_identification_loads_no_scipy():
    code = "import sys, edgemon.api; print('scipy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"


@pytest.mark.parametrize("preset", ["auto", "published"])
def test_the_same_record_gives_the_same_modes_on_any_number_of_threads(preset):
    one, three = (identify(small_record(0, 1200), preset=preset, threads=threads) for threads in (1, 3))
    assert len(one.modes) >= 3
    assert frequencies(one) == frequencies(three)
    assert all(np.array_equal(a.shape, b.shape) for a, b in zip(one.modes, three.modes, strict=True))


@pytest.mark.parametrize("preset", ["auto", "published"])
def test_every_pole_is_accounted_for(preset):
    counts = dict(identify(preset=preset).pole_counts)
    assert counts.pop("total") == sum(counts.values())
    assert counts["kept"] > 0
    assert (counts["fuzzy"] > 0) == (preset == "published")


def test_the_published_preset_is_the_papers_bridge_analysis():
    from edgemon.analysis.presets import make_plan

    plan = make_plan(edgemon.Settings(preset="published"), 40)
    assert (plan.orders, plan.block_rows) == (tuple(range(250, 401, 2)), tuple(range(69, 105, 5)))
    limits = plan.hard_criteria
    assert (limits.max_damping_ratio, limits.min_mpc, limits.max_mpd) == (0.1, 0.6, 0.5)
    assert (*vars(plan.tolerances).values(), plan.fuzzy_stage) == (0.025, 0.05, 0.03, True)


def test_orders_and_lags_that_a_record_cannot_support_are_reduced_with_a_note():
    result = identify(small_record()[:5000], preset="published")
    [band] = result.settings["bands"]
    assert band["block_rows"][-1] <= 5000 * 40 / 125 / 20
    assert band["max_order"] <= 0.3 * 4 * band["block_rows"][0] + 1
    assert "block rows reduced from 69-104" in result.notes[0]
    assert "model orders reduced from 250-400" in result.notes[1]


def test_every_choice_of_the_automatic_preset_can_be_overridden():
    result = identify(block_rows=(20, 30), min_order=8, max_order=20, order_step=4, rank=33, fuzzy_stage=True)
    [band] = result.settings["bands"]
    assert [band[key] for key in ("block_rows", "min_order", "max_order", "order_count", "rank")] == [
        [20, 30],
        8,
        20,
        4,
        [33, 33],
    ]
    assert result.pole_counts["fuzzy"] > 0


def test_the_2d_diagram_has_one_lag_in_each_band():
    result = identify(diagram="2d")
    assert {len(band["block_rows"]) for band in result.settings["bands"]} == {1}
    assert frequencies(result) == pytest.approx(SMALL_HZ, rel=0.01)


def test_a_single_channel_may_be_a_plain_list():
    assert frequencies(identify(small_record()[:, 2].tolist())) == pytest.approx(SMALL_HZ, rel=0.01)


@pytest.mark.parametrize(
    ("samples", "rate_hz", "channels", "cause"),
    [
        (small_record().T, 125, None, "first axis"),
        (small_record()[:900], 125, None, "too short"),
        (small_record()[:3], 125, None, "first axis"),
        (small_record()[:50], 125, None, "too short"),
        (np.ones((0, 3)), 125, None, "shape"),
        (np.ones((9, 3, 3)), 125, None, "shape"),
        (small_record() * 1j, 125, None, "not real numbers"),
        (small_record(), float("nan"), None, "sample_rate_hz"),
        (small_record(), 125, ["a", "b"], "2 channel names"),
        (small_record(), 125, ["a", "b", "c", " A"], "more than one channel is named 'a'"),
    ],
)
def test_bad_input_names_its_cause(samples, rate_hz, channels, cause):
    with pytest.raises(edgemon.RecordError, match=cause):
        edgemon.identify(samples, rate_hz, channels=channels)


def test_mac_uses_the_channels_that_both_shapes_have():
    assert edgemon.mac([1, 2, np.nan], [2j, 4j, 7]) == pytest.approx(1)
    assert edgemon.mac([1, 0], [1, 1]) == pytest.approx(0.5)


def test_a_result_survives_json():
    samples = np.column_stack([small_record(), np.zeros(len(small_record()))])
    text = json.dumps(RecordResult(identify(samples), "npy", datetime.now(UTC), "name", "1").to_json(), allow_nan=False)
    assert json.loads(text)["modes"][0]["shape_imag"][4] is None
    assert json.dumps(RecordResult.from_json(json.loads(text)).to_json()) == text
