"""Runs play in the real ParaView."""

import json
import os
import shutil

import pytest
from dolfinx import mesh
from mpi4py import MPI
from support import command, launch, run, write

import femal

PLAY = """
import json, sys
from paraview import servermanager, simple
found = {}
readers = {"XDMFReader": "FileNames", "Xdmf3ReaderS": "FileName"}
for folder in sys.argv[1:]:
    for kind in (kind for kind in readers if hasattr(simple, kind)):
        reader = getattr(simple, kind)(**{readers[kind]: [folder + "/fields.xdmf"]})
        for time in reader.TimestepValues:
            whole = simple.IntegrateVariables(reader)
            whole.UpdatePipeline(time)
            total = servermanager.Fetch(whole).GetPointData().GetArray("humans").GetValue(0)
            grid = reader.GetDataInformation().GetDataSetTypeAsString()
            played = found.setdefault(folder, {}).setdefault(kind, [])
            played.append([time, grid, sorted(reader.PointData.keys()), total])
print("found", json.dumps(found))
"""


@pytest.mark.skipif(not shutil.which("pvpython"), reason="ParaView's pvpython is not installed")
def test_each_kind_of_run_plays_as_one_grid(tmp_path):
    common = {"initial": {"humans": "x / 2"}, "output": {"every": 2.5}}
    square = femal.Rectangle([[0, 0], [1, 1]], [12, 12])
    domains = {
        "line": femal.Interval([0, 1], 9),
        "square": square,
        "cube": mesh.create_unit_cube(MPI.COMM_WORLD, 2, 2, 2, mesh.CellType.hexahedron),
    }
    for name, domain in domains.items():
        run(domain, 5, folder=tmp_path / name, **common)
    run(square, 5, model=femal.ModelOptions(degree=2), folder=tmp_path / "degree-2", **common)
    scenario = write(
        tmp_path,
        'domain = { rectangle = [[0, 0], [1, 1]], cells = 12 }\ninitial.humans = "x / 2"\n'
        "time.end = 5\noutput.every = 2.5",
    )
    command("run", scenario, "-o", tmp_path / "parallel", ranks=2)
    command("run", scenario, "-o", tmp_path / "resumed", "--set", "time.end=2.5", ranks=2)
    command("run", scenario, "-o", tmp_path / "resumed", "--resume")

    folders = [path for path in tmp_path.iterdir() if path.is_dir()]
    # ParaView has a Python of its own, which must not find ours.
    env = {"PATH": os.defpath, "PYTHONPATH": "", "VIRTUAL_ENV": ""}
    printed = launch(
        [shutil.which("pvpython"), write(tmp_path, PLAY, "play.py"), *folders], env=env
    ).stdout
    found = json.loads(printed.partition("found")[2].splitlines()[0])
    assert len(found) == 6
    for folder, readers in found.items():
        for played in readers.values():
            times, kinds, names, means = zip(*played, strict=True)
            assert times == (0, 2.5, 5)
            assert set(kinds) == {"vtkUnstructuredGrid"}
            assert names[-1] == ["arrival_time", "humans", "mosquitoes"]
            assert means == pytest.approx(femal.SavedRun(folder).summary["humans_mean"], rel=1e-3)
