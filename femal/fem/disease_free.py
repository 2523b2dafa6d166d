"""The state without infection: first as the model gives it, and then as it is computed."""

from collections.abc import Callable
from functools import lru_cache
from numbers import Real
from types import SimpleNamespace as Names

import numpy as np

from femal.coefficients.coefficient import Coefficient, watched
from femal.coefficients.nodal_quadrature import NodalQuadrature
from femal.coefficients.sampler import Sampler
from femal.kernels.pointwise import Array
from femal.model.compartments import Model, Term


class DiseaseFree:
    """The disease-free state, for use in formulas and as nodal values.

    `given` holds each compartment's `disease_free` field, and `at(t)` returns the state at the
    owned nodes. Formulas read the state through `terms`, from extra entries that this class adds to
    `parameters`.
    """

    def __init__(
        self,
        model: Model,
        sampler: Sampler,
        quadrature: NodalQuadrature,
        parameters: dict[str, Coefficient],
    ) -> None:
        self._model, self._quadrature, self._parameters = model, quadrature, parameters
        self.given = {
            c.name: sampler.within(
                c.disease_free, c.allowed, f"model.compartments.{c.name}.disease_free"
            )
            for c in model.compartments
        }
        self._computed: Callable[[float], Array] | None = None
        self._varies = False

    def start(self, t: float = 0.0) -> Array:
        """Return a new array of the `given` state at the owned nodes. Collective."""
        return np.array([self._quadrature.node_mean(field.at(t)) for field in self.given.values()])

    def at(self, t: float) -> Array:
        """Return the computed state at time t, or the given one before `settle`. Collective."""
        return self._computed(t) if self._computed else self.start(t)

    def settle(self, state: Callable[[float], Array], varies: bool = False) -> None:
        """Use `state(t)` as the state from now on, even in formulas that already exist."""
        self._computed, self._varies = lru_cache(maxsize=1)(state), varies
        self.expose()

    def expose(self) -> None:
        """Add the state to the parameters. Call it before compiling a formula that uses `terms`."""
        for row, c in enumerate(self._model.compartments):
            if not (c.infected and isinstance(c.disease_free, Real)):
                self._parameters[self.parameter(row)] = self._coefficient(row)

    def terms(self, p: Names) -> dict[str, Term]:
        """Return each compartment's disease-free value as a term.

        A value that is not among the parameters is a plain number, so that UFL can drop the terms
        that a 0 multiplies.
        """
        held = vars(p)
        return {
            c.name: held[name] if (name := self.parameter(row)) in held else float(c.disease_free)
            for row, c in enumerate(self._model.compartments)
        }

    def parameter(self, row: int) -> str:
        """Return the name of the parameter that holds this row of the state."""
        return f"_disease_free_{row}"

    def _coefficient(self, row: int) -> Coefficient:
        def at(t: float) -> Array:
            return self._quadrature.spread(self.at(t)[row])

        few = watched(self._quadrature.size)
        return Coefficient(at, lambda times: np.zeros((len(few), 1)), False, self._varies)
