"""The general path: the whole weak form in UFL, assembled by DOLFINx at every Newton iteration."""

from collections.abc import Callable
from functools import cached_property
from types import SimpleNamespace as Names
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import expand_derivatives

from femal.coefficients.coefficient import static
from femal.errors import InputError
from femal.fem import weak_form
from femal.fem.boundary_terms import BoundaryTerms
from femal.fem.form_fields import FormFields
from femal.fem.linearisation import transposed
from femal.fem.local_terms import Formula
from femal.fem.matrices import Pattern, assemble_owned
from femal.fem.problem import Problem
from femal.fem.sparse import Sparse
from femal.fem.system import System
from femal.fem.transport import Stiffness
from femal.kernels.compiler import compile_form
from femal.kernels.pointwise import Array
from femal.model.parameters import parameters_of

# The half-width, in days, of the central difference for a Dirichlet value's time derivative.
DIFFERENCE = 1e-5


class GeneralSystem(System):
    def __init__(
        self,
        problem: Problem,
        rates: Formula | None = None,
        adjoint: bool = False,
        linear: bool = True,
    ) -> None:
        super().__init__(problem, rates, adjoint, linear)
        quadrature, count = problem.quadrature, len(problem.model.compartments)
        # A blocked space numbers its nodes as the scalar space does.
        space = fem.functionspace(problem.domain.mesh, ("Lagrange", quadrature.degree, (count,)))
        self._y, self._y_t = fem.Function(space), fem.Function(space)
        self._fields = FormFields(quadrature)
        self._shift = fem.Constant(problem.domain.mesh, 0.0)
        residual = self._weak_form(ufl.TestFunction(space))
        jacobian = ufl.derivative(residual, self._y)
        jacobian += self._shift * ufl.derivative(residual, self._y_t)
        self._residual = compile_form(residual, problem.comm)
        self._jacobian = compile_form(jacobian, problem.comm)
        self._masses = np.array([problem.masses[c.species] for c in problem.model.compartments])

        self._diffusions: dict[int, Callable[[float], Array]] = {}
        self._pattern = Pattern(fem.create_matrix(self._jacobian))
        rows = self._pattern.rows + space.dofmap.index_map.local_range[0]
        row, column = np.indices((count, count)).reshape(2, 1, -1)
        self._matrix = self.layout.matrix(
            self.layout.numbers(row, rows[:, None]).ravel(),
            self.layout.numbers(column, self._pattern.global_columns()[:, None]).ravel(),
        )

    def residual(self, t: float, y: Any, y_t: Any, result: Any) -> None:
        self._move_to(t, y, y_t)
        f, fixed = self.layout.write(result), self.layout.fixed
        f[:] = assemble_owned(self._residual).reshape(f.shape[::-1]).T / self._masses
        f.flat[fixed] = self.layout.read(y_t).flat[fixed]

    def linearise(self, t: float, y: Any, y_t: Any, shift: float) -> None:
        self._move_to(t, y, y_t)
        self._shift.value = shift
        count = self.layout.shape[0]
        blocks = self._pattern.assemble(self._jacobian).reshape(-1, count, count)
        blocks /= self._masses.T[self._pattern.rows, :, None]
        self.layout.fill(self._matrix, blocks.ravel(), shift or 1.0)
        self.reactions.linearise(t, self.values(t, y))

    def matrix(self) -> Any:
        return self._matrix

    def transport_matrix(self, row: int, t: float) -> Sparse:
        problem, c = self.problem, self.problem.model.compartments[row]
        if row not in self._diffusions:
            self._diffusions[row] = self._stiffness.of(
                problem.diffusion(c), problem.density(c.species)
            )
        return self._stiffness.pattern.to_sparse(self._diffusions[row](t), problem.comm)

    @cached_property
    def _stiffness(self) -> Stiffness:
        return Stiffness(self.problem.quadrature)

    def difference(self, linearise: Callable[[float], None]) -> Callable[[Array], Array]:
        linearise(0.0)
        before = self._matrix.copy()
        linearise(1.0)
        change, (x, product) = self._matrix - before, before.createVecs()

        def times(values: Array) -> Array:
            self.layout.write(x)[:] = values
            change.mult(x, product)
            return self.layout.read(product).copy()

        return times

    def _move_to(self, t: float, y: Any, y_t: Any) -> None:
        """Set the form's coefficients, state and time derivative, with their Dirichlet values."""
        change = self.layout.read(y_t).copy()
        boundaries = self.problem.boundaries
        if boundaries.any_fixed and not self.is_linear:
            before, after = np.zeros_like(change), np.zeros_like(change)
            boundaries.impose(max(t - DIFFERENCE, 0.0), before)
            boundaries.impose(t + DIFFERENCE, after)
            linearised = (after - before) / (min(t, DIFFERENCE) + DIFFERENCE)
            change.flat[self.layout.fixed] = linearised.flat[self.layout.fixed]
        self._fields.update(t)
        _assign(self._y, self.values(t, y))
        _assign(self._y_t, change)

    def _weak_form(self, tests: Any) -> Any:
        problem, model, fields = self.problem, self.problem.model, self._fields
        y = Names(**{name: self._y[k] for k, name in enumerate(model.names)})
        test = Names(**{name: tests[k] for k, name in enumerate(model.names)})
        p = Names()
        allowed = parameters_of(model)
        for name, parameter in problem.parameters.items():
            add = (
                fields.add_duration
                if name in allowed and allowed[name].may_be_infinite
                else fields.add
            )
            setattr(p, name, add(parameter))

        local: Any = 0
        form: Any = 0
        rates = transposed(problem, self.rates) if self.adjoint else self.rates
        for k, (c, rate) in enumerate(zip(model.compartments, rates(y, p), strict=True)):
            density, diffusion = problem.density(c.species), problem.diffusion(c)
            local += weak_form.local(
                self._y_t[k], rate, tests[k], fields.add(static(density)), fields.dx
            )
            form += weak_form.diffusion(self._y[k], tests[k], fields.add(diffusion, density))
            if problem.is_advected(c):
                wind = ufl.as_vector([fields.add(component) for component in problem.wind])
                spacing = ufl.CellDiameter(problem.domain.mesh) / problem.quadrature.degree
                form += weak_form.advection(
                    self._y[k],
                    tests[k],
                    wind,
                    fields.add(diffusion),
                    spacing,
                    fields.dx,
                    not c.is_share,
                )
                if not c.is_share:
                    form += weak_form.crossing(self._y[k], tests[k], wind, fields.ds)
            if boundary := BoundaryTerms(problem, c, fields):
                form += boundary.form(self._y[k], tests[k], c)
        if model.terms:
            extra = model.terms(y, test, p)
            if not isinstance(extra, ufl.Form):
                raise InputError("`terms` must return a UFL form: multiply by ufl.dx", "model")
            form += extra
        # The rates are linear already. Linearise the other terms about the disease-free state.
        if self.is_linear and (self.adjoint or model.terms):
            healthy = fem.Function(self._y.function_space)
            _assign(healthy, problem.disease_free.at(0.0))
            linearised = ufl.replace(
                expand_derivatives(ufl.derivative(form, self._y)), {self._y: healthy}
            )
            form = ufl.action(ufl.adjoint(linearised) if self.adjoint else linearised, self._y)
        return local + form


def _assign(function: Any, values: Array) -> None:
    function.x.array[: values.size] = values.T.ravel()
    function.x.scatter_forward()
