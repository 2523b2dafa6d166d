"""The weak form. For each compartment y, with test function φ and density H (1 for mosquitoes):

    ∫ H (y_t - rate) φ dx  +  ∫ H D ∇y·∇φ dx  +  ∫ H k (y - outside) φ ds  +  ∫ (w·∇y) φ dx  =  0

A count has the conservative advection term ∇·(w y) in place of w·∇y.

The general path is built from the terms below. The tuned path takes `diffusion` and the boundary
terms from here; it applies the first term node by node, and the wind edge by edge, in transport.py.
"""

from types import SimpleNamespace as Names
from typing import Any

import ufl

from femal.errors import InputError
from femal.model.compartments import Model, Term

type Form = Any


def local(y_t: Term, rate: Term, test: Term, density: Term, dx: ufl.Measure) -> Form:
    """H (y_t - rate) φ: the time derivative and the reactions."""
    return density * (y_t - rate) * test * dx


def diffusion(y: Term, test: Term, conductance: Term) -> Form:
    """H D ∇y·∇φ, where the conductance is H D."""
    return conductance * ufl.inner(ufl.grad(y), ufl.grad(test)) * ufl.dx


def robin(y: Term, outside: Term, test: Term, conductance: Term, ds: ufl.Measure) -> Form:
    """H k (y - outside) φ on the boundary, where the conductance is H k and k is in km/day."""
    return conductance * (y - outside) * test * ds


def advection(
    y: Term, test: Term, wind: Term, diffusion: Term, spacing: Term, dx: ufl.Measure, is_count: bool
) -> Form:
    """(w·∇y) φ, or -y w·∇φ for a count, with streamline diffusion (Hughes and Brooks 1979).

    A count's ∇·(w y) φ is integrated by parts, since the wind may jump. The caller must add the
    boundary term, `crossing`. Diffusion along the wind is raised to |w| h / 2 where it is less than
    that, with h the `spacing` of the nodes.
    """
    speed = ufl.sqrt(ufl.dot(wind, wind) + 1e-300)
    added = ufl.max_value(0, speed * spacing / 2 - diffusion)
    along_y, along_test = (ufl.dot(wind, ufl.grad(f)) for f in (y, test))
    upwinding = added * (along_y / speed) * (along_test / speed)
    if is_count:
        return (upwinding - y * along_test) * dx
    return (along_y * test + upwinding) * dx


def crossing(y: Term, test: Term, wind: Term, ds: ufl.Measure) -> Form:
    """(w·n) y φ: the part of a count that the wind carries over the boundary."""
    return ufl.dot(wind, ufl.FacetNormal(ds.ufl_domain())) * y * test * ds


def inflow(
    y: Term, outside: Term, test: Term, wind: Term, diffusion: Term, ds: ufl.Measure
) -> Form:
    """|w·n| (y - outside) φ: a weak inflow condition, where the wind blows in and D = 0."""
    blown_in = ufl.max_value(0, -ufl.dot(wind, ufl.FacetNormal(ds.ufl_domain())))
    return robin(y, outside, test, ufl.conditional(ufl.gt(diffusion, 0), 0, blown_in), ds)


def guarded_rates(model: Model, y: Names, p: Names) -> list[Term]:
    """Return the model's rates, guarded so that a negative undershoot cannot act as a source.

    Zero infection is unstable, so a slightly negative value would otherwise grow without bound.
    Each non-negative compartment is replaced by max(0, y), except in its own reactions, which lets
    an undershoot decay. The 0 comes first in max_value because UFL then takes the derivative at 0
    to be 1.
    """
    guarded = {
        c.name: ufl.max_value(0, getattr(y, c.name)) for c in model.compartments if c.bounds[0] == 0
    }
    try:
        transmitted = model.transmission_rates(Names(**vars(y) | guarded), p)
        return [
            transmitted[row]
            + model.reaction_rates(Names(**vars(y) | guarded | {name: getattr(y, name)}), p)[row]
            for row, name in enumerate(model.names)
        ]
    except (AttributeError, TypeError, ValueError) as error:
        raise InputError(
            f"its terms could not be evaluated: {error}. They may use arithmetic and UFL's "
            f"functions, such as ufl.exp, on y ({', '.join(vars(y))}) and p ({', '.join(vars(p))})",
            "model",
        ) from error
