"""The weak form's terms on the boundary, with their coefficients. Both paths use them."""

from typing import Any

import ufl

from femal.fem import weak_form
from femal.fem.form_fields import FormFields
from femal.fem.problem import Problem
from femal.model.compartments import Compartment


class BoundaryTerms:
    """The Robin and inflow terms of all compartments with the same transport as this one.

    An instance is false if there are no such terms.
    """

    def __init__(self, problem: Problem, compartment: Compartment, fields: FormFields) -> None:
        self._fields, self._disease_free = fields, problem.disease_free.given
        self._exchanges = problem.boundaries.exchange[compartment.species]
        density = problem.density(compartment.species)
        self._conductances = [fields.add(e.rate, density) for e in self._exchanges]
        self._inflow = None
        if problem.is_advected(compartment):
            wind = ufl.as_vector([fields.add(component) for component in problem.wind])
            self._inflow = (wind, fields.add(problem.diffusion(compartment)))

    def __bool__(self) -> bool:
        return bool(self._exchanges) or self._inflow is not None

    def crossing(self, test: Any) -> Any:
        """Return the form (w·n) φ ds: the rate at which the wind carries a count out."""
        assert self._inflow is not None
        return weak_form.crossing(1.0, test, self._inflow[0], self._fields.ds)

    def form(self, y: Any, test: Any, compartment: Compartment | None) -> Any:
        """Return the terms with this compartment's outside values, or with 0 outside for None."""
        terms, ds = [], self._fields.ds
        for exchange, conductance in zip(self._exchanges, self._conductances, strict=True):
            outside = self._fields.add(exchange.values[compartment.name]) if compartment else 0.0
            terms.append(weak_form.robin(y, outside, test, conductance, ds(exchange.patches)))
        if self._inflow is not None:
            outside = self._fields.add(self._disease_free[compartment.name]) if compartment else 0.0
            terms.append(weak_form.inflow(y, outside, test, *self._inflow, ds))
        return sum(terms)
