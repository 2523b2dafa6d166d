"""The equations without infection, and those of a rare one. Neither is guarded, or imports any."""

from types import SimpleNamespace as Names
from typing import Any

import ufl
from ufl.algorithms import expand_derivatives, strip_variables

from femal.errors import InputError
from femal.fem.local_terms import Formula
from femal.fem.problem import RELATIVE_DENSITY, Problem
from femal.model.compartments import Term
from femal.model.travel import current_mixer, mixing


def rates_without_infection(problem: Problem) -> Formula:
    """The infected compartments take no part, and simply decay."""
    model = problem.model

    def rates(y: Names, p: Names) -> list[Term]:
        healthy = problem.disease_free.terms(p)
        state = {c.name: healthy[c.name] for c in model.compartments if c.infected}
        terms = model.rates(Names(**vars(y) | state), closed(p))
        return [
            -getattr(y, n) if n in state else t for n, t in zip(model.names, terms, strict=True)
        ]

    return rates


def linear_rates(problem: Problem, scale: Any, reactions: bool = True) -> Formula:
    """`scale` times the transmission, plus the other reactions, about the disease-free state.

    Compartments that are not infected take no part, and simply decay.
    """
    model = problem.model

    def rates(y: Names, p: Names) -> list[Term]:
        size, outer = ufl.variable(ufl.as_ufl(0.0)), current_mixer()
        state = problem.disease_free.terms(p)
        for name in (c.name for c in model.compartments if c.infected):
            state[name] += size * getattr(y, name)

        def slope(term: Term) -> Term:
            return strip_variables(expand_derivatives(ufl.diff(ufl.as_ufl(term), size)))

        def mixer(kind: str, term: Term) -> Term:  # both kinds are linear
            base = outer(kind, strip_variables(ufl.as_ufl(term)))
            return base + size * outer(kind, slope(term))

        try:
            with mixing(mixer if problem.trips else outer):
                terms = [scale * t for t in model.transmission_rates(Names(**state), closed(p))]
                if reactions:
                    others = model.reaction_rates(Names(**state), closed(p))
                    terms = [a + b for a, b in zip(terms, others, strict=True)]
            pairs = zip(model.compartments, terms, strict=True)
            return [slope(term) if c.infected else -getattr(y, c.name) for c, term in pairs]
        except (ArithmeticError, ValueError) as error:
            raise InputError(NO_SLOPE, "model") from error

    return rates


NO_SLOPE = (
    "its terms have no finite slope where there is no infection, so a rare infection has no "
    "growth rate or R0. Does a term take the root of an infected compartment, or divide by a total "
    "that is 0 because `disease_free` is not given?"
)


def transposed(problem: Problem, rates: Formula) -> Formula:
    """The adjoint of linear rates without travel, in the inner product of the masses."""
    compartments = problem.model.compartments

    def adjoint(y: Names, p: Names) -> list[Term]:
        density = [
            getattr(p, RELATIVE_DENSITY, 1) if c.species == "humans" else 1 for c in compartments
        ]
        left_vector = [getattr(y, c.name) for c in compartments]
        terms = []
        for c, own in zip(compartments, density, strict=True):
            unit = Names(**{other.name: ufl.as_ufl(float(other is c)) for other in compartments})
            column = zip(rates(unit, p), density, left_vector, strict=True)
            terms.append(sum(t * (1 if d is own else d / own) * w for t, d, w in column))
        return terms

    return adjoint


def closed(p: Names) -> Names:
    """The parameters without importation."""
    return Names(**vars(p) | {"importation_rate": 0.0})
