import csv
import re

import matplotlib
import numpy as np
import pytest
from dolfinx import mesh
from mpi4py import MPI
from PIL import Image
from support import EXAMPLES, command, frames, run

import femal

HOSTILE = '=SUM(1)<script>"$\\x$&'


def test_a_comparison_with_infections_averted(tmp_path):
    settings = {"parameters.population": 10, "time.end": 90, "output.every": 45}
    nets = {"intervention": [{"start": 0, "multiply": {"biting_rate": 0.5}}]}
    none, some = (
        femal.run(
            femal.load(EXAMPLES / "two-regions", settings | more), tmp_path / name, progress=False
        )
        for name, more in (("none", {}), ("nets", nets))
    )
    femal.r0(femal.load(EXAMPLES / "two-regions"), tmp_path / "r0")
    done = command(
        "report", none.folder, some.folder, tmp_path / "r0", ranks=2, env={"DISPLAY": ""}
    )
    assert done.stdout == f"{none.folder / 'report.html'}\n"
    page = (none.folder / "report.html").read_text()
    assert (
        f">{none.regions['new_infections'][-2] - some.regions['new_infections'][-2]:,.0f}<" in page
    )
    assert set(re.findall(r'(?:src|href)="(\w+)', page)) == {"data"}
    figures = {path.name for path in (none.folder / "figures").iterdir()}
    assert {"maps.png", "series.png", "arrival.png", "comparison-maps.png", "3-r0.png"} < figures
    assert Image.open(none.folder / "figures/animation.gif").n_frames == 3

    femal.run(
        femal.load(EXAMPLES / "two-regions", ["time.end=1"]),
        none.folder,
        overwrite=True,
        progress=False,
    )
    assert not [*none.folder.glob("*.html"), *none.folder.glob("figures/*")]


def test_names_from_users_stay_text(tmp_path):
    line = mesh.create_unit_interval(MPI.COMM_WORLD, 4)
    domain = femal.ExistingMesh(
        line, cell_tags=mesh.meshtags(line, 1, np.arange(2), 1), regions={HOSTILE: 1}
    )
    model = femal.Model(
        [femal.Compartment("u")],
        reactions=lambda y, p: {},
        outputs=lambda y, p: {"humans": y.u, "a<b & c": 2 * y.u},
    )
    run(
        domain,
        1,
        model=model,
        initial={"u": 0.1},
        output={"probes": {HOSTILE: [0.5]}},
        folder=tmp_path,
    )
    for name in ("probes", "regions"):
        assert (
            list(csv.reader((tmp_path / f"{name}.csv").read_text().splitlines()))[1][1]
            == f"'{HOSTILE}"
        )
    assert femal.SavedRun(tmp_path).regions["region"][0] == HOSTILE
    assert frames(tmp_path)[1]["a<b & c"] == pytest.approx(0.2)
    assert "<script>" not in femal.write_report(tmp_path).read_text()
    assert (tmp_path / "figures/space-time.png").exists()


def test_3d_needs_no_display(tmp_path):
    run(
        mesh.create_unit_cube(MPI.COMM_WORLD, 3, 3, 3),
        0.1,
        initial={"humans": "x / 2"},
        folder=tmp_path,
    )
    command("report", tmp_path, env={"DISPLAY": ""})
    picture = np.asarray(Image.open(tmp_path / "figures/maps.png").convert("RGB"), int)
    assert (np.ptp(picture, axis=2) > 40).mean() > 0.15


def test_a_map_is_north_up_and_shows_the_field(tmp_path):
    matplotlib.use("agg")
    result = run(
        femal.Rectangle([[0, 0], [8, 4]], [4, 2]), 1, initial={"humans": "y / 4"}, folder=tmp_path
    )
    image = femal.plot(result, time=0).axes[0].images[-1].get_array()
    colours = matplotlib.colormaps["viridis"]([1.0, 0.0], bytes=True)
    assert np.asarray(image[[0, -1], 5], int) == pytest.approx(colours.astype(int), abs=3)
    assert len(femal.plot(run(femal.Interval([0, 1], 2), 1)).axes[0].lines) == 2
