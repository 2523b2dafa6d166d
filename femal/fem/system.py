"""What both paths offer a solver: F(t, y, y_t) = 0, over the lumped mass, and its Jacobian."""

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
    """The discrete equations. Every method is collective.

    An unknown that a boundary fixes is an idle placeholder, with y_t = 0; `values` puts the
    boundary's value in its place. That keeps the system an ODE, which every scheme can step.
    `rates` replaces the model's guarded rates, by `linear` ones or else by those without infection.
    An `adjoint` system has the transposed Jacobian, in the inner product of the masses.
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
        """The compartments at the owned nodes. It may be a view of y, so do not change it."""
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
        """The product with J(1) - J(0), where `linearise(s)` changes the shift or the rates."""

    @abstractmethod
    def transport_matrix(self, row: int, t: float) -> Sparse:
        """One compartment's stiffness at time t."""

    @abstractmethod
    def matrix(self) -> Any:
        """The current Jacobian, assembled. The same PETSc matrix is filled each time."""
