"""Checking that a run keeps the totals that its reactions and boundary conditions conserve."""

import numpy as np
import ufl
from dolfinx import fem

from femal.fem.form_fields import FormFields
from femal.fem.problem import Problem
from femal.kernels.compiler import compile_form
from femal.kernels.pointwise import Array
from femal.reductions import totals

# A total may change by the first fraction of its size, or by the second number times time.tolerance
# if that is more.
MAX_RELATIVE_CHANGE, TOLERANCES = 1e-3, 10


class Conservation:
    """Compares each conserved total with its amount in `values`. Every method is collective."""

    def __init__(self, problem: Problem, values: Array) -> None:
        self._problem = problem
        # Extra terms and cures need not conserve anything, so nothing is checked with them.
        is_plain = not (problem.model.terms or problem.cures.any)
        self._totals = [t for t in problem.conserved() if is_plain and problem.is_closed(t)]
        self._first = [self._amount(total, values) for total in self._totals]

    def report(self, values: Array) -> None:
        problem = self._problem
        allowed = max(MAX_RELATIVE_CHANGE, TOLERANCES * problem.scenario.time.tolerance)
        for total, (first, size) in zip(self._totals, self._first, strict=True):
            last, held = self._amount(total, values)[0], problem.held_in(total)
            advected = [c for c in held if problem.is_advected(c)]
            if abs(last - first) <= allowed * size or (advected and self._wind_crosses()):
                continue
            remedy = "Try a smaller time.tolerance"
            if any(c.is_share for c in advected):
                remedy = "A varying wind keeps no total of shares; give a count bounds = [0, inf]"
            problem.warn(
                "total-not-conserved",
                f"the total of {' and '.join(c.name for c in held)} went from {first:.4g} to "
                f"{last:.4g}, though nothing adds to it or takes from it. {remedy}",
            )

    def _amount(self, total: Array, values: Array) -> list[float]:
        """Return the integrals of Σ wₖ yₖ and Σ |wₖ yₖ|, for w = `total` and y = `values`."""
        problem, quadrature = self._problem, self._problem.quadrature
        weights = quadrature.integration_weights(problem.density(problem.held_in(total)[0].species))
        sums = total @ values, np.abs(total) @ np.abs(values)
        return totals(problem.comm, [weights @ quadrature.spread(each) for each in sums])

    def _wind_crosses(self) -> bool:
        """Whether the wind has a component normal to the boundary, at any of a sample of times."""
        problem, fields = self._problem, FormFields(self._problem.quadrature)
        wind = ufl.as_vector([fields.add(component) for component in problem.wind])
        normal = ufl.FacetNormal(problem.domain.mesh)
        form = compile_form(abs(ufl.dot(wind, normal)) * fields.ds, problem.comm)
        times = problem.scenario.time.end * (np.arange(25) * 2**0.5 % 1)
        for t in times.tolist() if any(component.varies for component in problem.wind) else [0.0]:
            fields.update(t)
            if totals(problem.comm, [fem.assemble_scalar(form)])[0] > 1e-9:
                return True
        return False
