"""The linear part of the tuned path: diffusion, advection and Robin conditions.

The matrix is assembled again only when a coefficient changes. Advection is discretised along the
edges by the hybrid scheme (Spalding 1972): central differences up to a cell Péclet number of 2, and
upwinding beyond it.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc

from femal.coefficients.coefficient import Coefficient, static
from femal.coefficients.nodal_quadrature import NodalQuadrature
from femal.fem import weak_form
from femal.fem.boundary_terms import BoundaryTerms
from femal.fem.form_fields import FormFields
from femal.fem.matrices import Pattern, assemble_owned
from femal.fem.problem import Problem
from femal.fem.sparse import Sparse
from femal.kernels.compiler import compile_form
from femal.kernels.pointwise import Array, Values
from femal.model.compartments import Compartment


class Stiffness:
    """Stiffness matrices of one space, which share a pattern and the unit Laplacian."""

    def __init__(self, quadrature: NodalQuadrature) -> None:
        self._quadrature = quadrature
        self._unit_form = self._form(FormFields(quadrature).add(static(1.0)))

    @cached_property
    def pattern(self) -> Pattern:
        return Pattern(fem.create_matrix(self._unit_form))

    @cached_property
    def unit(self) -> Array:
        return self.pattern.assemble(self._unit_form)

    @cached_property
    def laplacian(self) -> Sparse:
        return self.pattern.to_sparse(self.unit, self._quadrature.comm)

    def release(self) -> None:
        """Free the pattern and the Laplacian. They are made again if they are needed."""
        for name in ("pattern", "unit", "laplacian"):
            vars(self).pop(name, None)

    def of(self, diffusion: Coefficient, density: Values) -> Callable[[float], Array]:
        """Return a function from a time to the entries of ∫ H D ∇y·∇φ dx. Collective."""
        if _is_uniform(diffusion, density):
            return lambda t: diffusion.at(t) * self.unit
        fields = FormFields(self._quadrature)
        form = self._form(fields.add(static(1.0) if diffusion.uniform else diffusion, density))
        if diffusion.uniform:
            weighted = self.pattern.assemble(form)
            return lambda t: diffusion.at(t) * weighted

        def assemble(t: float) -> Array:
            fields.update(t)
            return self.pattern.assemble(form)

        return assemble

    def _form(self, conductance: Any) -> Any:
        space = self._quadrature.space
        form = weak_form.diffusion(ufl.TrialFunction(space), ufl.TestFunction(space), conductance)
        return compile_form(form, self._quadrature.comm)


class Transport:
    """The operator K y - load, shared by compartments with the same species and transport."""

    def __init__(
        self,
        problem: Problem,
        compartments: Sequence[Compartment],
        stiffness: Stiffness,
        adjoint: bool,
    ) -> None:
        self._adjoint = adjoint
        self._problem, self._quadrature, self._stiffness = problem, problem.quadrature, stiffness
        first = compartments[0]
        self._wind = problem.wind if problem.is_advected(first) else []
        self.symmetric, self._carries_counts = (
            not self._wind,
            bool(self._wind) and not first.is_share,
        )
        diffusion, density = problem.diffusion(first), problem.density(first.species)
        self._diffusion = stiffness.of(diffusion, density)
        self._boundary_fields = FormFields(self._quadrature)
        self._boundary_rate, self._boundary_loads = self._boundary_forms(compartments)
        rates = [e.rate for e in problem.boundaries.exchange[first.species]]
        self._fields = [diffusion, *self._wind, *rates]
        self._stamps = [field.stamp(0.0) for field in self._fields]

        self._is_laplacian = _is_uniform(diffusion, density) and not (self._wind or rates)
        self.matrix: Sparse
        # If K is a multiple of the unit Laplacian, this is the factor. Otherwise it is 0.
        self.multiple = 0.0
        self.loads: dict[str, Values] = dict.fromkeys((c.name for c in compartments), 0.0)
        self.version = 0  # counts changes of the matrix
        self._time = 0.0
        self._assemble_matrix()
        self._assemble_loads()

    def update(self, t: float) -> None:
        """Move to time t. Collective."""
        self._time, stamps = t, [field.stamp(t) for field in self._fields]
        if self._boundary_fields.update(t):
            self._assemble_loads()
        if stamps != self._stamps:
            self._stamps = stamps
            self._assemble_matrix()

    def entries(self) -> Array:
        """Assemble K, and return its entries in the full pattern. Collective."""
        entries = self._diffusion(self._time)
        if self._wind:
            entries += self._advection(self._time, entries)
        if self._boundary_rate is not None:
            entries[self._stiffness.pattern.diagonal] += assemble_owned(self._boundary_rate)
        return entries

    def _assemble_matrix(self) -> None:
        comm = self._quadrature.comm
        self.multiple = float(self._fields[0].at(self._time)) if self._is_laplacian else 0.0
        if self.multiple:
            self.matrix = self._stiffness.laplacian.times(self.multiple)
        else:
            self.matrix = self._stiffness.pattern.to_sparse(self.entries(), comm)
        PETSc.garbage_cleanup(comm)  # in parallel, old matrices are freed only by this call
        self.version += 1

    def _assemble_loads(self) -> None:
        self.loads |= {name: -assemble_owned(form) for name, form in self._boundary_loads.items()}

    def _advection(self, t: float, diffusion: Array) -> Array:
        """Return the entries of w·∇y, or of ∇·(w y) for a count, by the hybrid scheme.

        With L the unit Laplacian, the central entry of edge ij is c = -L_ij w·(x_j - x_i) / 2.
        Where |c| exceeds the size of the edge's `diffusion` entry, the excess is added as
        artificial diffusion, so that advection makes no entry off the diagonal positive.
        """
        pattern, quadrature = self._stiffness.pattern, self._quadrature
        along = np.zeros_like(diffusion)
        for x, component in zip(quadrature.x[:, : quadrature.nodes], self._wind, strict=False):
            wind = quadrature.node_mean(component.at(t))
            middle = (wind[pattern.rows] + pattern.at_columns(wind)) / 2
            along += middle * (pattern.at_columns(x) - x[pattern.rows])
        central = -self._stiffness.unit * along / 2
        entries = central - np.maximum(0, np.abs(central) - np.abs(diffusion))
        diagonal = -np.bincount(pattern.rows, entries, pattern.size)
        if self._carries_counts:
            # The flux along an edge uses the mean of its ends, so one gains what the other loses.
            diagonal += 2 * np.bincount(pattern.rows, central, pattern.size)
        if self._adjoint:
            # The central part is antisymmetric, and the artificial diffusion is symmetric.
            entries -= 2 * central
        entries[pattern.diagonal] = diagonal
        return np.asarray(entries)

    def _boundary_forms(self, compartments: Sequence[Compartment]) -> tuple[Any, dict[str, Any]]:
        """Return the form of the boundary terms' diagonal, and each compartment's form of -load.

        Boundary terms are lumped, so each is diagonal × y - load, and two vectors describe it.
        """
        problem, test = self._problem, ufl.TestFunction(self._quadrature.space)
        boundary = BoundaryTerms(problem, compartments[0], self._boundary_fields)
        if not boundary:
            return None, {}
        lost = boundary.form(1.0, test, None)
        rate = compile_form(
            lost + boundary.crossing(test) if self._carries_counts else lost, problem.comm
        )
        loads = {c.name: boundary.form(0.0, test, c) for c in compartments}
        return rate, {name: compile_form(form, problem.comm) for name, form in loads.items()}


def _is_uniform(diffusion: Coefficient, density: Values) -> bool:
    """Whether the diffusion matrix is a multiple of the unit Laplacian."""
    return diffusion.uniform and not isinstance(density, np.ndarray)
