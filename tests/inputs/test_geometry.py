import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgemon.diagnosis.geometry import Geometry, Link
from edgemon.errors import ConfigError
from edgemon.inputs.geometry import load_geometry
from edgemon.outputs.report.shape_plots import geometry_note, shape_plot
from edgemon.simulate.bridge import geometry_table, girder_bridge
from tests.helpers import ROOT

[TABLE] = re.findall(r"```csv\n(.*?)```", (ROOT / "docs/report.md").read_text(), re.DOTALL)
CHANNELS, SHAPE = ("v1", "T1", "V2"), np.array([1, 0.2j, 0.5])
MOVED = [[0, 0, 0], [0, 0, 0], [0, 0.2j, 1], [0, 0.2j, -0.5], [0, 0, 0.25], [0, 0, 0], [0, 0, 0]]


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8"):
        (tmp_path / "geometry.csv").write_text(text, encoding, newline="")
        return load_geometry(tmp_path / "geometry.csv")

    return load


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (TABLE, "utf-8"),
        (TABLE.replace(",", "\t").replace("\n", "\r\n"), "utf-16"),
        ("sep=;\nBrücke;;\n\n" + TABLE.replace(",", ";").replace(".", ",") + ";;;;\n# the end", "cp1252"),
        (TABLE.upper().replace("X,Y,Z,", "X [m],Y (m),Z_m,").replace("-Z", "Z-"), "utf-8-sig"),
    ],
)
def test_the_manuals_table_however_it_is_saved(load, text, encoding):
    geometry = load(text, encoding)
    assert geometry.points[[0, 3, 4]].tolist() == [[0, 4.5, 0], [15, -4.5, 0], [15, 0, -1.2]]
    assert (geometry.lines, geometry.unit) == ([[0, 2, 5], [1, 3, 6], [2, 3, 4]], "m")
    motion = geometry.motion(CHANNELS, SHAPE)
    assert motion.displacement == pytest.approx(np.array(MOVED))
    assert not motion.lacking.any()


def test_a_channel_without_a_value_is_marked_and_not_drawn_as_standing_still(load):
    geometry = load(TABLE)
    motion = geometry.motion(CHANNELS, np.array([1, 0.2, np.nan]))
    assert (np.flatnonzero(motion.lacking).tolist(), np.flatnonzero(motion.unknown).tolist()) == ([3, 4], [4])
    traces = {each["name"]: each["points"] for each in shape_plot(("V1",), np.array([1.0]), geometry)["data"]}
    assert (traces["A value is lacking"], traces["Mode shape"]) == ([2, 3, 4], [0, 2, 5, None, 1, 6, None, 2, None])


@given(st.integers(0, 1000), st.integers(1, 4))
def test_sensors_in_any_directions_see_the_displacement_that_is_drawn(seed, count):
    rng = np.random.default_rng(seed)
    directions = np.linalg.qr(rng.standard_normal((3, 3)))[0] @ [[1, 0.6, 0, 0.6], [0, 0.8, 0.6, 0], [0, 0, 0.8, 0.8]]
    directions, true = directions.T[:count], rng.standard_normal(3) + 1j * rng.standard_normal(3)
    links = [Link(0, direction, {str(at): 1}, True) for at, direction in enumerate(directions)]
    drawn = Geometry(np.zeros((1, 3)), links, []).motion([str(at) for at in range(count)], directions @ true)
    assert drawn.displacement[0] == pytest.approx(np.linalg.pinv(directions) @ directions @ true)


def test_names_may_hold_signs_and_digits(load):
    geometry = load("channel,x,y,z,direction,follows\nA-1,0,0,0,z\nA,1,0,0,z\n2,2,0,0,z\n,3,0,0,3 0 4,-A-1 - 2*2+A")
    assert geometry.motion(["A-1", "A", "2"], np.array([1, 10, 100])).displacement[3] == pytest.approx(
        -191 * np.array([0.6, 0, 0.8])
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("direction", "axis", "line 1: the header needs the column direction once"),
        ("x,y,z", "east,north,up", "it needs a header with the columns channel, x, y, z, direction"),
        ("x,y,z", "x [m],y [m],z [mm]", "x, y and z must have the same unit"),
        ("V1,15", "V1,", "line 4: x must be a number, not ''"),
        ("V1,15", "V1,nan", "line 4: x must be a number"),
        ("V1,15,4.5", "V1,15,4,5,0,0", "line 4 has 10 values, but there are 7 columns"),
        ("-z", "#NAME?", "the direction must be x, y, z"),
        ("-z", "0 0 0", "the direction must be x, y, z"),
        ("T1,15", "v1,15", "line 4: channel V1 is listed twice"),
        ("left+midspan", "left+midspn", "the line 'midspn' has only one point"),
        ("0.5*V1", "0.5*V9", "follows must be channels of this table"),
        (",0,4.5,0,,", ",0,4.5,0,z,", "line 2: a direction needs a channel"),
        (",15,-4.5,0,y", "T2,15,-4.5,0,y", "not both"),
    ],
)
def test_a_fault_is_named_with_its_line(load, old, new, message):
    with pytest.raises(ConfigError, match=re.escape(message)):
        load(TABLE.replace(old, new, 1))


def test_a_geometry_of_other_channels_gives_shapes_by_channel_and_says_so(load):
    geometry = load(TABLE)
    assert shape_plot(("a", "b"), np.array([1j, -2j]), geometry)["data"][0]["y"] in ([0.5, -1], [-0.5, 1])
    assert "none of the channels a, b" in geometry_note(geometry, ("a", "b"))
    assert geometry_note(geometry, ("V1", "V2", "c")).endswith("not drawn: c. In the geometry, but not recorded: T1.")
    assert geometry_note(geometry, CHANNELS) is None


def test_the_simulated_bridge_twists_on_its_geometry_also_in_a_surveys_coordinates(load):
    geometry = load(geometry_table())
    far = Geometry(geometry.points + np.array([0, 4_700_012, 0]), geometry.links, geometry.lines)
    plot = shape_plot(geometry.channels, girder_bridge().shapes[2].astype(complex), far)
    (x, y, _), (*sideways, up) = np.array(plot["motion"]["rest"]), np.array(plot["motion"]["real"])
    assert plot["layout"]["scene"]["yaxis"]["title"]["text"] == "y-4700000 (m)"
    twist = np.sin(np.pi * x / x.max()) * (y - 12)
    assert (abs(np.corrcoef(up, twist)[0, 1]), np.any(sideways)) == (pytest.approx(1, abs=1e-4), False)


@pytest.mark.parametrize(
    ("units", "unit"), [(",m,m,m,,", "m"), ("-,[mm],[mm],[mm],-,-", "mm"), (",(ft),(ft),(ft)", "ft")]
)
def test_a_row_of_units_below_the_header(load, units, unit):
    geometry = load(f"channel,x,y,z,direction,line\n{units}\nV1,0,0,0,z,a\nV2,15,0,0,z,a\n")
    assert (geometry.unit, geometry.points.tolist()) == (unit, [[0, 0, 0], [15, 0, 0]])


def test_a_row_of_units_that_differ_is_refused(load):
    with pytest.raises(ConfigError, match="the same unit"):
        load("channel,x,y,z,direction\n,m,m,mm,\nV1,0,0,0,z\n")
