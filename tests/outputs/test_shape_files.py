"""`edgemon shapes`: CSV, and UFF as another program reads it."""

import csv
import io

import numpy as np
import pytest
import pyuff

import edgemon
from edgemon.simulate.deck import twin_girder
from tests.decks import CHANNELS, HEALTHY, MODES, after, deck_site, deliver, start_of, utc_of, wiring_of

TRUTH = twin_girder()


def table(site, *flags):
    finished = site.command("shapes", *flags)
    assert finished.returncode == 0, finished.stderr
    return list(csv.DictReader(io.StringIO(finished.stdout)))


def column(rows, name):
    return np.array([row[name] or "nan" for row in rows], float).reshape(-1, len(CHANNELS))


def test_the_references_a_period_and_a_record_as_csv_corrected_for_a_changed_sensor(deck):
    deliver(deck, after(0, 8), wiring=wiring_of(ch3={"ch3": -1}))
    references, period = table(deck), table(deck, "--from", utc_of(HEALTHY))
    record = table(deck, "--record", f"{start_of(HEALTHY + 4):%Y%m%d_%H%M%S}.npy")
    for rows, records in ((references, 50), (period, 8), (record, 1)):
        assert [row["channel"] for row in rows] == list(CHANNELS) * MODES
        assert (rows[0]["mode"], rows[0]["records"]) == ("M01", str(records))
        assert min(map(edgemon.mac, column(rows, "real"), TRUTH.shapes)) > 0.998
        np.testing.assert_allclose(np.linalg.norm(column(rows, "real"), axis=1), 1, rtol=1e-6)
        np.testing.assert_allclose(column(rows, "frequency_hz")[:, 0], TRUTH.frequency_hz[:MODES], rtol=0.01)
    assert [references[1][key] for key in ("x_m", "y_m", "direction_z", "real_std")] == ["8.0", "-4.5", "1.0", ""]
    assert np.median(column(period, "real_std")[0]) == pytest.approx(2.1 * 7e-4, rel=0.4)
    assert "M01;2,5" in deck.command("shapes", "--decimal-comma").stdout


@pytest.mark.parametrize("is_complex", [False, True])
def test_uff_holds_the_nodes_the_lines_and_each_mode(deck, is_complex):
    deck_site(deck, notifications={"site": "Brücke -1"})
    assert deck.command("shapes", "--out", deck.folder / "modes.UNV", *["--complex"] * is_complex).returncode == 0
    units, nodes, *rest = pyuff.UFF(str(deck.folder / "modes.UNV")).read_sets()
    lines, modes = ([each for each in rest if each["type"] == kind] for kind in (82, 55))
    assert (units["length"], len(nodes["x"]), len(modes)) == (1, 26, MODES)
    assert (lines[0]["id"], nodes["y"][lines[0]["nodes"].astype(int) - 1].tolist()) == ("left", [4.5] * 13)
    has_sensor = ~np.isin(nodes["x"], (0, 32, 72, 108))
    for mode, hertz, shape in zip(modes, TRUTH.frequency_hz, TRUTH.shapes, strict=False):
        assert edgemon.mac(mode["r3"][has_sensor], shape) > 0.999
        assert not np.any([mode["r1"], mode["r2"], mode["r3"] * ~has_sensor])
        pole = mode["eig"] / (2 * np.pi) if is_complex else complex(-mode["modal_damp_vis"], 1) * mode["freq"]
        assert (abs(pole), -pole.real / abs(pole)) == pytest.approx((hertz, 0.012), rel=0.01)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--format", "uff"], "UFF needs the sensors' places"),
        (["--format", "uff", "--geometry", "other.csv"], "the geometry has none of the channels ch1"),
        (["--from", "2030-01-01"], "no mode was tracked in this period"),
        (["--record", "none.npy"], "no analysed record is named 'none.npy'"),
        (["--record", "none.npy", "--from", "2030-01-01"], "give either"),
        (["--out", "edgemon.db"], "belongs to the database"),
    ],
)
def test_a_mistake_is_named_and_leaves_the_file_alone(site, monkeypatch, flags, cause):
    monkeypatch.chdir(site.folder)
    deliver(site, range(1))
    (site.folder / "other.csv").write_text("channel,x,y,z,direction\nA1,0,0,0,z\n")
    (site.folder / "kept").write_text("kept")
    finished = site.command("shapes", "--out", "kept", *flags)
    assert (finished.returncode, cause in finished.stderr, (site.folder / "kept").read_text()) == (1, True, "kept")
