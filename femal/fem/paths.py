"""Choosing between the tuned and the general path."""

from femal.fem.local_terms import Formula
from femal.fem.problem import Problem
from femal.fem.system import System
from femal.fem.tuned import TunedSystem


def is_tuned(problem: Problem) -> bool:
    return problem.quadrature.degree == 1 and problem.model.terms is None


def discretise(
    problem: Problem, rates: Formula | None = None, adjoint: bool = False, linear: bool = True
) -> System:
    """Return the system on the tuned path if that applies, or else the general. Collective."""
    if is_tuned(problem):
        return TunedSystem(problem, rates, adjoint, linear)
    from femal.fem.general import GeneralSystem

    return GeneralSystem(problem, rates, adjoint, linear)
