"""Models that a user defines, and scenarios built in code."""

import pytest
import ufl
from dolfinx import mesh
from mpi4py import MPI
from scipy.integrate import solve_ivp
from support import ROOT, frames, nodal, python, run

import femal


def transmission(y, p):
    return {"sick": 0.3 * y.vectors * (1 - y.sick - y.immune)}


def reactions(y, p):
    return {
        "sick": -p.recovery_rate * y.sick,
        "immune": p.recovery_rate * y.sick - p.waning * y.immune,
        "vectors": 0.1 * y.sick * (1 - y.vectors) - 0.1 * y.vectors,
    }


IMMUNITY = femal.Model(
    [
        femal.Compartment("sick", diffusion="human_diffusion"),
        femal.Compartment("immune", diffusion="human_diffusion", infected=False),
        femal.Compartment("vectors", species="mosquitoes"),
    ],
    transmission=transmission,
    reactions=reactions,
    parameters={"waning": 0.01},
)


def test_an_immune_class(tmp_path):
    def rates(t, y):
        u, w, v = y
        return [0.3 * v * (1 - u - w) - 0.05 * u, 0.05 * u - 0.02 * w, 0.1 * u * (1 - v) - 0.1 * v]

    result = run(
        femal.Interval([0, 5], 10),
        200,
        model=IMMUNITY,
        parameters={"waning": 0.02},
        initial={"sick": 0.01},
        output={"every": 50},
        folder=tmp_path,
    )
    exact = solve_ivp(rates, (0, 200), [0.01, 0, 0], t_eval=result.times, rtol=1e-10, atol=1e-12).y
    for name, values in zip(IMMUNITY.names, exact, strict=True):
        assert result.summary[f"{name}_mean"] == pytest.approx(values, abs=5e-4)
    assert {"sick", "immune", "vectors"} < set(frames(tmp_path)[200].point_data)


def test_extra_ufl_terms():
    """A drift written in UFL moves a cloud's centre at its speed."""
    model = femal.Model(
        [femal.Compartment("u", diffusion="human_diffusion")],
        reactions=lambda y, p: {},
        parameters={"speed": 0.5},
        terms=lambda y, test, p: p.speed * y.u.dx(0) * test.u * ufl.dx,
    )
    x, u = nodal(
        run(femal.Interval([-30, 50], 160), 20, model=model, initial={"u": "exp(-x^2 / 8)"}), "u"
    )
    assert x[0] @ u / u.sum() == pytest.approx(10, rel=1e-3)


def test_a_term_for_no_compartment_is_refused():
    model = femal.Model([femal.Compartment("sick")], reactions=lambda y, p: {"sik": y.sick})
    with pytest.raises(femal.InputError, match='did you mean "sick"'):
        run(femal.Interval([0, 1], 2), 1, model=model)


@pytest.mark.parametrize("refine", [0, 1])
def test_an_existing_mesh_with_tags_and_callables(refine):
    square = mesh.create_unit_square(MPI.COMM_WORLD, 8, 8)
    west = mesh.locate_entities(square, 2, lambda x: x[0] < 0.26)
    side = mesh.locate_entities_boundary(square, 1, lambda x: x[0] > 0.99)
    domain = femal.ExistingMesh(
        square,
        cell_tags=mesh.meshtags(square, 2, west, 7),
        facet_tags=mesh.meshtags(square, 1, side, 3),
        regions={"west": 7},
        refine=refine,
    )
    result = run(
        domain,
        1e-6,
        initial={"humans": lambda x: x[0] / 2},
        boundaries=[femal.Boundary(3, "fixed", values={"humans": 0.5})],
    )
    assert result.regions["area"][0] == pytest.approx(0.25)
    assert result.regions["humans_mean"][0] == pytest.approx(0.0625)


def test_dolfinx_may_be_imported_first(tmp_path):
    script = f"""
import importlib.util
if importlib.util.find_spec("dolfinx_solver"):
    import dolfinx_solver
import dolfinx.fem.petsc
import femal
first = femal.run(femal.load(r"{ROOT}/femal/examples/madagascar", ["time.end=1"]), "first")
again = femal.Scenario(femal.MeshFile("first/fields.xdmf"), femal.Time(1))
print(femal.check(again)["mesh"]["cells"] == first.record["mesh"]["cells"])
"""
    assert python("-c", script, cwd=tmp_path).stdout.strip() == "True"
