"""The interface that both paths offer to solvers: F(t, y, y_t) = 0 and its Jacobian.

This is the method of lines. Each equation is divided by its node's lumped mass.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any

from femal.fem.layout import Layout
from femal.fem.local_terms import Formula
from femal.fem.problem import Problem
from femal.fem.reactions import Reactions
from femal.fem.sparse import Sparse
from femal.fem.weak_form import guarded_rates
from femal.kernels.pointwise import Array


class System(ABC):
    """The semi-discrete equations. Every method is collective.

    An unknown with a Dirichlet condition is a placeholder with y_t = 0, and `values` substitutes
    the boundary's value for it. That keeps the system an ODE, which every scheme can step.

    `rates` replaces the model's guarded rates. They are taken to be linearised rates if `linear` is
    true, and otherwise the disease-free rates. An `adjoint` system has the Jacobian's transpose in
    the mass-weighted inner product.
    """

    has_unit_mass = False  # whether ∂F/∂y_t is the identity

    def __init__(
        self,
        problem: Problem,
        rates: Formula | None = None,
        adjoint: bool = False,
        linear: bool = True,
    ) -> None:
        self.problem, self.is_linear, self.adjoint = problem, linear and rates is not None, adjoint
        self._is_uninfected = rates is not None and not linear
        self.layout = Layout(problem)
        self.rates = rates or partial(guarded_rates, problem.model)
        self.reactions = Reactions(problem, self.rates, adjoint)

    def values(self, t: float, y: Any) -> Array:
        """Return the compartments at the owned nodes. Do not change them: they may be y's own."""
        values = self.layout.read(y)
        if self.problem.boundaries.any_fixed:
            values = values.copy()
            self.problem.boundaries.impose(t, values)
            if self.is_linear:
                values.flat[self.layout.fixed] = 0
        return values

    def cured(self, t: float, values: Array) -> Array:
        if self._is_uninfected:
            return values.copy()
        return self.problem.cures.applied(t, values, self.adjoint)

    @abstractmethod
    def residual(self, t: float, y: Any, y_t: Any, result: Any) -> None:
        """Set `result` to F(t, y, y_t)."""

    @abstractmethod
    def linearise(self, t: float, y: Any, y_t: Any, shift: float) -> None:
        """Make the current Jacobian ∂F/∂y + shift ∂F/∂y_t."""

    @abstractmethod
    def difference(self, linearise: Callable[[float], None]) -> Callable[[Array], Array]:
        """Return the function x ↦ (J(1) - J(0)) x, where J(s) is the Jacobian after `linearise(s)`.

        `linearise` may change the shift or the rates.
        """

    @abstractmethod
    def transport_matrix(self, row: int, t: float) -> Sparse:
        """Return one compartment's stiffness matrix at time t."""

    @abstractmethod
    def matrix(self) -> Any:
        """Return the current Jacobian, assembled. The same PETSc matrix is filled each time."""
