"""Empirical Bayes estimates of the hyperparameters: fields' sds and ranges, and dispersions.

They maximise Laplace's approximation to the marginal likelihood (MacKay 1992), times weak priors.
The predictions are linearised about the mode, the hyperparameters take a step, the mode is found
again, and so on until neither moves.
"""

import copy
import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy import linalg, optimize

from femal.inference.data import Data
from femal.inference.map_estimate import MapEstimate
from femal.inference.matern import lengths
from femal.inference.prior import Prior
from femal.kernels.pointwise import Array
from femal.scenario.inference import Unknown

# The sds of the normal priors on the logarithms. SPREAD is for an sd or a range, about the
# scenario's value. These priors matter only where the data say nothing.
SPREAD, DISPERSION_SPREAD = 1.5, 5.0
# One round changes an sd or a range by at most this factor, and a dispersion by its cube.
MOST_CHANGE = 2.0
# A range is at least LEAST_CELLS cells, and at most MOST_DIAMETERS diameters of the domain.
LEAST_CELLS, MOST_DIAMETERS = 1.5, 3.0


class Hyperparameters:
    """The hyperparameters that are estimated. Collective.

    `names` lists each field's sd and range, and then the dispersions. `logs` holds the logarithms
    of their values, and `sds` the posterior sds of those logarithms, or 0 until they converge.
    """

    def __init__(self, prior: Prior, data: Data) -> None:
        self._quadrature, self._given = prior.quadrature, prior.unknowns
        self._fields = [name for name in prior.fields if prior.unknowns[name].learn]
        self._tables = [k for k, table in enumerate(data.tables) if table.dispersion is None]
        cell, diameter = lengths(prior.quadrature)
        limits: dict[str, tuple[float, float, float]] = {}
        for name in self._fields:
            sd, range_ = self._given[name].sd, self._given[name].range or 0.0
            limits[f"{name}.sd"] = sd, sd / 1e3, sd * 1e3
            ends = min(LEAST_CELLS * cell, range_), max(MOST_DIAMETERS * diameter, range_)
            limits[f"{name}.range"] = range_, *ends
        for k in self._tables:
            of, name = data.tables[k].likelihood, "dispersion" + f".{k}" * (len(data.tables) > 1)
            limits[name] = of.USUAL_DISPERSION, of.LEAST_DISPERSION, of.MOST_DISPERSION
        self.names = list(limits)
        self._first, self._low, self._high = np.log(np.reshape(list(limits.values()), (-1, 3))).T
        self.is_dispersion = np.arange(len(limits)) >= 2 * len(self._fields)
        self._spreads = np.where(self.is_dispersion, DISPERSION_SPREAD, SPREAD)
        self._noise_first = bool(self._fields and self._tables)
        self.logs, self.sds = self._first.copy(), np.zeros(len(limits))
        self._step_bound = self._largest_bound = math.log(MOST_CHANGE) * (
            1 + 2 * self.is_dispersion
        )
        self._last_step = np.zeros(len(limits))
        # For a dispersion that `without_noise` holds, the width of its plateau. Otherwise 0.
        self._plateaus = np.zeros(len(limits))

    @property
    def at_a_limit(self) -> list[str]:
        """The names of those at a bound, except dispersions at their harmless lower bound."""
        low = (self.logs < self._low + 0.01) & ~self.is_dispersion
        return [*np.compress(low | (self.logs > self._high - 0.01), self.names)]

    @property
    def priors(self) -> Array:
        """For each logarithm, a row of its prior's mean and sd, and of its two limits."""
        return np.column_stack([self._first, self._spreads, self._low, self._high])

    def prior_cost(self, logs: Array) -> float:
        """Return minus the log prior density, or infinity out of bounds. Not collective."""
        return self._prior_penalty(logs) if (logs == self.limited(logs)).all() else math.inf

    def limited(self, logs: Array) -> Array:
        """Return the logarithms clipped to their bounds. Not collective."""
        return np.clip(logs, self._low, self._high)

    def applied(self, data: Data) -> tuple[Prior, Data]:
        """Return the prior and the data with the current hyperparameters."""
        return Prior(self._unknowns(self.logs), self._quadrature), self.dispersed(data, self.logs)

    def without_noise(self, mode: MapEstimate) -> "Hyperparameters | None":
        """Return a copy with the dispersions held at values that are too small to matter.

        The likelihood has a plateau there, up to the dispersion that doubles the counts' variance.
        Return None if no dispersion is above its plateau, or if no field's sd and range are
        estimated.
        """
        edges, values = np.full(len(self.logs), np.inf), mode.point.prediction.values
        parts = list(mode.data.parts(values))
        for k, table in enumerate(self._tables, 2 * len(self._fields)):
            likelihood, means, _ = parts[table]
            least, most = (likelihood.moments(means, d)[1] for d in (0.0, 1.0))
            edges[k] = -math.log(max(np.mean(most / least) - 1, 1e-300))
        edges = self._quadrature.comm.bcast(edges)
        held = (self.logs > edges) & (edges > self._low + 1)
        if not (self._fields and held.any()):
            return None
        other = copy.copy(self)
        other._plateaus = np.where(held, edges - self._low, 0.0)
        other.logs = np.where(held, self._low + other._plateaus / 2, self.logs)
        other._step_bound = other._largest_bound = self._largest_bound * ~held
        other._last_step, other._noise_first = np.zeros(len(held)), False
        return other

    def log_mass(self, mode: MapEstimate) -> float:
        """Return Laplace's estimate of the log posterior mass about this mode, up to a constant."""
        widths = math.sqrt(2 * math.pi) * np.where(self.sds > 0, self.sds, 1.0)
        widths = np.where(self._plateaus > 0, self._plateaus, widths)
        volume = np.log(np.minimum(widths, self._high - self._low)).sum()
        mass = mode.log_marginal_likelihood - self._prior_penalty(self.logs) + volume
        return float(self._quadrature.comm.bcast(mass))

    def improve(self, mode: MapEstimate, enough: float) -> bool:
        """Take one step, and return whether it did.

        No step is taken if it is tiny, or if it would raise the log marginal likelihood by less
        than `enough`. The step is found by L-BFGS-B (Byrd et al. 1995) within a box.
        """
        if not self.names:
            return False
        cost = self._cost(mode)
        step_bound = self._step_bound
        if self._noise_first:
            # Fit the dispersions first. A field would otherwise mistake the noise for detail, and
            # stay at a very short range.
            step_bound = step_bound * self.is_dispersion
        bounds = np.column_stack(
            [
                np.maximum(self.logs - step_bound, self._low),
                np.minimum(self.logs + step_bound, self._high),
            ]
        )
        options = {"eps": 1e-5, "ftol": 1e-3 / max(abs(now := cost(self.logs)), 1), "maxfun": 150}
        found = optimize.minimize(
            cost, self.logs, method="L-BFGS-B", bounds=bounds, options=options
        )
        step, gain = self._quadrature.comm.bcast((found.x - self.logs, now - found.fun))
        if self._noise_first and (np.abs(step).max() < 0.7 or gain < enough):
            self._noise_first = False
            return self.improve(mode, enough)
        if gain < enough or np.abs(step).max() < 0.02:
            self.sds = self._quadrature.comm.bcast(self._sds(cost))
            return False
        # The linearisation overshoots where the mode moves much, and could oscillate for ever. So a
        # step that reverses shrinks its bound, as in Rprop (Riedmiller and Braun 1993).
        has_reversed = step * self._last_step < 0
        halved = np.maximum(np.abs(self._last_step), self._step_bound / 2) / 2
        self._step_bound = np.minimum(
            np.where(has_reversed, halved, 1.2 * self._step_bound), self._largest_bound
        )
        step = step.clip(-self._step_bound, self._step_bound)
        self.logs, self._last_step = self.logs + step, step
        return True

    def _prior_penalty(self, logs: Array) -> float:
        away = (logs - self._first) / self._spreads
        return float(away @ away / 2)

    def _unknowns(self, logs: Array) -> dict[str, Unknown]:
        values = np.exp(logs).tolist()
        return self._given | {
            name: replace(self._given[name], sd=values[2 * k], range=values[2 * k + 1])
            for k, name in enumerate(self._fields)
        }

    def dispersed(self, data: Data, logs: Array) -> Data:
        """Return the data with the dispersions that are among these logarithms. Not collective."""
        learnt = dict(zip(self._tables, np.exp(logs[self.is_dispersion]).tolist(), strict=True))
        return replace(
            data, dispersions=tuple(learnt.get(k, d) for k, d in enumerate(data.dispersions))
        )

    def _cost(self, mode: MapEstimate) -> Callable[[Array], float]:
        """Return the function from `logs` to minus their log marginal posterior. Not collective."""
        curvature, at, prior = mode.curvature, mode.point.prediction, mode.prior
        basis, seen = curvature.basis, curvature.roots > 0
        roots = np.where(seen, curvature.roots, 1.0)
        residual = mode.data.score(at.values) / roots
        # Pseudo-observations of R (unknowns - mean), whose noise has unit variance.
        pseudo = prior.dot(curvature.rows, at.unknowns - prior.mean)
        pseudo = pseudo + (residual if basis is None else residual @ basis)
        fields = slice(2 * len(self._fields))

        @lru_cache(maxsize=4)
        def of_priors(logs: tuple[float, ...]) -> tuple[Array, float]:
            """Return the covariance S = R C Rᵀ, and zᵀ (I + S)⁻¹ z / 2 for the pseudo-data z."""
            covariance = curvature.covariance.at(self._unknowns(np.array(logs)))
            solved = linalg.solve(covariance + np.eye(len(covariance)), pseudo, assume_a="pos")
            return covariance, pseudo @ solved / 2

        @lru_cache(maxsize=4)
        def of_dispersions(logs: tuple[float, ...]) -> tuple[Array, float]:
            """Return a square root of the data's precision relative to now, and their misfit."""
            data = self.dispersed(mode.data, np.array([*self.logs[fields], *logs]))
            weights = np.where(seen, data.information(at.values) / roots**2, 1.0)
            root = (
                np.sqrt(weights)
                if basis is None
                else np.linalg.cholesky((basis.T * weights) @ basis)
            )
            return root, -data.log(at.values)

        def cost(logs: Array) -> float:
            covariance, quadratic = of_priors(tuple(logs[fields]))
            root, misfit = of_dispersions(tuple(logs[self.is_dispersion]))
            covariance = (
                root[:, None] * covariance * root if basis is None else root.T @ covariance @ root
            )
            volume = np.log(np.diag(np.linalg.cholesky(covariance + np.eye(len(covariance))))).sum()
            return float(quadratic + misfit + volume + self._prior_penalty(logs))

        return cost

    def _sds(self, cost: Callable[[Array], float]) -> Array:
        """Return the logarithms' posterior sds, from a finite-difference Hessian of the cost."""
        steps, now = 0.05 * np.eye(len(self.logs)), cost(self.logs)
        above, below = (np.array([cost(self.logs + side * s) for s in steps]) for side in (1, -1))
        hessian = np.diag(above + below - 2 * now)
        for i, j in itertools.combinations(range(len(steps)), 2):
            both = cost(self.logs + steps[i] + steps[j]) + cost(self.logs - steps[i] - steps[j])
            hessian[i, j] = hessian[j, i] = (both - 2 * now - hessian[i, i] - hessian[j, j]) / 2
        values, vectors = np.linalg.eigh(hessian / 0.05**2)
        return np.sqrt(vectors**2 @ (1 / np.maximum(values, DISPERSION_SPREAD**-2)))
