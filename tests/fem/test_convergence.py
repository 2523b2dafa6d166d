"""Manufactured solutions, through the public interface."""

import numpy as np
import pytest
import sympy
import ufl
from dolfinx import fem, mesh
from mpi4py import MPI
from scipy.integrate import solve_ivp

import femal

X = sympy.symbols("x y z")
T = sympy.Symbol("t")


def as_field(expression):
    function = sympy.lambdify((*X, T), expression)
    return lambda x, t: function(*x, t)


def manufactured(dimension, degree, domain):
    """Ross-Macdonald with varying coefficients, and the sources that make a known pair solve it."""
    x = X[:dimension]
    wave = sympy.prod(sympy.cos(1.3 * c + 0.4) for c in x)
    exact = {
        "humans": 0.3 + 0.2 * wave * (1 + T),
        "mosquitoes": 0.3 + 0.1 * sympy.sin(sum(x)) - 0.1 * T,
    }
    u, v = exact.values()
    diffusion = {"humans": 1 + 0.5 * sympy.sin(2 * x[0]), "mosquitoes": 0.5 + 0.3 * x[-1] ** 2}
    m = 2 + sympy.cos(3 * x[-1])
    reactions = {"humans": m * v * (1 - u) - u, "mosquitoes": u * (1 - v) - v}
    sources = {
        f"{name}_source": as_field(
            y.diff(T) - sum((diffusion[name] * y.diff(c)).diff(c) for c in x) - reactions[name]
        )
        for name, y in exact.items()
    }
    model = femal.Model(
        [
            femal.Compartment("humans", diffusion="human_diffusion"),
            femal.Compartment("mosquitoes", species="mosquitoes", diffusion="mosquito_diffusion"),
        ],
        transmission=lambda y, p: {
            "humans": p.mosquitoes_per_human * y.mosquitoes * (1 - y.humans)
        },
        reactions=lambda y, p: {
            "humans": p.humans_source - y.humans,
            "mosquitoes": y.humans * (1 - y.mosquitoes) - y.mosquitoes + p.mosquitoes_source,
        },
        parameters=dict.fromkeys(sources, femal.Parameter(0, low=-np.inf)),
    )
    fields = {name: as_field(y) for name, y in exact.items()}
    scenario = femal.Scenario(
        domain,
        femal.Time(0.25, step=0.05),
        model=femal.ModelOptions(model, degree=degree),
        parameters={
            "human_diffusion": str(diffusion["humans"]),
            "mosquito_diffusion": str(diffusion["mosquitoes"]),
            "mosquitoes_per_human": str(m),
            **sources,
        },
        initial=fields,
        boundaries=[femal.Boundary("all", "fixed", values=fields)],
    )
    return scenario, fields


def error_of(function, exact, t):
    finer = fem.Function(fem.functionspace(function.function_space.mesh, ("Lagrange", 3)))
    finer.interpolate(lambda x: exact(x, t))
    return np.sqrt(fem.assemble_scalar(fem.form((function - finer) ** 2 * ufl.dx)))


@pytest.mark.parametrize(
    ("cell", "degree", "sizes"),
    [
        ("interval", 1, (8, 16, 32)),
        ("interval", 2, (4, 8, 16)),
        ("triangle", 1, (8, 16, 32)),
        ("triangle", 2, (4, 8, 16)),
        ("quadrilateral", 1, (8, 16, 32)),
        ("tetrahedron", 1, (4, 8, 12)),
        ("tetrahedron", 2, (3, 4, 6)),
        ("hexahedron", 1, (4, 8, 12)),
    ],
)
def test_order_in_space(cell, degree, sizes):
    kind = mesh.to_type(cell)
    dimension = mesh.cell_dim(kind)
    errors = []
    for n in sizes:
        if dimension == 1:
            domain = femal.Interval([0, 1], n)
        elif dimension == 2:
            domain = mesh.create_unit_square(MPI.COMM_WORLD, n, n, kind)
        else:
            domain = mesh.create_unit_cube(MPI.COMM_WORLD, n, n, n, kind)
        scenario, exact = manufactured(dimension, degree, domain)
        result = femal.run(scenario, progress=False)
        errors.append([error_of(result.functions[name], exact[name], 0.25) for name in exact])
    slopes = -np.polyfit(np.log(sizes), np.log(errors), 1)[0]
    assert slopes == pytest.approx(degree + 1, abs=0.1)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize(
    ("scheme", "order"), [("backward-euler", 1), ("crank-nicolson", 2), ("bdf", 2), ("esdirk", 3)]
)
def test_order_in_time(scheme, order, degree):
    def rates(t, y):
        m = 2 + np.sin(t / 5)
        return [0.1 * m * y[1] * (1 - y[0]) - 0.1 * y[0], 0.1 * y[0] * (1 - y[1]) - 0.1 * y[1]]

    exact = solve_ivp(rates, (0, 20), [0.35, 0.05], rtol=1e-12, atol=1e-14).y[:, -1]
    steps, errors = (0.25, 0.125, 0.0625), []
    for step in steps:
        scenario = femal.Scenario(
            femal.Interval([0, 1], 2),
            femal.Time(20, step=step, scheme=scheme),
            model=femal.ModelOptions(degree=degree),
            parameters={"mosquitoes_per_human": "2 + sin(t / 5)"},
            initial={"humans": 0.35, "mosquitoes": 0.05},
        )
        result = femal.run(scenario, progress=False)
        assert result.record["solver"]["steps"] == 20 / step
        final = [result.summary[f"{name}_mean"][-1] for name in ("humans", "mosquitoes")]
        errors.append(np.linalg.norm(final - exact))
    assert np.polyfit(np.log(steps), np.log(errors), 1)[0] == pytest.approx(order, abs=0.1)
