"""Each program's fastest known method for each case, at an error of about 1e-3.

Where stability limits the step, the error is less. A peer that is missing from a case cannot do
it, or would take well over a minute, and is shown on the small one.
"""

from typing import NamedTuple


class Method(NamedTuple):
    """With SBDF, `solvers` names one for humans and one for mosquitoes. Each is:

    direct     a factorisation that is kept
    cg:TOL     conjugate gradients from an extrapolated guess, until its residual falls by TOL
    jacobi:R   one sweep from that guess; R a day of the decay is taken implicitly, for stability
    """

    step: float
    order: int
    solvers: str

    def __str__(self) -> str:
        return f"{self.solvers}, order {self.order}, step {self.step:g}"


def named(solver: str) -> tuple[str, float]:
    kind, _, number = solver.partition(":")
    return kind, float(number or 0)


def _all(method: Method, *programs: str) -> dict[str, Method]:
    return dict.fromkeys(programs or ("NGSolve", "DOLFINx", "FiPy"), method)


# femal's steps also resolve the fastest growth, which can keep its error lower still.
TOLERANCES = {
    "square": 3e-4,
    "stiff": 1e-2,
    "stiff-small": 1e-2,
    "country": 2e-3,
    "country-small": 2e-3,
    "seasons": 1e-3,
    "seasons-small": 1e-3,
    "paper": 1e-2,
}

# Where diffusion is stiff a kept factorisation won: a loose CG with Jacobi, ICC, h1amg or GAMG left
# too much error for what it saved. UMFPACK and MUMPS were no faster than Cholesky.
_STIFF = {"explicit": Method(4, 2, "chebyshev")} | _all(Method(3.3, 3, "direct cg:0.1"))
# The mosquitoes' latent stages limit the step. Without the implicit part it could be only 1.25.
_SEASONS = Method(1.8, 3, "direct jacobi:0.25")
METHODS = {
    # Mass dominates, and CG won over Cholesky. In C, Chebyshev steps won over Euler steps.
    "square": {"explicit": Method(4, 2, "chebyshev"), "py-pde": Method(0.04, 1, "euler")}
    | _all(Method(2.2, 3, "cg:0.1 cg:0.1")),
    "stiff": _STIFF,
    "stiff-small": _STIFF | {"py-pde": Method(0.006, 1, "euler")},
    # The smallest cells are too stiff for one sweep.
    "country": _all(Method(2.4, 4, "direct cg:0.03"), "NGSolve", "DOLFINx"),
    "country-small": _all(Method(2.4, 4, "direct jacobi")),
    "seasons": _all(_SEASONS, "NGSolve", "DOLFINx"),
    "seasons-small": _all(_SEASONS),
    "paper": _all(Method(1.8, 2, "direct direct")) | {"py-pde": Method(0.005, 1, "euler")},
}
