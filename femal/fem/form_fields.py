"""Coefficients and boundary pieces, as the functions and measures of UFL forms."""

from functools import cached_property
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import meshtags

from femal.coefficients.coefficient import Coefficient, combine, static
from femal.coefficients.nodal_quadrature import NodalQuadrature
from femal.kernels.pointwise import Values


class FormFields:
    """Makes UFL coefficients, discontinuous so that jumps stay sharp, and keeps them current."""

    def __init__(self, quadrature: NodalQuadrature) -> None:
        self._quadrature, self._mesh = quadrature, quadrature.domain.mesh
        self._varying: list[tuple[Coefficient, Any]] = []
        self._stamps: list[tuple[float, int]] = []
        self._time = 0.0

    def add(self, field: Coefficient, times: Values = 1.0) -> Any:
        """Return a UFL coefficient that holds the field multiplied by `times`. Collective."""
        field = combine(np.multiply, [field, static(times)], self._quadrature.size)
        coefficient = fem.Constant(self._mesh, 0.0) if field.uniform else fem.Function(self._space)
        self._fill(field, coefficient)
        if field.varies or field.dependence:
            self._varying.append((field, coefficient))
            self._stamps.append(field.stamp(self._time))
        return coefficient

    def add_duration(self, field: Coefficient) -> Any:
        """Like `add`, for a field that may be infinite. Its reciprocal is interpolated instead."""
        with np.errstate(divide="ignore"):
            return 1 / self.add(combine(np.reciprocal, [field], self._quadrature.size))

    def update(self, t: float) -> bool:
        """Move the coefficients to time t, and return whether any changed. Collective."""
        self._time, stamps = t, [field.stamp(t) for field, _ in self._varying]
        if stamps == self._stamps:
            return False
        self._stamps = stamps
        for field, coefficient in self._varying:
            self._fill(field, coefficient)
        return True

    @cached_property
    def dx(self) -> ufl.Measure:
        """The measure on cells, with the quadrature rule for time derivatives and reactions."""
        points, weights = self._quadrature.rule
        rule = {"quadrature_points": points, "quadrature_weights": weights}
        return ufl.Measure("dx", self._mesh, metadata={"quadrature_rule": "custom", **rule})

    @cached_property
    def ds(self) -> ufl.Measure:
        """The measure on exterior facets, lumped for degree 1. Subdomains are boundary patches."""
        domain, dimension = self._quadrature.domain, self._mesh.topology.dim
        self._mesh.topology.create_connectivity(dimension - 1, dimension)
        facets, patches = domain.facets[domain.exterior], domain.facet_patches[domain.exterior]
        tags = meshtags(self._mesh, dimension - 1, facets, patches)
        # On a line, DOLFINx's "everywhere" is wrong in parallel, so every patch is listed.
        whole = tuple(range(len(domain.boundaries.members))) if dimension == 1 else "everywhere"
        lumped = self._quadrature.degree == 1 and dimension > 1
        metadata = {"quadrature_rule": "vertex", "quadrature_degree": 1} if lumped else {}
        return ufl.Measure("ds", self._mesh, whole, subdomain_data=tags, metadata=metadata)

    @cached_property
    def _space(self) -> Any:
        return fem.functionspace(self._mesh, ("Discontinuous Lagrange", self._quadrature.degree))

    def _fill(self, field: Coefficient, coefficient: Any) -> None:
        values = field.at(self._time)
        if isinstance(values, np.ndarray):
            by_cell = self._quadrature.to_cells(values)
            coefficient.x.array[self._space.dofmap.list[: len(by_cell)]] = by_cell
            coefficient.x.scatter_forward()
        else:
            coefficient.value = values
