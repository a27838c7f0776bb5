"""The pages as a reader meets them. `opened` fails on any console error, dialog or network request."""

import json
import re
import shutil
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from plotly.graph_objects import Figure

from edgemon.simulate.deck import Crack, deck_geometry
from tests.browser import PHONE, chromium, drawn, needs_chromium, opened
from tests.decks import after, deliver, wiring_of
from tests.helpers import SMALL_HZ, Site, run, small_record, wait_for
from tests.histories import invent_history

pytestmark = needs_chromium

SCRIPT = "<script>alert(1)</script>"
NAMES = [SCRIPT, '<a href="https://example.invalid">x</a>', "<b>%{y}&amp;", "{{7*7}}", "<img src=x onerror=alert(1)>"]
FILE = "<script>alert(2)<\\script>_20230327_140000.npy"
PLOTS = """() => Object.fromEntries([...document.querySelectorAll(".plot")].map((plot) => [plot.id, plot.data ? {
    marks: plot.querySelectorAll(".trace .point, .heatmaplayer image").length,
    scene: Boolean(plot._fullLayout.scene?._scene?.glplot),
    titles: Object.entries(plot.layout.scene ?? plot.layout)
        .filter(([key]) => /^[xyz]axis/.test(key)).map(([, axis]) => axis.title.text),
    figure: JSON.stringify({ data: plot.data, layout: plot.layout }),
    buttons: [...plot.querySelectorAll(".modebar-btn")].map((button) => button.dataset.title).join(),
} : null]))"""


@pytest.fixture
def browser():
    with chromium() as browser:
        yield browser


def drawn_plots(page):
    """The ids of those that show something, once they are found sound."""
    plots = {name: plot for name, plot in page.evaluate(PLOTS).items() if plot}
    for name, plot in plots.items():
        assert plot["marks"] or plot["scene"], name
        assert len(plot["titles"]) >= 2 + plot["scene"], name
        assert all(re.fullmatch(r".+ \(.+\)|Mode|Channel|Stage", title) for title in plot["titles"]), plot
        assert "Share" not in plot["buttons"], name
        Figure(json.loads(plot["figure"]))  # raises for a key or a value that the browser would ignore
    assert page.evaluate("document.documentElement.scrollWidth") <= page.viewport_size["width"]
    assert "Drawing." not in page.inner_text("main")
    return set(plots)


def trace(page, plot, name):
    return page.evaluate("([id, name]) => document.getElementById(id).data.find((t) => t.name === name)", [plot, name])


@pytest.mark.long
def test_one_record_with_names_that_are_markup(site, browser):
    site.configure(input={"channel_names": NAMES}, notifications={"site": SCRIPT})
    site.drop(FILE, np.column_stack([np.zeros(len(small_record())), small_record()]))
    (site.inbox / "<img src=x onerror=alert(3)>.csv").write_text(SCRIPT)
    site.catch_up()
    assert site.command("reference", "rename", "M01", "<b>M</b>").returncode == 0
    assert site.command("report").returncode == 0

    with opened(browser, site.folder / "report/index.html") as page:
        assert drawn_plots(page) == {
            *(
                "frequencies",
                "mode-frequency",
                "mode-damping",
                "mode-shape",
                "success",
                "damping",
                "channels",
                "faults",
            ),
            "vibration",
        }
        assert (page.inner_text("h1"), FILE in page.inner_text("main")) == (SCRIPT, True)
        assert "<img src=x onerror=alert(3)>.csv" in page.inner_text("main")
        assert trace(page, "mode-frequency", "Blind")["x"] == ["2023-03-27T14:00:00"]  # the browser is in Auckland
        assert "14:00" in page.text_content("#mode-frequency .xaxislayer-above")
        assert page.text_content("#faults .ytick") == "<script…/script>"
        assert page.text_content("#success .xtick") == page.text_content("#frequencies .annotation") == "<b>M</b>"
        for at in (1, 2, 4):
            page.evaluate("(at) => Plotly.Fx.hover('mode-shape', [{curveNumber: 0, pointNumber: at}])", at)
            wait_for(lambda at=at: page.text_content("#mode-shape .hovertext").startswith(f"{NAMES[at]}: "), 20)
        assert page.locator("main script, main img, .plot a[href]").count() == 0
        assert page.is_hidden("#stale")

        page.click("text=2023-03-27 14:00 UTC")
        page.wait_for_url("**/record-*")
        drawn(page)
        assert drawn_plots(page) == {"diagram-2d", "diagram-3d", "mode-shape", "damping", "mac", "losses"}
        assert f"{SCRIPT} was left out (dead" in page.inner_text("main")
        assert trace(page, "damping", "Mode, blind")["x"] == pytest.approx(SMALL_HZ, rel=0.01)
        assert trace(page, "mode-shape", "No value")["x"] == [0]
        assert page.locator("main script, main img, .plot a[href]").count() == 0


@pytest.mark.long
def test_years_on_a_phone_by_period_and_by_mode(site, browser):
    past = invent_history(site, years=1.5, modes=4, hours_apart=6, channels=12)
    assert site.command("report").returncode == 0
    with opened(browser, site.folder / "report/index.html", **PHONE) as page:
        assert drawn_plots(page) >= {"frequencies", "chart", "mode-temperature", "faults"}
        assert "An inspection is called for" in page.inner_text("#state")
        assert "median of a day" in page.inner_text("#frequencies + figcaption")
        marks = [trace(page, "frequencies", name)["marker"] for name in ("Blind", "Guided", "Untracked")]
        assert marks[0]["symbol"] != marks[1]["symbol"]
        assert len({mark["color"] for mark in marks}) == 3

        page.click("text=Week")
        page.select_option("#mode", index=2)
        drawn(page)
        assert "2 standard deviations" in page.inner_text("#frequencies + figcaption")
        shown = page.evaluate("document.getElementById('mode-frequency').data.filter((each) => each.marker)")
        points = sorted(point for each in shown for point in zip(each["x"], each["y"], each["customdata"], strict=True))
        expected = past.frequency_hz[past.times_s >= past.times_s[-1] - 7 * 86_400, 2]
        expected = expected[np.isfinite(expected)]
        assert [point[1] for point in points] == pytest.approx(expected, rel=1e-4)
        assert [point[2][1] for point in points] == pytest.approx(1.003 * expected, rel=1e-4)


def test_the_place_of_damage_and_a_corrected_sensor_on_a_phone(deck, browser):
    (deck.folder / "geometry.csv").write_text(deck_geometry().replace("right", "<img src=x onerror=alert(4)>"))
    deliver(deck, after(0, 16), Crack(56, "right", 0.3), wiring=wiring_of(ch3={"ch3": -1}))
    deck.command("report")
    with opened(browser, deck.folder / "report/index.html", **PHONE) as page:
        assert drawn_plots(page) >= {"damage-map", "damage-history", "damage-sight"}
        assert "<img src=x onerror=alert(4)>, span" in page.inner_text("#places")
        assert "reversed" in page.inner_text("#corrections")
        assert page.locator("main img").count() == 0


@pytest.mark.long
def test_a_single_page_moves_its_shape_and_can_be_paused_and_turned(site, browser):
    # The only line joins channels that were not recorded, so its trace is not drawn, and the frames must skip it too.
    rows = [*(f"ch{at},{10 * at},0,0,z," for at in range(1, 5)), "a,0,0,0,z,ramp", "b,5,0,0,z,ramp"]
    (site.folder / "geometry.csv").write_text("\n".join(["channel,x,y,z,direction,line", *rows]))
    arguments = "--rate", 125, "--json", "--report", site.folder / "out", "--geometry", site.folder / "geometry.csv"
    finished = run("identify", site.drop("a.npy"), *arguments)
    shape = json.loads(finished.stdout)["modes"][1]["shape_real"]
    moved = shutil.move(site.folder / "out", site.folder / "sent #1 to a client")
    with opened(browser, moved / "index.html") as page:
        assert drawn_plots(page) == {"diagram-2d", "diagram-3d", "mode-shape", "damping", "mac", "losses"}
        assert not site.database.exists()
        page.click("[aria-label='Next mode']")
        drawn(page)
        still = trace(page, "mode-shape", "Sensor")["z"]
        assert still == pytest.approx(0.06 * 40 * np.array(shape) / max(shape), abs=0.02)

        page.click("#pause")
        plot = "document.getElementById('mode-shape')"
        largest = f"{plot}.data.find((t) => t.name === 'Sensor').z[{np.argmax(still)}]"
        for sign in "<>":
            page.wait_for_function(f"{largest} {sign} 0")

        # A turn while it moves must outlast the next frames, another mode and a zoom.
        eye, box = f"{plot}._fullLayout.scene._scene.getCamera().eye.x", page.locator("#mode-shape").bounding_box()
        before = page.evaluate(eye)
        page.mouse.move(box["x"] + 500, box["y"] + 150)
        page.mouse.down()
        for step in range(1, 4):
            page.mouse.move(box["x"] + 500 + 15 * step, box["y"] + 150)
        page.mouse.up()
        for sign in "><":
            page.wait_for_function(f"{largest} {sign} 0")
        turned = page.evaluate(eye)
        assert abs(turned - before) > 0.5
        length = page.evaluate(f"{plot}.layout.scene.aspectratio.x")
        page.click("#mode-shape [data-title='Zoom in']")
        for label in ("Next mode", "Previous mode"):
            page.click(f"[aria-label='{label}']")
            drawn(page)
        assert page.evaluate(f"[{eye}, {plot}.layout.scene.aspectratio.x]") == pytest.approx([turned, 1.5 * length])
        page.click("#pause")
        drawn(page)
        assert trace(page, "mode-shape", "Sensor")["z"] == still


@pytest.mark.long
def test_no_database_no_record_only_imports_and_no_mode(tmp_path, browser):
    site, index = Site(tmp_path), tmp_path / "report/index.html"
    assert "no database" in site.command("report").stderr
    with opened(browser, index) as page:
        assert "No record has been analysed yet" in page.inner_text("#state")
        page.clock.set_fixed_time(datetime.now(UTC) + timedelta(days=3))
        page.reload()
        assert "written 3 days ago" in page.inner_text("#stale")

    (tmp_path / "old.csv").write_text("time,f1\n2020-01-01T00:00Z,2.01\n2020-01-02T00:00Z,2.02\n")
    assert site.command("import", "frequencies", tmp_path / "old.csv").returncode == 0
    assert site.command("report").returncode == 0
    with opened(browser, index) as page:
        assert drawn_plots(page) == {"frequencies", "mode-frequency", "success"}
        assert trace(page, "mode-frequency", "Imported")["y"] == [2.01, 2.02]

    site.drop("noise.npy", np.random.default_rng(0).standard_normal((20_000, 1)))
    site.catch_up()
    assert site.command("report").returncode == 0
    with opened(browser, *index.parent.glob("record-*")) as page:
        assert "None was found" in page.inner_text("main")
        assert trace(page, "diagram-2d", "Singular values")
