"""The rates of the disease-free equations, and the rates linearised at the disease-free state.

Both leave out importation and the guard against negative values.
"""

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
    """Return the model's rates with the infected compartments held at their disease-free values.

    The infected rows are placeholders, with y' = -y.
    """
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
    """Return `scale` × transmission + reactions, linearised at the disease-free state.

    The result is the Gateaux derivative d/dε rates(y₀ + ε y) at ε = 0, where y₀ is the disease-free
    state and only the infected compartments are perturbed. The uninfected rows are placeholders,
    with y' = -y.
    """
    model = problem.model

    def rates(y: Names, p: Names) -> list[Term]:
        epsilon, outer = ufl.variable(ufl.as_ufl(0.0)), current_mixer()
        state = problem.disease_free.terms(p)
        for name in (c.name for c in model.compartments if c.infected):
            state[name] += epsilon * getattr(y, name)

        def derivative(term: Term) -> Term:
            return strip_variables(expand_derivatives(ufl.diff(ufl.as_ufl(term), epsilon)))

        def mixer(kind: str, term: Term) -> Term:  # both kinds of travel are linear
            base = outer(kind, strip_variables(ufl.as_ufl(term)))
            return base + epsilon * outer(kind, derivative(term))

        try:
            with mixing(mixer if problem.trips else outer):
                terms = [scale * t for t in model.transmission_rates(Names(**state), closed(p))]
                if reactions:
                    others = model.reaction_rates(Names(**state), closed(p))
                    terms = [a + b for a, b in zip(terms, others, strict=True)]
            pairs = zip(model.compartments, terms, strict=True)
            return [derivative(term) if c.infected else -getattr(y, c.name) for c, term in pairs]
        except (ArithmeticError, ValueError) as error:
            raise InputError(NO_SLOPE, "model") from error

    return rates


NO_SLOPE = (
    "its terms have no finite slope where there is no infection, so a rare infection has no "
    "growth rate or R0. Does a term take the root of an infected compartment, or divide by a total "
    "that is 0 because `disease_free` is not given?"
)


def transposed(problem: Problem, rates: Formula) -> Formula:
    """Return the adjoint of linear rates without travel, in the mass-weighted inner product."""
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
    """Return the parameters with importation set to 0."""
    return Names(**vars(p) | {"importation_rate": 0.0})
