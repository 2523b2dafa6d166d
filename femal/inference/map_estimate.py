"""The maximum a posteriori (MAP) estimate, or mode, by Gauss-Newton steps with a line search.

The unknowns are kept as mean + covariance · dual, so the prior's covariance is never inverted. The
Gauss-Newton Hessian is costly, so it is recomputed only now and then. In between, it is the initial
matrix of L-BFGS (Nocedal 1980).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from femal.errors import InputError, SolveError
from femal.inference.curvature import GaussNewtonHessian, curvature_at
from femal.inference.data import Data
from femal.inference.predictor import Prediction, Predictor
from femal.inference.prior import Prior
from femal.kernels.pointwise import Array
from femal.solvers.spectrum import largest

# A step moves no unknown by more than this many of its prior's sds.
LONGEST = 2.0
# The curvature is recomputed after this many steps. A shortened step counts as three.
RENEWAL = 12
# The most step lengths that one line search tries.
MOST_CUTS = 12


@dataclass(frozen=True)
class Iterate:
    dual: Array
    prediction: Prediction
    misfit: float  # minus the log posterior density, up to a constant


class MapEstimate:
    """The search for the mode. `callback` is called after each step. Every method is collective."""

    def __init__(
        self,
        predictor: Predictor,
        prior: Prior,
        data: Data,
        seed: int,
        dual: Array,
        callback: Callable[["MapEstimate"], None] = lambda mode: None,
    ) -> None:
        self.predictor, self.prior, self.data = predictor, prior, data
        self._seed, self._callback = seed, callback
        self.point = self._at(dual, prior.mean + prior.times(dual))
        self.iterations, self.decrement = 0, math.inf
        self._curvature: GaussNewtonHessian | None = None
        self._age, self._is_fresh = 0, False
        # The L-BFGS history: (step of the dual, step s, change y of the gradient, y·s).
        self._pairs: list[tuple[Array, Array, Array, float]] = []

    @property
    def curvature(self) -> GaussNewtonHessian:
        """The curvature at the current point."""
        return self.renew_curvature()

    def renew_curvature(self) -> GaussNewtonHessian:
        """Return the curvature at the current point, and compute it if it is out of date."""
        if self._curvature is None or not self._is_fresh:
            rank = len(self._curvature.rows) if self._curvature else 0
            self._curvature = None  # free the old one before making the new
            self._curvature = curvature_at(
                self.point.prediction, self.predictor, self.prior, self.data, self._seed, rank
            )
            self._factorise(self._curvature.covariance.at())
            self._age, self._is_fresh = 0, True
        return self._curvature

    @property
    def log_marginal_likelihood(self) -> float:
        """Laplace's estimate, -misfit - log det(I + R C Rᵀ) / 2, with C the prior covariance."""
        self.renew_curvature()
        return float(-self.point.misfit - np.log(np.diag(self._factor[0])).sum())

    def search(self, tolerance: float, most: int) -> bool:
        """Iterate until a step's predicted decrease of the misfit is at most `tolerance`.

        Return whether that was reached. The search also ends if the line search fails with a fresh
        curvature, or once `iterations`, which includes earlier searches, reaches `most`.
        """
        gradient = self._gradient()
        while True:
            if self._curvature is None or self._age >= RENEWAL:
                self.renew_curvature()
            dual, step = self._direction(gradient)
            self.decrement = -self.prior.dot(gradient, step) / 2
            if self.decrement <= tolerance:
                return True
            if self.iterations >= most:
                return False
            length, found = self._line_search(dual, step)
            if found is None:
                if self._is_fresh:
                    return False
                self._age = RENEWAL
                continue
            self.point, self._is_fresh = found, False
            self.iterations, self._age = self.iterations + 1, self._age + (1 if length == 1 else 3)
            change = (latest := self._gradient()) - gradient
            if (y_dot_s := length * self.prior.dot(change, step)) > 0:
                self._pairs = [*self._pairs[-20:], (length * dual, length * step, change, y_dot_s)]
            gradient = latest
            self._callback(self)

    def adopt(self, prior: Prior, data: Data) -> None:
        """Change the priors and dispersions, and move to where the mode should then be."""
        rows, dual, before = self.curvature.rows, self.point.dual, self.point.prediction.unknowns
        self.prior, self.data, self._is_fresh = prior, data, False
        self._factorise(prior.covariance(rows).at())
        drift = prior.mean + prior.times(dual) - before
        dual = dual - linalg.cho_solve(self._factor, prior.dot(rows, drift)) @ rows
        for share in (1.0, 0.5, 0.0):
            if point := self._tried(share * dual, prior.mean + share * prior.times(dual)):
                self.point = point
                return
        raise SolveError("the model cannot be solved at the unknowns' means")

    def _factorise(self, covariance: Array) -> None:
        self._factor = linalg.cho_factor(covariance + np.eye(len(covariance)), lower=True)
        self._pairs = []

    def _at(self, dual: Array, unknowns: Array) -> Iterate:
        prediction = self.predictor(unknowns)
        cost = self.prior.dot(dual, unknowns - self.prior.mean) / 2
        return Iterate(dual, prediction, cost - self.data.log(prediction.values))

    def _tried(self, dual: Array, unknowns: Array) -> Iterate | None:
        """Return the iterate, or None if a parameter leaves its range or the solve fails."""
        try:
            point = self._at(dual, unknowns)
        except (InputError, SolveError):
            return None
        return point if math.isfinite(point.misfit) else None

    def _gradient(self) -> Array:
        at = self.point.prediction
        return self.point.dual - self.predictor.adjoint(at, self.data.score(at.values)[None])[0]

    def _direction(self, gradient: Array) -> tuple[Array, Array]:
        """Return the quasi-Newton step of the dual, and that of the unknowns.

        This is the L-BFGS two-loop recursion. Its initial matrix (C⁻¹ + Rᵀ R)⁻¹, where C is the
        prior's covariance, is applied by the Woodbury identity.
        """
        assert self._curvature
        prior, rows, load, shares = self.prior, self._curvature.rows, -gradient, []
        for _, step, change, y_dot_s in reversed(self._pairs):
            shares.append(prior.dot(step, load) / y_dot_s)
            load = load - shares[-1] * change
        dual = load - linalg.cho_solve(self._factor, prior.dot(rows, prior.times(load))) @ rows
        result = prior.times(dual)
        for (own, step, change, y_dot_s), share in zip(self._pairs, reversed(shares), strict=True):
            weight = share - prior.dot(change, result) / y_dot_s
            dual, result = dual + weight * own, result + weight * step
        return dual, result

    def _line_search(self, dual: Array, step: Array) -> tuple[float, Iterate | None]:
        """Backtrack until the Armijo (1966) condition holds.

        Return the step's length and the new iterate, or (0, None) on failure.
        """
        start = self.point
        length = min(1.0, LONGEST / largest(self.prior.comm, step / self.prior.sd))
        for _ in range(MOST_CUTS):
            found = self._tried(
                start.dual + length * dual, start.prediction.unknowns + length * step
            )
            linear_decrease = 2 * length * self.decrement
            if found and found.misfit <= start.misfit - 1e-2 * linear_decrease:
                return length, found
            if linear_decrease < 1e-3 * self.decrement**0.5 and found:
                break  # any further decrease would be lost in the solver's own error
            # Minimise the quadratic interpolant, within safeguards.
            rise = found.misfit - start.misfit + linear_decrease if found else math.inf
            length *= min(max(linear_decrease / (2 * rise), 0.15), 0.5)
        return 0.0, None
