"""No command loses a user's files, or takes one for another."""

import csv
import resource
import shutil

import pyogrio
import pytest
import shapely
from maps import geojson
from support import command, python, record, write

import femal
from femal.simulation import ensemble

SCENARIO = """
domain = { outline = "districts.geojson", regions = "name", resolution = 40 }
unknowns = { level = { mean = -1, sd = 1 }, slope = { sd = 0.5 } }
fields.wet = { table = "wet.csv", key = "district", column = "wet" }
observations = [{ surveys = "surveys.csv", dispersion = 0.01 }]
fit.draws = 20
time.end = 10
[parameters]
mosquitoes_per_human = "exp(level + slope * wet)"
population = 50
recovery_rate = 0.02
disease_death_rate = 0
importation_rate = 1e-4
[[intervention]]
name = "nets"
start = 0
coverage = 0
multiply = { biting_rate = 0.5 }
[optimise]
minimise = "infected_people"
budget = 1e5
starts = 1
cost = { nets = 1 }
"""
QUIET = {"progress": False}


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("safety")
    geojson(
        folder / "districts.geojson",
        {n: shapely.box(30 + k, 0, 31 + k, 1) for k, n in enumerate("AB")},
    )
    write(folder, "district,wet\nA,-0.5\nB,0.5\n", "wet.csv")
    write(folder, "lon,lat,examined,positive\n30.3,0.5,200,30\n31.7,0.5,200,90\n", "surveys.csv")
    femal.fit(femal.load(write(folder, SCENARIO)), folder / "fitted", **QUIET)
    return folder


@pytest.fixture
def project(original, tmp_path):
    """A copy of the fit and its data. The fit's own record names the original's files."""
    return shutil.copytree(original, tmp_path / "project")


def load(folder, **settings):
    return femal.load(folder / "scenario.toml", settings)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_data_that_changed_since_the_fit_is_named(project):
    assert not femal.steady(load(project), fitted=project / "fitted", **QUIET).warnings
    write(project, "district,wet\nA,-0.5\nB,2.5\n", "wet.csv")
    (warning,) = femal.steady(load(project), fitted=project / "fitted", **QUIET).warnings
    assert warning.startswith("fields.wet.table: wet.csv differs from the file that the fit")


@pytest.mark.parametrize("settings", [{}, {"fields.wet": 0.1}])
def test_a_fit_moves_with_its_data(project, tmp_path, settings):
    """The second policy reads no table, so the fit's own is found beside the scenario."""

    def started(folder):
        scenario = load(folder, **{"initial.from": str(folder / "fitted")}, **settings)
        result = femal.run(scenario, fitted=folder / "fitted", draws=20, **QUIET)
        assert not [warning for warning in result.warnings if "initial.from" in warning]
        return [result.summary[f"infected_people_{end}"][0] for end in ("lower", "upper")]

    femal.fit(load(project), project / "fitted", overwrite=True, **QUIET)
    lower, upper = started(project)
    assert upper > 1.1 * lower
    assert started(project.rename(tmp_path / "moved")) == pytest.approx([lower, upper], rel=1e-9)


def test_an_ensemble_holds_its_folder_from_before_the_first_draw(project, monkeypatch):
    out, solve, refusals = project / "out", ensemble._Members.solve, []

    def intruding(self, number):
        if number == 0:
            refusals.append(command("check", project / "scenario.toml", "-o", out, status=1).stderr)
        return solve(self, number)

    monkeypatch.setattr(ensemble._Members, "solve", intruding)
    femal.steady(load(project), out, fitted=project / "fitted", draws=2, **QUIET)
    assert "is in use" in refusals[0]
    assert record(out)["draws"] == 2


def test_a_file_in_the_way_is_refused_before_the_first_draw(project, monkeypatch):
    monkeypatch.setattr(ensemble._Members, "solve", lambda *given: pytest.fail("it drew"))
    write(project, "mine", "draws.csv")
    before = contents(project)
    with pytest.raises(femal.InputError, match="not from an earlier result"):
        femal.steady(load(project), project, fitted=project / "fitted", draws=2, **QUIET)
    assert contents(project) == before


def test_a_refused_scenario_leaves_no_folder(project):
    with pytest.raises(femal.InputError, match="negative"):
        femal.run(load(project, **{"parameters.biting_rate": "-1 - x^2"}), project / "a/b", **QUIET)
    assert not (project / "a").exists()


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_command_never_replaces_its_own_input(project, ranks):
    scenario, plan = project / "scenario.toml", project / "plan"
    femal.optimise(load(project), plan, **QUIET)
    command("mesh", scenario, "-o", project / "land.msh")
    (project / "sweep").mkdir()
    write(project, "time.end\n1\n", "sweep/sweep.csv")
    coverage = 'intervention.nets.coverage={table="plan/plan.csv", key="region", column="nets"}'
    before = contents(project)
    for job, *words in [
        ("run", "-o", plan, "--set", coverage),
        ("fit", "-o", "fitted", "--predict", "fitted/observations.csv"),
        ("mesh", "-o", "land.msh", "--set", 'domain={mesh="land.msh"}'),
        ("sweep", "-o", "sweep", "--cases", "sweep/sweep.csv"),
    ]:
        said = command(job, scenario, *words, "--overwrite", cwd=project, ranks=ranks, status=2)
        assert "replaced by this command's own output" in said.stderr
    assert contents(project) == before


@pytest.mark.parametrize(
    "words",
    [
        ("export", "fitted", "-o", "a.tif", "--resolution=0.3", "--overwrite"),
        ("export", "fitted", "-o", "a.gpkg", "--overwrite"),
        ("report", "fitted"),
        *(
            ("mesh", "scenario.toml", "--set=domain.resolution=4", "-o", name, "--overwrite")
            for name in ("a.msh", "a.vtu", "a.xdmf")
        ),
    ],
)
def test_a_file_that_cannot_be_written_whole_replaces_nothing(project, words):
    """A limit on the size of files stands for a full disk. It is set once MPI has started."""
    script = (
        "import resource, sys; from femal import cli, stack; stack.world(); "
        f"resource.setrlimit({resource.RLIMIT_FSIZE}, (20_000, 20_000)); sys.exit(cli.main())"
    )
    command(*words, cwd=project)
    before = contents(project)
    said = python("-c", script, *words, cwd=project, status=1)
    assert "cannot be written" in said.stderr
    assert contents(project) == before


@pytest.mark.parametrize("name", ["+PBO", "=1+1", "Area", "fid", "GEOM"])
def test_an_intervention_keeps_an_awkward_name(project, name):
    write(project, SCENARIO.replace('"nets"', f'"{name}"').replace("{ nets", f'{{ "{name}"'))
    result = femal.optimise(load(project), project / "plan", **QUIET)
    chosen = result.tables["plan"][name]
    assert femal.SavedRun(project / "plan").table("plan")[name].tolist() == chosen.tolist()
    femal.write_report(project / "plan")
    femal.export(project / "plan", project / "plan.gpkg")
    about, _, _, columns = pyogrio.raw.read(project / "plan.gpkg")
    written = dict(zip(about["fields"], columns, strict=True))
    assert written[name if name[0] in "+=" else f"{name}_2"].tolist() == chosen.tolist()

    coverage = {"table": "plan/plan.csv", "key": "region", "column": name}
    planned = femal.steady(load(project, **{"intervention.0.coverage": coverage}), **QUIET)
    assert planned.summary["infected_people"] == pytest.approx(result.findings["objective"])


@pytest.mark.parametrize("name", ["a\rb", "a\r\nb"])
def test_a_line_break_in_a_name_is_quoted(tmp_path, name):
    def run(end, **more):
        output = femal.Output(probes={name: [0.5]})
        scenario = femal.Scenario(femal.Interval([0, 1], 4), femal.Time(end), output=output)
        femal.run(scenario, tmp_path, **QUIET, **more)

    run(1)
    run(2, resume=True)
    assert femal.SavedRun(tmp_path).probes["probe"].tolist() == [name] * 3
    with (tmp_path / "probes.csv").open(newline="") as file:
        assert len(list(csv.reader(file))) == 4


def test_a_shell_inside_a_slurm_step_runs_on_one_rank(tmp_path):
    scenario = write(tmp_path, "domain.interval = [0, 1]\ntime.end = 1")
    step = {"SLURM_PROCID": "0", "SLURM_STEP_NUM_TASKS": "4"}
    assert "only the first one works" in command("check", scenario, env=step).stderr
    assert not command("check", scenario, env=step | {"SLURM_PTY_PORT": "1"}).stderr
    command("run", scenario, "-o", tmp_path / "out", env=step | {"SLURM_PROCID": "1"}, status=1)
    assert not (tmp_path / "out").exists()
