import csv

import matplotlib
import numpy as np
import pytest
from dolfinx import mesh
from mpi4py import MPI
from PIL import Image
from support import command, frames, run

import femal

HOSTILE = '=SUM(1)<script>"$\\x$&'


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
