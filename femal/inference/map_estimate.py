"""The posterior's mode, by Gauss-Newton steps with a line search.

The unknowns are kept as mean + covariance · dual, so the prior's inverse is never needed. Curvature
is costly, so it is renewed only now and then, and corrected in between as by L-BFGS.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from femal.errors import InputError, SolveError
from femal.inference.curvature import Curvature, curvature_at
from femal.inference.data import Data
from femal.inference.predictor import Prediction, Predictor
from femal.inference.prior import Prior
from femal.kernels.pointwise import Array
from femal.solvers.spectrum import largest

# A step moves no unknown by more than this many of its prior's sds.
LONGEST = 2.0
# Curvature is renewed after this many steps; a step that had to be cut counts as three.
RENEWAL = 12
MOST_CUTS = 12


@dataclass(frozen=True)
class Iterate:
    dual: Array
    prediction: Prediction
    misfit: float  # minus the logarithm of the posterior, but for a constant


class MapEstimate:
    """`callback` is called after each step. Every method is collective."""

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
        self._curvature: Curvature | None = None
        self._age, self._is_fresh = 0, False
        self._pairs: list[tuple[Array, Array, Array, float]] = []

    @property
    def curvature(self) -> Curvature:
        """At the present point."""
        return self.renew_curvature()

    def renew_curvature(self) -> Curvature:
        """Unless it is that of the present point already."""
        if self._curvature is None or not self._is_fresh:
            rank = len(self._curvature.rows) if self._curvature else 0
            self._curvature = None  # which frees it first
            self._curvature = curvature_at(
                self.point.prediction, self.predictor, self.prior, self.data, self._seed, rank
            )
            self._factorise(self._curvature.covariance.at())
            self._age, self._is_fresh = 0, True
        return self._curvature

    @property
    def log_marginal_likelihood(self) -> float:
        self.renew_curvature()
        return float(-self.point.misfit - np.log(np.diag(self._factor[0])).sum())

    def search(self, tolerance: float, most: int) -> bool:
        """Until a step promises less than this of the misfit, or after `most` iterations in all."""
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
            length, found = self._along(dual, step)
            if found is None:
                if self._is_fresh:
                    return False
                self._age = RENEWAL
                continue
            self.point, self._is_fresh = found, False
            self.iterations, self._age = self.iterations + 1, self._age + (1 if length == 1 else 3)
            change = (latest := self._gradient()) - gradient
            if (bend := length * self.prior.dot(change, step)) > 0:
                self._pairs = [*self._pairs[-20:], (length * dual, length * step, change, bend)]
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
        """None where a parameter leaves its range, or the equations have no solution."""
        try:
            point = self._at(dual, unknowns)
        except (InputError, SolveError):
            return None
        return point if math.isfinite(point.misfit) else None

    def _gradient(self) -> Array:
        at = self.point.prediction
        return self.point.dual - self.predictor.adjoint(at, self.data.score(at.values)[None])[0]

    def _direction(self, gradient: Array) -> tuple[Array, Array]:
        """The step of the dual, and that of the unknowns."""
        assert self._curvature
        prior, rows, load, shares = self.prior, self._curvature.rows, -gradient, []
        for _, step, change, bend in reversed(self._pairs):
            shares.append(prior.dot(step, load) / bend)
            load = load - shares[-1] * change
        dual = load - linalg.cho_solve(self._factor, prior.dot(rows, prior.times(load))) @ rows
        result = prior.times(dual)
        for (own, step, change, bend), share in zip(self._pairs, reversed(shares), strict=True):
            weight = share - prior.dot(change, result) / bend
            dual, result = dual + weight * own, result + weight * step
        return dual, result

    def _along(self, dual: Array, step: Array) -> tuple[float, Iterate | None]:
        start = self.point
        length = min(1.0, LONGEST / largest(self.prior.comm, step / self.prior.sd))
        for _ in range(MOST_CUTS):
            found = self._tried(
                start.dual + length * dual, start.prediction.unknowns + length * step
            )
            promised = 2 * length * self.decrement
            if found and found.misfit <= start.misfit - 1e-2 * promised:
                return length, found
            if promised < 1e-3 * self.decrement**0.5 and found:
                break  # what is left is the solver's own error
            # The lowest point of the parabola through what is known.
            rise = found.misfit - start.misfit + promised if found else math.inf
            length *= min(max(promised / (2 * rise), 0.15), 0.5)
        return 0.0, None
