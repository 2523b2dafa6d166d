"""Ranks take jobs as they come free. A long job here is one that waits for the others' marks."""

import json
import math

import fits
import pytest
from support import python, write

SCRIPT = """
import json, os, signal, sys
from dataclasses import replace
from pathlib import Path
sys.path.append(sys.argv[1])
import femal, fits
from femal import stack
comm = stack.world()
from mpi4py import MPI
from femal.simulation import ensemble, teams
from femal.studies.sweep import Sweep
found = {}

def wait_for(mark):
    # Like a long solve on one rank, this never calls MPI.
    wait = f"for k in $(seq 3000); do [ -e {mark} ] && exit; sleep 0.01; done; exit 1"
    assert os.system(wait) == 0, f"{mark} was never done"

def sweep(name, count, before=lambda k: None):
    mine, surveyed = [], []
    base = femal.Scenario(femal.Interval([0, 1], 2), femal.Time(1), initial={"humans": 0.5})
    rates = {"mosquitoes_per_human": 0, "recovery_rate": 0.1, "disease_death_rate": 0}
    def load(case):
        if comm.rank or len(surveyed) == count:
            before(case["k"])
        else:
            surveyed.append(case)
        return replace(base, time=femal.Time(case["k"] + 1), parameters=rates)
    def show(k, row):
        mine.append(k)
        Path(f"{name}-{k}").touch()
    rows = Sweep(load, Path(name)).run([{"k": k} for k in range(count)], comm, show)
    return comm.allgather(mine), rows

for slow in (0, 1):
    name = f"slow{slow}"
    found[name] = sweep(name, 6, lambda k: k == slow and wait_for(f"{name}-5"))

# Rank 1 has nothing left to do when the signal comes, and rank 0 is still setting up.
pids = comm.allgather(os.getpid())
def stop_all(k):
    if k == 0:
        wait_for("stopped-2")
        for pid in pids:
            os.kill(pid, signal.SIGTERM)
found["stopped"] = sweep("stopped", 3, stop_all)
found["resumed"] = sweep("stopped", 3)

def stop_one(k):
    if k == 0:
        signal.raise_signal(signal.SIGTERM)
    else:
        wait_for("halt")
ask = teams._ask
def marking(comm, halt):
    number = ask(comm, halt)
    if halt:
        Path("halt").touch()
    return number
teams._ask = marking
found["halted"] = sweep("halted", 5, stop_one)

def fail(k):
    if k == 1:
        wait_for("failed")
    if k in (1, 2):
        Path("failed").touch()
        raise ValueError(f"job {k}")
    return True
try:
    teams.Teams(comm, 9).share(9, fail)
except ValueError as error:
    found["errors"] = comm.allgather(str(error))

scenario = fits.line(Path.cwd(), field=False, parameters={"human_diffusion": 20})
fits.fit(scenario, "fit")
def drawn(comm):
    result = femal.run(
        replace(scenario, initial_from="fit"), fitted="fit", draws=5, progress=False, comm=comm
    )
    columns = result.tables["draws"] | {"map": result.functions["humans"].x.array}
    return {name: column.tolist() for name, column in columns.items()}
found["alone"] = drawn(MPI.COMM_SELF)
solve, mine = ensemble._Members.solve, []
def uneven(self, number):
    if number == 0:
        wait_for("draw-4")
    mine.append(number)
    Path(f"draw-{number}").touch()
    return solve(self, number)
ensemble._Members.solve = uneven
found["draws"] = drawn(comm), comm.allgather(mine)

teams._has_threads = lambda: False
found["no threads"] = sweep("dealt", 5)
if comm.rank == 0:
    print(json.dumps(found))
"""


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sharing")
    fits.surveyed(folder, sites=4)
    script, tests = write(folder, SCRIPT, "script.py"), fits.__file__.removesuffix("fits.py")
    return json.loads(python(script, tests, ranks=2, cwd=folder).stdout)


def column(rows, name):
    return [row[name] for row in rows]


def decayed(count):
    return pytest.approx([0.5 * math.exp(-0.1 * (k + 1)) for k in range(count)], rel=2e-3)


def test_no_rank_waits_for_anothers_long_case(found):
    assert found["slow0"][0] == [[0], [1, 2, 3, 4, 5]]
    assert found["slow1"][0] == [[0, 2, 3, 4, 5], [1]]
    assert found["slow0"][1] == found["slow1"][1]
    assert column(found["slow0"][1], "humans_mean") == decayed(6)


def test_a_signal_ends_busy_and_idle_ranks_and_the_sweep_resumes(found):
    assert column(found["stopped"][1], "status") == ["interrupted", "finished", "finished"]
    assert found["resumed"][0] == [[0], []]
    assert column(found["resumed"][1], "humans_mean") == decayed(3)


def test_after_a_signal_to_one_rank_no_case_is_begun(found):
    assert column(found["halted"][1], "status") == ["interrupted", "finished", *["waiting"] * 3]


def test_every_rank_gets_the_error_of_the_first_job_to_fail(found):
    assert found["errors"] == ["job 1"] * 2


def test_draws_are_the_same_to_the_last_bit_whoever_takes_them(found):
    columns, taken = found["draws"]
    assert taken == [[0], [1, 2, 3, 4]]
    assert columns == found["alone"] and len(set(columns["humans_mean"])) == 5


def test_an_mpi_without_threads_deals_in_turn(found):
    assert found["no threads"][0] == [[0, 2, 4], [1, 3]]
