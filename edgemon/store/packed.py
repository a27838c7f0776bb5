"""A baseline, or the state that a verdict hands on, as JSON text, and back. That of the shapes is binary."""

import io
import json
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from edgemon.diagnosis.baseline import Baseline
from edgemon.diagnosis.chart import Scatter
from edgemon.diagnosis.comparisons import Chart, LearntTime
from edgemon.diagnosis.episodes import Episode, State
from edgemon.diagnosis.latent_model import LatentModel
from edgemon.diagnosis.principal_curve import Curve
from edgemon.diagnosis.regression import Regression
from edgemon.diagnosis.regression_model import RegressionModel
from edgemon.diagnosis.shapes.baseline import ShapeBaseline
from edgemon.diagnosis.shapes.judging import ShapeEpisode, ShapeState
from edgemon.diagnosis.shapes.scatter import ShapeScatter
from edgemon.diagnosis.traffic import Traffic
from edgemon.diagnosis.windows import Smoothing

# Raise it when the models change so much that a stored one must be learnt again from its period.
_BASELINE_FORMAT = 2
# Released databases hold these names, and those of the classes' fields. A field that is added needs a default.
_CLASSES = {
    "Baseline": Baseline,
    "Chart": Chart,
    "Curve": Curve,
    "Episode": Episode,
    "Latent": LatentModel,
    "LearntTime": LearntTime,
    "Measured": RegressionModel,
    "Regression": Regression,
    "Scatter": Scatter,
    "ShapeEpisode": ShapeEpisode,
    "ShapeState": ShapeState,
    "Smoothing": Smoothing,
    "State": State,
    "Traffic": Traffic,
}
_NAMES: dict[type, str] = {kind: name for name, kind in _CLASSES.items()}


def pack_baseline(baseline: Baseline) -> str:
    return json.dumps({"format": _BASELINE_FORMAT, "baseline": baseline}, default=_to_json)


def unpack_baseline(text: str) -> Baseline | None:
    """None if it is of another format."""
    if json.loads(text).get("format") != _BASELINE_FORMAT:
        return None
    baseline: Baseline = json.loads(text, object_hook=_from_json)["baseline"]
    return baseline


def pack_state(state: State) -> str | None:
    """None for the usual state, in which nothing is going on."""
    return None if state.episode is None and state == State() else json.dumps(state, default=_to_json)


def unpack_state(text: str | None) -> State:
    state: State = json.loads(text, object_hook=_from_json) if text else State()
    return state


def pack_shape_state(state: ShapeState) -> str:
    return json.dumps(state, default=_to_json, separators=(",", ":"))


def unpack_shape_state(text: str | None) -> ShapeState:
    state: ShapeState = json.loads(text, object_hook=_from_json) if text else ShapeState()
    return state


def pack_shape_baseline(baseline: ShapeBaseline) -> bytes:
    """An .npz file of its fields. The large ones are in single precision."""
    arrays = {
        each.name: np.asarray(getattr(baseline, each.name)) for each in fields(baseline) if each.name != "scatter"
    }
    arrays |= {"whitening": baseline.scatter.whitening}
    smaller: dict[str, Any] = {name: each.astype("<f4") if each.ndim > 2 else each for name, each in arrays.items()}
    np.savez(buffer := io.BytesIO(), **smaller)
    return buffer.getvalue()


def unpack_shape_baseline(packed: bytes) -> ShapeBaseline:
    with np.load(io.BytesIO(packed)) as file:
        values: dict[str, Any] = {
            name: each.astype(float) if each.ndim > 2 else each if each.ndim else each.item()
            for name, each in file.items()
        }
    return ShapeBaseline(scatter=ShapeScatter(values.pop("whitening")), **values)


def _to_json(value: Any) -> object:
    if is_dataclass(value):
        return {"@": _NAMES[type(value)], **{field.name: getattr(value, field.name) for field in fields(value)}}
    return {"@": "array", "values": value.tolist()} if isinstance(value, np.ndarray) else value.item()


def _from_json(data: dict[str, Any]) -> object:
    if not isinstance(data.get("@"), str):
        return data
    kind = data.pop("@")
    return np.array(data["values"], float) if kind == "array" else _CLASSES[kind](**data)
