"""One browser, and one small country whose solution is known, for all the tests of the page."""

import json
import shutil

import meshio
import numpy as np
import pytest
from pages import EAST, FOLDER, IMPORTED, PROBE, TOWN, WEST, Visit
from playwright.sync_api import sync_playwright
from support import run

import femal

QUIET = ("gpu", "quic", "background-networking", "component-update", "sync")


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    assert path, "these tests need Chromium, which `scripts/setup tests` installs"
    with sync_playwright() as playwright:
        flags = [f"--disable-{name}" for name in QUIET]
        browser = playwright.chromium.launch(executable_path=path, args=flags)
        yield browser
        browser.close()


@pytest.fixture
def visit(browser):
    """Opens pages, none of which may report an error, show a dialog or use the network."""
    visits = []

    def open_page(path, **settings):
        visits.append(Visit(browser, path, **settings))
        return visits[-1]

    yield open_page
    for each in visits:
        each.page.context.close()
        assert not each.faults


@pytest.fixture(scope="session")
def country(tmp_path_factory):
    """Two runs on 8 km by 4 km: with imported infections, and with none. Nothing else happens.

    The town is one cell's pair inside the west. The people's density jumps at the border.
    """
    home = tmp_path_factory.mktemp("country")
    x, y = (grid.ravel() for grid in np.meshgrid(np.linspace(0, 8, 41), np.linspace(0, 4, 21)))
    corner = np.flatnonzero((x < 7.9) & (y < 3.9))[:, None]
    cells = np.concatenate([corner + np.array(pair) for pair in ([0, 1, 42], [0, 42, 41])])
    middle = x[cells].mean(axis=1), y[cells].mean(axis=1)
    town = cells[(abs(middle[0] - 1.1) < 0.1) & (abs(middle[1] - 1.1) < 0.1)]
    tags = [np.concatenate([1 + (middle[0] > 4), [3, 3]])]
    meshio.write_points_cells(
        home / "country.msh",
        np.column_stack([x, y, 0 * x]),
        [("triangle", np.concatenate([cells, town]))],
        cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags},
        file_format="gmsh22",
    )
    names = {"regions": {"1": WEST, "2": EAST, "3": TOWN}, "boundaries": {}, "crs": None}
    (home / "country.msh.json").write_text(json.dumps(names))
    still = dict.fromkeys(("biting_rate", "recovery_rate", "disease_death_rate"), 0)
    still |= {"human_diffusion": 0, "mosquito_diffusion": 0, "importation_rate": IMPORTED}
    people = femal.Regions({WEST: "2e6 * (1 + x)", EAST: 60_000})
    stop = femal.Intervention(name=PROBE, start=0, multiply={"importation_rate": 0})
    for name, interventions in (("none", []), (FOLDER, [stop])):
        run(
            femal.MeshFile(home / "country.msh"),
            femal.Time(60, start="2024-02-01", tolerance=1e-6),
            parameters=still | {"population": people},
            initial={"humans": "0.05 + x / 10 + y / 100", "mosquitoes": "1e-40 * (1 + x)"},
            interventions=interventions,
            output={"every": 10, "probes": {PROBE: [1, 1]}, "arrival_threshold": 0.7},
            folder=home / name,
        )
    return home / "none", home / FOLDER
