"""The page in Chromium, held to a solution that is known exactly."""

import base64
import io
import json
import re
import shutil

import numpy as np
import pytest
from dolfinx import mesh
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from mpi4py import MPI
from pages import EAST, FOLDER, PHONE, PROBE, TOWN, WEST, humans, people_in, percent, quick_report
from PIL import Image
from playwright.sync_api import expect
from support import ROOT, command, record, run

import femal
from femal.report import comparisons, headlines, html, plans
from femal.report.explorer import contents
from femal.report.maps import map_of

ROUNDED = 5e-4  # half of the last digit of a share such as 12.3%


@pytest.fixture(scope="session")
def report(country):
    r0 = shutil.copytree(ROOT / "tests/fixtures/format-1/r0", country[0].with_name("r0"))
    done = command("report", *country, r0, ranks=2, env={"DISPLAY": ""})
    assert done.stdout == f"{country[0] / 'report.html'}\n"
    return country[0] / "report.html"


def copied(country, tmp_path, **changes):
    folder = shutil.copytree(country[0], tmp_path / "copy")
    (folder / "run.json").write_text(json.dumps(record(folder) | changes))
    return folder


def test_the_map_gives_the_solution_by_time_field_and_run(visit, report):
    at = visit(report)
    assert at.text("#date") == "1 Apr 2024"  # a leap year
    assert percent(at.point(6.33, 2.71)) == pytest.approx(humans(6.33, 2.71, 60), abs=2 * ROUNDED)
    assert at.text("#reading-place") == EAST
    legend = at.text("#legend")

    def colour():
        address = at.page.eval_on_selector("#view canvas", "canvas => canvas.toDataURL()")
        image = Image.open(io.BytesIO(base64.b64decode(address.partition(",")[2]))).convert("RGB")
        return np.array(image.getpixel((image.width // 2, image.height // 2)))

    for frame, t in ((2, 20), (0, 0)):
        at.page.fill("#time", str(frame))
        assert percent(at.point(1.05, 1.13)) == pytest.approx(
            humans(1.05, 1.13, t), abs=2 * ROUNDED
        )
        expected = colormaps["viridis"](humans(4, 2, t) / humans(8, 4, 60), bytes=True)
        assert colour() == pytest.approx(np.array(expected[:3], int), abs=3)
    assert at.text("#reading-place") == f"{TOWN} · {WEST}"

    at.pick("#field", label="infectious share of mosquitoes")
    assert re.fullmatch(r"3\.(49|5|51)×10⁻³⁸%", at.point(2.5, 3))
    at.page.fill("#time", "6")
    at.pick("#field", label="arrival (day)")
    assert at.point(1, 3) == "not reached"
    day = 200 * np.log(0.33 / 0.3)  # at (6, 2)
    assert float(at.point(6, 2).split()[1]) == pytest.approx(day, abs=0.3)
    assert "Feb 2024)" in at.text("#reading")

    at.pick("#field", index=0)
    at.pick("#run", index=1)
    assert percent(at.point(6.33, 2.71)) == pytest.approx(humans(6.33, 2.71, 0), abs=2 * ROUNDED)
    assert at.text("#legend") == legend

    at.page.clock.install()
    at.page.clock.pause_at(4e9)
    at.page.click("#play")
    at.page.clock.run_for(1200)
    at.page.get_by_role("button", name="Pause").click()
    at.page.clock.run_for(5000)
    assert (at.text("#date"), at.text("#play")) == ("21 Feb 2024", "Play")


def test_people_are_weighted_counted_in_words_and_sorted_by_number(visit, report):
    at = visit(report)
    sides = {WEST: (0, 4), EAST: (4, 8)}
    people = {name: people_in(*ends) for name, ends in sides.items()}
    infected = {n: people_in(*ends, lambda x, y: humans(x, y, 60)) for n, ends in sides.items()}
    new = sum(
        people_in(*e, lambda x, y: humans(x, y, 60) - humans(x, y, 0)) for e in sides.values()
    )
    assert at.pairs(".averted") == {f"Infections averted by {FOLDER}": f"{new / 1e6:.3g} million"}
    assert at.pairs(".cards:nth-of-type(2)")["People"] == "97 million"

    for name, (left, right) in sides.items():
        at.page.mouse.click(*at.position(left + 3, 3))
        assert at.text("#place-name") == name
        values = at.pairs("#values")
        among, by_area = infected[name] / people[name], humans((left + right) / 2, 2, 60)
        assert percent(values["prevalence among people"]) == pytest.approx(among, abs=ROUNDED)
        mean = values["infectious share of humans, mean by area"]
        assert percent(mean) == pytest.approx(by_area, abs=ROUNDED)
    assert at.texts("#key li")[:2] == ["none", FOLDER]
    assert at.page.get_attribute("#series .line", "d").count("L") == 6

    table = at.page.locator(".table", has_text="prevalence among people").first
    exact = table.locator("td:nth-child(3)").evaluate_all("all => all.map(c => +c.dataset.v)")
    assert exact[:2] == pytest.approx([infected[n] / people[n] for n in sides], rel=1e-5)
    for order in (["168,000", "960,000", "96 million"], ["96 million", "960,000", "168,000"]):
        table.get_by_role("button", name=re.compile("^people")).click()
        assert table.locator("td:nth-child(2)").all_text_contents() == order
    table.get_by_role("searchbox").fill("sao")
    assert table.locator("td:first-child:visible").all_text_contents() == [TOWN]
    table.locator("td:visible button").click()
    expect(at.page.locator("#view")).to_be_focused()
    at.page.keyboard.press("ArrowLeft")
    assert at.text("#reading-place") == f"{TOWN} · {WEST}"
    at.page.keyboard.press("Enter")  # the next of those that overlap
    assert at.text("#place-name") == WEST
    assert PROBE in at.texts("td") and at.text("h1") == f"none, {FOLDER}, r0"
    assert at.page.locator("img[src=x]").count() == 0


def test_on_a_phone_with_scripts_and_without(visit, report):
    at = visit(report, **PHONE)
    at.page.touchscreen.tap(*at.position(6, 1))
    assert at.text("#place-name") == EAST
    assert percent(at.text("#reading")) == pytest.approx(humans(6, 1, 60), abs=3e-3)  # a pixel
    table = at.page.locator(".table", has_text="averted").first
    table.get_by_role("button", name=re.compile("^averted")).click()
    assert table.locator("tbody td:first-child").all_text_contents() == [TOWN, EAST, WEST]
    assert table.locator("tfoot td").first.text_content() == "whole domain"
    assert table.locator("tfoot td").nth(1).bounding_box()["x"] < 200
    assert not at.overflows() and not at.page.locator("img[src^='data:image/gif']").count()

    at = visit(report, java_script_enabled=False, **PHONE)
    assert not at.overflows() and at.page.is_hidden("#explorer")
    pictures = list(report.parent.glob("figures/*.png"))
    assert at.page.locator("img:visible").count() == len(pictures) == 9


def test_the_figures_are_files_too_until_the_run_is_replaced(report, tmp_path):
    figures = {path.name for path in report.parent.glob("figures/*")}
    assert {"maps.png", "series.png", "arrival.png", "comparison-maps.png", "3-r0.png"} < figures
    assert Image.open(report.parent / "figures/animation.gif").n_frames == 7
    folder = shutil.copytree(report.parent, tmp_path / "copy")
    scenario = femal.Scenario(femal.Interval([0, 1], 2), femal.Time(1))
    femal.run(scenario, folder, overwrite=True, progress=False)
    assert not [*folder.glob("*.html"), *folder.glob("figures/*")]


def test_what_does_not_fit_is_reduced_openly(visit, country, tmp_path, monkeypatch):
    runs = {str(k): femal.SavedRun(folder) for k, folder in enumerate(country)}
    assert len(json.dumps(contents.contents(runs, 32_000))) <= 32_000
    assert "2 of the 7 output times" in " ".join(contents.contents(runs, 1)["runs"][0]["notes"])

    monkeypatch.setattr(contents, "MOST_NODES", 150)
    monkeypatch.setattr(html, "PLAIN_ROWS", 0)
    monkeypatch.setattr(html, "FIRST_ROWS", 1)
    at = visit(quick_report(copied(country, tmp_path)))
    assert "of 861 nodes" in at.text("#notes") and TOWN in at.texts("td")
    for x, name in ((3.97, WEST), (4.03, EAST)):
        value = percent(at.point(x, 2.5))
        away = float(re.search(r"([\d.]+) km away", at.text("#readout"))[1])
        assert at.text("#reading-place") == name and away < 0.6
        assert value == pytest.approx(humans(x, 2.5, 60), abs=ROUNDED + 0.076 * away)


def test_a_line_and_a_solid(visit, tmp_path):
    still = {"initial": {"humans": "x / 2"}, "output": {"every": 0.5}}
    run(femal.Interval([0, 1], 10), 1, folder=tmp_path / "line", **still)
    run(mesh.create_unit_cube(MPI.COMM_WORLD, 2, 2, 2), 1, folder=tmp_path / "cube", **still)
    at = visit(quick_report(tmp_path / "line", tmp_path / "cube"))
    at.page.fill("#time", "0")
    for index in (0, 1):
        at.pick("#run", index=index)
        at.page.click("#view", position={"x": 300, "y": 200})
        x = float(re.match(r"At x = ([\d.]+)", at.text("#place-name"))[1])
        assert 0 < x <= 1 and percent(at.text("#reading")) == pytest.approx(x / 2, abs=2 * ROUNDED)


def test_older_folders_and_a_study_of_convergence(visit, country, tmp_path):
    old = shutil.copytree(ROOT / "tests/fixtures/format-1/run", tmp_path / "old")
    figures = visit(quick_report(old)).pairs(".cards")
    share = femal.SavedRun(old).field("humans") + femal.SavedRun(old).field("humans_latent")
    assert figures["People"] == "60"
    assert percent(figures["Prevalence among people"]) == pytest.approx(share[0], abs=ROUNDED)

    folder = copied(country, tmp_path, kind="converge", population_by_region=None)
    page = quick_report(folder).read_text("utf-8")
    assert "the error is not known" in page and "does not record each district's" in page.replace(
        "&#x27;", "'"
    )
    rows = "quantity,value,error,extrapolated,order,regular\nhumans_max,0.25,3e-06,0.250003,nan,1\n"
    rows += "infected_people,5e7,2468,5e7,1,0\nregions.St. A_1.humans_mean,1,1,1,1,1\n"
    (folder / "convergence.csv").write_text(rows)
    at = visit(quick_report(folder))
    assert "error about 2,500, an estimate that may be far off" in at.text(".cards")
    cells = at.texts(".table:has-text('regular') td")
    assert cells[:6] == ["humans max", "0.25", "3×10⁻⁶", "0.250003", "–", "yes"]
    assert cells[12] == "St. A_1: humans mean"


def test_a_plan_opens_on_its_coverage_and_draws_sharp_borders(visit, country, tmp_path):
    plan = shutil.copytree(ROOT / "tests/fixtures/release-1.1/plan", tmp_path / "plan")
    at = visit(quick_report(plan))
    assert at.text("#field option:checked") == "coverage of nets"
    assert "objective to minimise" in at.texts("td")

    saved, scale = femal.SavedRun(country[0]), ScalarMappable(Normalize(0, 1), "gray")
    by_patch = plans._by_patch(saved, [0.0, 1.0, 0.0])
    row = map_of(saved).images([by_patch], scale, by_patch=True)[0][100, :, 0]
    assert row.tolist() == [0] * 450 + [255] * 450


def test_runs_with_different_dates_are_compared_by_day(country, tmp_path, monkeypatch):
    monkeypatch.setattr(comparisons, "png", lambda figure: b"")
    runs = {"one": country[0], "other": copied(country, tmp_path, start="2024-03-01")}
    page = html.Page("")
    comparisons.comparison(page, {name: femal.SavedRun(folder) for name, folder in runs.items()})
    assert "averted by day 60" in page.html() and "Apr 2024" not in page.html()


def test_every_policy_is_compared_on_the_day_that_all_runs_reach(country, tmp_path):
    runs = {"none": country[0], "long": country[1], "short": copied(country, tmp_path)}
    rows = (runs["short"] / "summary.csv").read_text().splitlines(keepends=True)
    (runs["short"] / "summary.csv").write_text("".join(rows[:4]))
    page, saved = html.Page(""), {name: femal.SavedRun(folder) for name, folder in runs.items()}
    headlines.headlines(page, saved, saved)
    assert re.findall(r"up to (\d+ \w+)", page.html()) == ["21 Feb"] * 2
