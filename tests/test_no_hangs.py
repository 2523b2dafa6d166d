import os
import time

import pytest
from support import FEMAL, command, finish, frames, python, record, start, table, write

TINY = """
domain = { rectangle = [[0, 0], [2, 1]], cells = [1, 1] }
parameters = { population = "1 + x", wind = [0.1, 0], human_diffusion = "where(x < 1, 1, 2)" }
initial.humans = "x / 4"
boundary = [{ where = "left", kind = "fixed" }, { where = "right", kind = "exchange", rate = 0.1 }]
output.probes.corner = [2, 1]
time.end = 10
"""

FAILING = """
import femal
from femal import stack
rank = stack.world().rank

def fail(t):
    if rank == 1 and t > 4:
        raise ZeroDivisionError("only here")
    return 0.2

daily = femal.Output(every=1)
femal.run(
    femal.Scenario(femal.Interval([0, 9], 300), femal.Time(10), output=daily, {settings}),
    "out", progress=False, {options}
)
"""


@pytest.mark.parametrize("job", ["run", "r0", "steady"])
def test_more_ranks_than_cells(tmp_path, job):
    for ranks in (1, 4):
        command(job, write(tmp_path, TINY), "-o", tmp_path / str(ranks), ranks=ranks)
    for column, values in table(tmp_path / "1/summary.csv").items():
        assert table(tmp_path / "4/summary.csv")[column] == pytest.approx(
            values, rel=1e-3, abs=1e-6
        )
    assert next(iter(frames(tmp_path / "4").values())).n_cells == 2


def test_an_error_on_one_rank_ends_all(tmp_path):
    script = FAILING.format(settings="", options="observer=lambda t, functions: fail(t)")
    done = python("-c", script, ranks=3, cwd=tmp_path, status=1, timeout=90)
    assert done.stderr.count("only here") == 1
    assert record(tmp_path / "out")["status"] == "failed"


def test_a_field_that_fails_on_one_rank_is_refused_on_all(tmp_path):
    script = FAILING.format(settings="parameters={'biting_rate': lambda x, t: fail(t)}", options="")
    done = python("-c", script, ranks=2, cwd=tmp_path, status=1, timeout=90)
    assert "parameters.biting_rate: the function failed" in done.stderr


def test_a_killed_compile_then_concurrent_runs(tmp_path):
    scenario, env = (
        write(tmp_path, "domain.interval = [0, 9]\ntime.end = 1"),
        {"XDG_CACHE_HOME": str(tmp_path)},
    )
    stuck = write(tmp_path, "#!/bin/sh\nsleep 600\n", "slow-cc")
    stuck.chmod(0o755)
    process = start([*FEMAL, "check", scenario], env=env | {"CC": str(stuck)})
    while not any(tmp_path.glob("femal/*.c")):
        assert process.poll() is None
        time.sleep(0.02)
    os.killpg(process.pid, 9)
    finish(process, status=-9)
    for run in [start([*FEMAL, "run", scenario, "-o", tmp_path / name], env=env) for name in "ab"]:
        finish(run, timeout=100)
    assert record(tmp_path / "a")["status"] == record(tmp_path / "b")["status"] == "finished"


def test_a_rank_with_a_cache_of_its_own_that_a_kill_and_a_power_cut_damaged(tmp_path):
    script = """
import os, pathlib
os.environ["XDG_CACHE_HOME"] = os.path.abspath(os.environ["PMI_RANK"])
from femal import stack
comm = stack.world()
import dolfinx, ufl
from femal.kernels.compiler import cache_folder, compile_form
mesh = dolfinx.mesh.create_unit_interval(comm, 4)
form = ufl.SpatialCoordinate(mesh)[0] * ufl.dx
from ffcx.codegeneration import jit
look = jit.get_cached_module
def damaged(name, *rest):
    jit.get_cached_module = look
    for suffix in (".c", ".c.cached", ".so") if comm.rank == 0 else ():
        (cache_folder() / (name + suffix)).touch()
    return look(name, *rest)
jit.get_cached_module = damaged
(cache_folder() / "killed.c").touch()
found = comm.gather(comm.allreduce(dolfinx.fem.assemble_scalar(compile_form(form, comm))))
if comm.rank == 0:
    print(*found)
"""
    said = python("-c", script, ranks=2, cwd=tmp_path).stdout
    assert [float(word) for word in said.split()] == pytest.approx([0.5, 0.5])
    assert not list(tmp_path.glob("*/femal/killed.c"))
    assert len(list(tmp_path.glob("*/femal/*.c.cached"))) == 2


def test_a_home_that_cannot_be_written(tmp_path):
    scenario = write(tmp_path, "domain.interval = [0, 9]\ntime.end = 1")
    env = {"HOME": "/proc/nobody", "XDG_CACHE_HOME": "", "TMPDIR": str(tmp_path)}
    command("run", scenario, "-o", tmp_path / "out", env=env)
    assert any(tmp_path.glob("femal-cache-*/*.so"))


def test_another_mpis_launcher_is_explained(tmp_path):
    for rank in (0, 1):
        env = {"OMPI_COMM_WORLD_SIZE": "2", "OMPI_COMM_WORLD_RANK": str(rank)}
        done = command("run", write(tmp_path, TINY), "-o", tmp_path / "out", env=env, status=1)
        assert ("another MPI" in done.stderr) == (rank == 0)
    assert not (tmp_path / "out").exists()


def test_a_complex_petsc_is_explained():
    script = """
import sys, types, numpy
complex_build = types.SimpleNamespace(PETSc=types.SimpleNamespace(ScalarType=numpy.complex128))
sys.modules["petsc4py"] = complex_build
sys.modules["dolfinx_solver"] = types.SimpleNamespace(__spec__=sys.__spec__)
from femal.cli import main
sys.exit(main(["check", "scenario.toml"]))
"""
    assert "computes in complex128" in python("-c", script, status=1).stderr


@pytest.mark.parametrize("ranks", [1, 2])
def test_one_process_can_solve_many_times(ranks):
    """No mesh, and so none of MPI's few communicators, is kept from an earlier solve."""
    script = """
import gc, femal
from femal.meshes.domain import Domain
scenario = femal.Scenario(femal.Interval([0, 1], 20), femal.Time(1e-3), initial={"humans": 0.1})
for solve in [femal.run, femal.r0, femal.steady] * 5:
    solve(scenario)
    gc.collect()
print(sum(isinstance(kept, Domain) for kept in gc.get_objects()))
"""
    assert all(int(count) <= 3 for count in python("-c", script, ranks=ranks).stdout.split())
