from functools import partial

import numpy as np
import pytest
from support import command, table, write

import femal
from femal.simulation import meshing
from femal.studies.sweep import Sweep, product

SCENARIO = "domain = { interval = [0, 1], cells = 4 }\ninitial.humans = 0.2\ntime.end = 2000"
DENSITY = "parameters.mosquitoes_per_human"


def test_a_product_with_a_failure_and_a_second_go(tmp_path):
    words = ("sweep", write(tmp_path, SCENARIO), "-o", tmp_path / "out", "--vary")
    done = command(
        *words, f"{DENSITY}=3,-1,2", "--vary", "parameters.human_diffusion=1,2", ranks=3, status=1
    )
    assert "2 of 6 cases" in done.stderr
    rows = table(tmp_path / "out/sweep.csv")
    assert rows[DENSITY].tolist() == [3, 3, -1, -1, 2, 2]
    assert rows["humans_mean"][[0, 1, 4, 5]] == pytest.approx(
        [1 / 2, 1 / 2, 1 / 3, 1 / 3], abs=1e-4
    )
    assert "negative" in rows["error"][2]
    assert (tmp_path / "out/sweep.png").stat().st_size > 5000

    done = command(*words, f"{DENSITY}=5,3.0,2", "--vary", "parameters.human_diffusion=2", ranks=2)
    assert done.stderr.count("finished") == 1
    assert table(tmp_path / "out/sweep.csv")["humans_mean"] == pytest.approx(
        [2 / 3, 1 / 2, 1 / 3], abs=1e-4
    )
    assert (
        "time.end"
        in command(
            *words,
            f"{DENSITY}=5",
            "--vary",
            "parameters.human_diffusion=2",
            "--set",
            "time.end=9",
            status=2,
        ).stderr
    )


def test_r0_for_the_rows_of_a_table(tmp_path):
    cases = write(
        tmp_path, f"My cases\n\n{DENSITY};Parameters.Biting_Rate\n1,5;0,4\n3;\n", "cases.csv"
    )
    command("sweep", write(tmp_path, SCENARIO), "-o", tmp_path / "out", "--cases", cases, "--r0")
    assert table(tmp_path / "out/sweep.csv")["r0"] == pytest.approx([6, 3], rel=1e-5)


def test_a_misspelt_key_is_bad_input(tmp_path):
    assert (
        "did you mean"
        in command(
            "sweep",
            write(tmp_path, SCENARIO),
            "-o",
            tmp_path / "out",
            "--vary",
            "time.ned=1,2",
            status=2,
        ).stderr
    )


def test_the_mesh_is_built_once_where_it_does_not_vary(tmp_path, monkeypatch):
    from mpi4py import MPI

    built, build = [], meshing.build_domain
    monkeypatch.setattr(
        meshing,
        "build_domain",
        lambda scenario, *rest: built.append(scenario.domain.cells) or build(scenario, *rest),
    )
    cases = product(["domain.cells=2,3", "time.end=1,2,3"])
    load = partial(femal.load, write(tmp_path, SCENARIO))
    Sweep(load, tmp_path / "out").run(cases, MPI.COMM_WORLD, print)
    assert built == [2, 3]


def test_a_sweep_from_python(tmp_path):
    scenario = femal.Scenario(
        femal.Interval([0, 1], 4),
        femal.Time(1),
        parameters={"biting_rate": lambda x: 0.2 + 0 * x[0]},
    )
    cases = [{"parameters.mosquito_death_rate": rate} for rate in (0.1, 0.2)]
    found = femal.sweep(scenario, vary={DENSITY: np.array([3, -1])}, cases=cases, r0=True)
    assert found["r0"] == pytest.approx([3, np.nan, 1.5, np.nan], rel=1e-4, nan_ok=True)
    assert (
        found["status"].tolist() == ["finished", "failed"] * 2 and "negative" in found["error"][1]
    )

    for _ in range(2):  # the second time, it reads what the first wrote
        found = femal.sweep(write(tmp_path, SCENARIO), tmp_path / "out", vary={DENSITY: [3]})
        assert found["humans_mean"] == pytest.approx([1 / 2], abs=1e-4)
    with pytest.raises(femal.InputError, match="needs `vary` or `cases`"):
        femal.sweep(scenario)
