"""Each message names the file, the key and the cause, and comes before any output."""

import pytest
from support import ROOT, command, write

import femal

GOOD = f"domain.mesh = '{ROOT}/meshes/two-regions.msh'\ntime.end = 100\n"


@pytest.mark.parametrize(
    ("line", "key", "cause"),
    [
        ("parameters.bitting_rate = 1", "parameters.bitting_rate", 'did you mean "biting_rate"'),
        ("paramters.biting_rate = 1", "paramters", 'did you mean "parameters"'),
        ("output.tolerance = 1", "output.tolerance", "belongs in [time]"),
        ("parameters.biting_rate = -1", "parameters.biting_rate", "negative"),
        ("parameters.biting_rate = nan", "parameters.biting_rate", "NaN"),
        ("parameters.biting_rate = true", "parameters.biting_rate", "must be a number"),
        ('parameters.biting_rate = "sqrt(79 - x)"', "parameters.biting_rate", "NaN"),
        ('parameters.biting_rate = "0.2 - t / 400"', "parameters.biting_rate", "negative"),
        (
            'parameters.biting_rate = "0.2 * tempo"',
            "parameters.biting_rate",
            'unknown name "tempo"',
        ),
        ('parameters.biting_rate = "lat / 10"', "parameters.biting_rate", "crs"),
        ("parameters.mosquito_to_human = 1.5", "parameters.mosquito_to_human", "[0, 1]"),
        (
            'parameters.human_latency = "5 * (x > 40)"',
            "parameters.human_latency",
            "part of the domain",
        ),
        ('parameters.population = "1 + t"', "parameters.population", "constant in time"),
        ("parameters.wind = [1]", "parameters.wind", "2 axes"),
        ('parameters.wind = [1, 0]\nmodel.kind = "reduced"', "parameters.wind", "reduced model"),
        ('initial.humans = "x / 40"', "initial.humans", "[0, 1]"),
        (
            "initial.humans.regions.lowlands = 0.1",
            "initial.humans.regions",
            "Known: lowland, highland",
        ),
        ("initial.humans.regions.lowland = 0.1", "initial.humans", "no value for highland"),
        ('initial.humans.data = "u"', "initial.humans", "no data called"),
        ('[[boundary]]\nwhere = "shore"', "boundary.0.where", "Known: all, coast, lake"),
        ('[[boundary]]\nkind = "exchange"', "boundary.0.rate", "needs a rate"),
        ("[[boundary]]\nhumans = 0.1", "boundary.0.humans", "no effect"),
        ("[[intervention]]\nstart = 1\ncoverage = 80", "intervention.0.coverage", "percentage"),
        ("output.probes.lake = [32, 18]", "output.probes.lake", "outside the domain"),
        ("output.probes.far = [132, 18]", "output.probes.far", "outside the domain"),
        ("output.every = 1e-6", "output.every", "limit"),
        ("model.mosquito_stages = 100000", "model.mosquito_stages", "whole number"),
        ("domain.refine = 14", "domain.refine", "memory"),
        ('fields.a = "b"\nfields.b = "a"', "fields.", "cycle"),
        ('initial.humans = "9**9**9**9"', "initial.humans", "inf"),
        ('initial.humans = "x.__class__"', "initial.humans", "only numbers"),
        ('initial.humans = "open(1)"', "initial.humans", "unknown function"),
        ('solver.petsc.ksp_type = "nonsense"', "solver.petsc", "refused"),
    ],
)
def test_it_is_refused(tmp_path, line, key, cause):
    path = write(tmp_path, GOOD + line)
    with pytest.raises(femal.InputError) as refusal:
        femal.run(femal.load(path), tmp_path / "out")
    assert str(refusal.value).startswith(f"{path}: {key}")
    assert cause in refusal.value.cause
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    "line",
    [
        "time.ende = 1",
        'initial.humans = "0.1 * sqrt(min(1, 158 - x - 2 * y))"',
        "output.probes.p = [-1, 0]",
    ],
)
def test_one_message_and_status_2_on_three_ranks(tmp_path, line):
    done = command("run", write(tmp_path, GOOD + line), "-o", tmp_path / "out", ranks=3, status=2)
    assert done.stderr.count("\n") == 1
    assert done.stderr.startswith(f"femal: error: {tmp_path}/scenario.toml: {line.split()[0]}")


def test_a_traceback_only_with_debug(tmp_path):
    assert "Traceback" not in command("check", tmp_path / "none.toml", status=2).stderr
    assert "Traceback" in command("check", tmp_path / "none.toml", "--debug", status=2).stderr


def test_what_is_skipped_or_unused_is_reported(tmp_path):
    text = GOOD + (
        'output.times = [500]\nsolver.petsc = { ksp_type = "gmres", ksp_tipe = "cg" }\n'
        "initial.humans = 0.1"
    )
    warnings = femal.run(femal.load(write(tmp_path, text)), progress=False).warnings
    assert warnings == [
        "output.times: skipped 500, past time.end = 100",
        "solver.petsc: PETSc never used ksp_tipe",
    ]


def test_fields_that_each_use_the_last_two_do_not_hang(tmp_path):
    rungs = [f'fields.{a}{k} = "(a{k - 1} + b{k - 1}) / 2"' for k in range(1, 28) for a in "ab"]
    path = write(
        tmp_path,
        GOOD
        + "\n".join(
            ['fields.a0 = "0.2"', "fields.b0 = 0.2", *rungs, 'parameters.biting_rate = "a27"']
        ),
    )
    assert "r0                       2\n" in command("theory", path, timeout=60).stdout
    command("check", path, "--set", "fields.a0=0.2 + t / 1000", timeout=60)
