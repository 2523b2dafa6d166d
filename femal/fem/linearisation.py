"""The equations of a rare infection: the unguarded rates, linearised about no infection."""

from types import SimpleNamespace as Names
from typing import Any

import ufl
from ufl.algorithms import expand_derivatives, strip_variables

from femal.fem.problem import RELATIVE_DENSITY, Problem
from femal.fem.reactions import Formula
from femal.model.compartments import Term


def linear_rates(
    problem: Problem, scale: Any, reactions: bool = True, adjoint: bool = False
) -> Formula:
    """`scale` times the transmission, plus the other reactions, which import nothing.

    The adjoint is that in the inner product of the masses. Compartments that are not infected take
    no part, and simply decay.
    """
    model = problem.model
    infected = [c for c in model.compartments if c.infected]

    def rates(y: Names, p: Names) -> list[Term]:
        p = Names(**vars(p) | {"importation_rate": 0.0})
        healthy = {
            c.name: ufl.variable(ufl.as_ufl(float(c.disease_free))) for c in model.compartments
        }
        terms = [scale * term for term in model.transmission_rates(Names(**healthy), p)]
        if reactions:
            terms = [
                a + b for a, b in zip(terms, model.reaction_rates(Names(**healthy), p), strict=True)
            ]
        linear = {c.name: 0 if c.infected else -getattr(y, c.name) for c in model.compartments}
        density = {
            c.name: getattr(p, RELATIVE_DENSITY, 1) if c.species == "humans" else 1
            for c in infected
        }
        for row, term in zip(model.names, terms, strict=True):
            for column in density if row in density else ():
                slope = strip_variables(
                    expand_derivatives(ufl.diff(ufl.as_ufl(term), healthy[column]))
                )
                if adjoint:
                    weight = (
                        1 if density[row] is density[column] else density[row] / density[column]
                    )
                    linear[column] += slope * weight * getattr(y, row)
                else:
                    linear[row] += slope * getattr(y, column)
        return list(linear.values())

    return rates
