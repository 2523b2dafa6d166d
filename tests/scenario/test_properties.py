"""Theorems about the discrete equations, and promises about the readers, on seeded random input."""

import contextlib

import numpy as np
import pytest
from dolfinx import mesh
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st
from mpi4py import MPI
from support import nodal, run, write

import femal
from femal.readers.headers import read_sheet
from femal.scenario.parser import parse
from femal.scenario.reader import from_document

TOLERANCE = 1e-4
seeded = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=400,
    suppress_health_check=list(HealthCheck),
)


def random_case(seed):
    """On an uneven grid of right triangles, or of intervals, no stiffness entry is positive."""
    random = np.random.default_rng(seed)
    if seed % 2:
        domain = mesh.create_unit_interval(MPI.COMM_WORLD, int(random.integers(5, 60)))
    else:
        domain = mesh.create_unit_square(MPI.COMM_WORLD, *random.integers(4, 14, 2).tolist())
    domain.geometry.x[:] = 30 * domain.geometry.x ** random.uniform(0.7, 1.5)

    def wavy(mean):
        return (
            f"{mean} * (1 + {random.uniform()} * sin({random.uniform(0, 1)} * x + "
            f"{random.uniform(0, 1)} * y))"
        )

    means = {
        "mosquitoes_per_human": (-0.7, 1),
        "recovery_rate": (-2, -0.7),
        "mosquito_death_rate": (-1.3, -0.5),
        "human_diffusion": (-1, 2),
        "mosquito_diffusion": (-3, 0),
    }
    parameters = {name: wavy(10 ** random.uniform(*span)) for name, span in means.items()}
    edge = [[], [femal.Boundary("all", "fixed")], [femal.Boundary("all", "exchange", rate=0.3)]][
        seed % 3
    ]
    start = {
        "humans": f"{random.uniform()} * (x < {random.uniform(10, 25)})",
        "mosquitoes": wavy(random.uniform(0, 0.5)),
    }
    return domain, {"parameters": parameters, "boundaries": edge}, start


@pytest.mark.parametrize("seed", range(14))
def test_bounds_order_and_the_long_run(seed):
    domain, case, start = random_case(seed)
    scenario = femal.Scenario(domain, femal.Time(1), **case)
    assert femal.check(scenario)["mesh"]["positive_off_diagonal"] == 0
    found = femal.r0(scenario).findings
    assert (found["r0"] > 1) == (found["growth_rate"] > 0)

    higher = {name: f"min(1, {field} + 0.2 * (x > 12))" for name, field in start.items()}
    low, high = (
        run(domain, 30, initial=initial, output={"every": 3}, **case) for initial in (start, higher)
    )
    for name in ("humans", "mosquitoes"):
        assert (nodal(low, name)[1] <= nodal(high, name)[1] + TOLERANCE).all()
        assert (
            -TOLERANCE
            < low.summary[f"{name}_min"].min()
            <= high.summary[f"{name}_max"].max()
            < 1 + TOLERANCE
        )
    if abs(found["r0"] - 1) > 0.1:
        last = run(domain, 20 / abs(found["growth_rate"]), initial=start, **case).summary[
            "humans_max"
        ][-1]
        assert last > 1e-2 if found["r0"] > 1 else last < 1e-6


def test_shares_near_one_do_not_overshoot():
    parameters = {
        "mosquitoes_per_human": 500,
        "recovery_rate": 0,
        "disease_death_rate": 0,
        "mosquito_death_rate": 0,
    }
    summary = run(
        femal.Interval([0, 60], 300),
        60,
        parameters=parameters,
        initial={"humans": "1.0 * (x < 3)"},
        output={"every": 2},
    ).summary
    assert summary["humans_max"].max() < 1 + TOLERANCE


WORDS = [
    *"xyt()+-*/^%,.<>=&|[]'\"_ 19",
    "**",
    "exp",
    "where",
    "max",
    "distance",
    "lambda",
    " if ",
    "__class__",
    "1e999",
    "0x",
    "\0",
    "π",
    "not ",
]


@seeded
@given(st.lists(st.sampled_from(WORDS), max_size=14).map("".join) | st.text())
@example("(" * 5000 + "1" + ")" * 5000)
@example("-" * 19000 + "1")
@example("9" * 5000)
@example("2" + "**2" * 3000)
def test_an_expression_is_a_number_or_an_error(text):
    with contextlib.suppress(femal.InputError):
        formula = parse(text)
        assert np.asarray(formula.evaluate(dict.fromkeys(formula.names, 0.5), print)).dtype == float


KEYS = st.sampled_from(
    [
        "domain",
        "domain.interval",
        "domain.cells",
        "domain.refine",
        "time",
        "time.end",
        "time.step",
        "time.start",
        "time.scheme",
        "model",
        "model.kind",
        "model.degree",
        "fields",
        "fields.a",
        "parameters",
        "parameters.wind",
        "parameters.biting_rate",
        "parameters.biting_rate.regions",
        "parameters.biting_rate.monthly",
        "parameters.biting_rate.raster",
        "initial",
        "initial.from",
        "initial.humans",
        "boundary",
        "boundary.0",
        "boundary.0.where",
        "boundary.0.species",
        "boundary.0.rate",
        "intervention",
        "intervention.0.name",
        "intervention.0.multiply",
        "intervention.0.repeat",
        "intervention.0.regions",
        "output",
        "output.times",
        "output.probes",
        "output.probes.p",
        "output.fields",
        "solver",
        "solver.petsc",
    ]
)
VALUES = st.recursive(
    st.booleans()
    | st.integers()
    | st.floats()
    | st.dates()
    | st.times()
    | st.text(max_size=6)
    | st.sampled_from(["x", "all", "bdf", 10**400]),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(
            st.sampled_from(["regions", "default", "lon", "lat", "table", "data", "a", "start"]),
            inner,
            max_size=3,
        )
    ),
    max_leaves=5,
)


@settings(seeded, max_examples=1500)
@given(st.dictionaries(KEYS, VALUES, min_size=1, max_size=2))
def test_a_scenario_is_read_or_refused(changes):
    document = {
        "domain": {"interval": [0, 1]},
        "time": {"end": 1},
        "boundary": [{"kind": "fixed"}],
        "intervention": [{"start": 0}],
    }
    with contextlib.suppress(femal.InputError):
        assert from_document(document, changes, None).time.end > 0


@seeded
@given(st.binary(max_size=40) | st.text('ab1,;."\n\t =[]{}', max_size=40).map(str.encode))
def test_any_bytes_are_read_or_refused(tmp_path, content):
    (tmp_path / "file").write_bytes(content)
    with pytest.raises(femal.InputError):
        femal.load(tmp_path / "file")
    with contextlib.suppress(femal.InputError):
        assert all(
            isinstance(number, float)
            for number in read_sheet(tmp_path / "file", ["a"]).numbers("a")
        )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_scenario_as_windows_saves_it(tmp_path, encoding):
    (tmp_path / "données" / "new").mkdir(parents=True)
    write(tmp_path, "x,v\n0,2", "données/new/towns é.csv")
    text = (
        '# é\r\ndomain.interval = [0, 1]\r\ntime.end = 1\r\nfields.v = { points = "données\\n'
        'ew\\towns é.csv", column = "v" }\r\ninitial.humans = "0.1 * v^2"\r\n'
    )
    (tmp_path / "scenario.toml").write_bytes(text.encode(encoding))
    assert femal.run(femal.load(tmp_path), progress=False).summary["humans_mean"][
        0
    ] == pytest.approx(0.4)
