import json

import numpy as np
import pytest
from support import EXAMPLES, ROOT, command, frames, python, record, table, write

# Zhang and Kwembe's Figure 3, by finite differences in SciPy.
FIGURE_3 = {
    ("centre", "humans"): [0.25056, 0.31365, 0.32935, 0.33256, 0.33318],
    ("centre", "mosquitoes"): [0.18551, 0.23411, 0.24676, 0.24937, 0.24988],
    ("near_the_end", "humans"): [0.07149, 0.18340, 0.26729, 0.29692, 0.30468],
    ("near_the_end", "mosquitoes"): [0.05165, 0.13616, 0.20266, 0.22661, 0.23289],
}

EVERYTHING = f"""
[domain]
mesh = '{ROOT}/meshes/two-regions.msh'
refine = 1
[parameters]
human_diffusion = {{ regions = {{ lowland = 2, highland = "1 + t / 100" }} }}
mosquitoes_per_human = {{ regions = {{ lowland = 2.5 }}, default = 1.2 }}
population = "10 + x"
mosquito_latency = 2
wind = [0.1, "y / 400"]
[initial]
humans = "0.1 * exp(-((x - 10)**2 + (y - 20)**2) / 20)"
[[boundary]]
where = "lake"
kind = "fixed"
humans = 0.05
[[boundary]]
where = "coast"
kind = "exchange"
rate = 0.01
[[intervention]]
start = 20
regions = ["highland"]
coverage = 0.5
cure = 0.9
[time]
end = 30
[output]
every = 15
probes = {{ a = [20, 30], border = [50, 20], corner = [80, 40] }}
"""


def test_the_paper_example(tmp_path):
    command("example", "paper", tmp_path)
    done = command("run", tmp_path / "scenario.toml", "-o", tmp_path / "out")
    probes = table(tmp_path / "out/probes.csv")
    for (probe, species), expected in FIGURE_3.items():
        assert probes[species][probes["probe"] == probe][1:] == pytest.approx(expected, abs=1e-3)
    assert list(frames(tmp_path / "out")) == [0, 20, 60, 100, 140, 180]
    assert "100%" in done.stderr
    facts = record(tmp_path / "out")
    assert (facts["format"], facts["status"], facts["ranks"], facts["warnings"]) == (
        1,
        "finished",
        1,
        [],
    )
    assert (facts["mesh"]["vertices"], facts["mesh"]["measure"]) == (2001, pytest.approx(200))
    assert facts["solver"]["newton_iterations"] >= facts["solver"]["steps"] > 0


@pytest.mark.parametrize(
    ("ranks", "settings"),
    [(2, []), (4, []), (2, ["model.degree=2", "domain.refine=0", "model.mosquito_stages=1"])],
    ids=["tuned", "four", "general"],
)
def test_ranks_agree(tmp_path, ranks, settings):
    scenario = write(tmp_path, EVERYTHING)
    changes = [f"--set={setting}" for setting in settings]
    alone, shared = tmp_path / "alone", tmp_path / "shared"
    command("run", scenario, "-o", alone, *changes)
    command("run", scenario, "-o", shared, *changes, ranks=ranks)
    serial, grid = frames(alone)[30], frames(shared)[30]
    assert np.array_equal(grid.cells, serial.cells)
    assert grid.points == pytest.approx(serial.points)
    for name in ("humans", "mosquitoes", "mosquitoes_latent"):
        assert np.abs(grid[name] - serial[name]).max() < 1e-3
    for name in ("summary.csv", "probes.csv", "regions.csv"):
        for column, values in table(alone / name).items():
            if values.dtype == float:
                assert table(shared / name)[column] == pytest.approx(values, rel=1e-3, abs=1e-4)


def test_means_and_probes_match_the_fields(tmp_path):
    command(
        "run",
        EXAMPLES / "two-regions/scenario.toml",
        "-o",
        tmp_path,
        "--set",
        "time.end=150",
        ranks=2,
    )
    grid = frames(tmp_path)[150]
    whole = grid.integrate_data()
    assert table(tmp_path / "summary.csv")["humans_mean"][-1] == pytest.approx(
        whole["humans"][0] / whole["Area"][0]
    )
    highland = grid.extract_cells(grid.cell_centers().points[:, 0] > 50).integrate_data()
    assert table(tmp_path / "regions.csv")["humans_mean"][-1] == pytest.approx(
        highland["humans"][0] / 1200
    )
    probed = grid.sample_over_line((20, 30, 0), (65, 20, 0), resolution=1)["humans"]
    assert table(tmp_path / "probes.csv")["humans"][-2:] == pytest.approx(probed, rel=1e-5)


def test_an_outbreak_crosses_the_north_sea(shared, tmp_path):
    text = f"""
    domain = {{ mesh = '{shared}/meshes/north_sea.msh', unit = "m", crs = "EPSG:32630" }}
    parameters.human_diffusion = 300
    initial.humans = "0.1 * exp(-(distance(3, 55) / 100)^2)"
    time.end = 730
    """
    command("run", write(tmp_path, text), "-o", tmp_path / "out", ranks=2)
    first, last = frames(tmp_path / "out").values()
    assert np.median(first["humans"]) < 1e-3
    assert (np.median(last["humans"]), np.median(last["mosquitoes"])) == pytest.approx(
        (1 / 3, 1 / 4), abs=1e-3
    )


def test_an_earlier_run_is_kept_without_overwrite(tmp_path):
    words = ("run", EXAMPLES / "paper/scenario.toml", "-o", tmp_path)
    command(*words, "--set", "time.end=70")
    before = (tmp_path / "summary.csv").read_bytes()
    assert "--overwrite" in command(*words, status=2).stderr
    command(*words, "--overwrite", "--set", "parameters.biting_rate=-1", status=2)
    assert (tmp_path / "summary.csv").read_bytes() == before

    mine = [write(tmp_path, "mine", name) for name in ("notes.txt", "my.h5", "snapshots/my.h5")]
    command(*words, "--overwrite", "--set", "time.end=1")
    assert all(path.read_text() == "mine" for path in mine)
    assert list(frames(tmp_path)) == [0, 1]
    assert not (tmp_path / "snapshots/000002.h5").exists()


def test_check_reports_without_solving(tmp_path):
    facts = json.loads(command("check", write(tmp_path, EVERYTHING), "--json", ranks=2).stdout)
    assert facts["scenario"]["parameters"]["biting_rate"] == 0.2
    assert facts["unknowns"] == 6 * facts["mesh"]["vertices"]
    assert (
        "lowland, highland"
        in command("check", tmp_path / "scenario.toml", env={"PYTHONIOENCODING": "ascii"}).stdout
    )
    assert [path.name for path in tmp_path.iterdir()] == ["scenario.toml"]


@pytest.mark.parametrize("words", [["--help"], ["theory"], ["example"]])
def test_light_commands_load_no_heavy_library(words):
    imported = python("-X", "importtime", "-m", "femal", *words).stderr
    assert "femal.cli" in imported
    assert not [
        name for name in ("dolfinx", "vtk", "rasterio", "pyogrio", "mpi4py") if name in imported
    ]
