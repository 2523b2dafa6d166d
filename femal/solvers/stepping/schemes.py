"""The time schemes, as data for PETSc's TS.

`esdirk` is the implicit part of the Runge-Kutta pair ARK3(2)4L[2]SA (Kennedy and Carpenter 2003).
"""

from dataclasses import dataclass

from femal.fem.problem import Problem


@dataclass(frozen=True)
class Scheme:
    order: int
    error_constant: float  # C: for y_t = λ y, the relative error per e-fold is C (λ Δt)^order
    estimate: tuple[float, int]  # (c, p): PETSc estimates a step's error as c (λ Δt)^p
    options: dict[str, str | int]


SCHEMES = {
    "backward-euler": Scheme(1, 1 / 2, (1 / 2, 2), {"ts_type": "beuler"}),
    "crank-nicolson": Scheme(2, 1 / 12, (1 / 2, 2), {"ts_type": "cn"}),
    "esdirk": Scheme(
        3,
        1 / 38,
        (1 / 140, 3),
        {"ts_type": "arkimex", "ts_arkimex_type": "3", "ts_arkimex_fully_implicit": 1},
    ),
}


def bdf(order: int) -> Scheme:
    constant = 1 / (order + 1)
    return Scheme(order, constant, (constant, order + 1), {"ts_type": "bdf", "ts_bdf_order": order})


def spirals(problem: Problem) -> bool:
    """Whether the solution may approach its steady state by damped oscillations.

    That is assumed for any model with an uninfected compartment, such as an immune class.
    """
    return not all(c.infected for c in problem.model.compartments)


def choose_scheme(problem: Problem) -> Scheme:
    """Return the scenario's scheme, or the best default."""
    time = problem.scenario.time
    name = time.scheme or ("bdf" if time.step is None else "esdirk")
    if name != "bdf":
        return SCHEMES[name]
    # With fixed steps, the first-order start would spoil any higher order. Orders 4 and 5 are
    # unstable near the imaginary axis, where wind puts eigenvalues, and immunity nearly does.
    return bdf(2 if time.step is not None else 3 if problem.wind else 4 if spirals(problem) else 5)
