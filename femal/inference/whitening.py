"""A fit's unknowns as a function of one vector of independent standard normals.

This is the non-centred parametrisation (Papaspiliopoulos, Roberts and Sköld 2007).
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from femal.inference.hyperparameters import Hyperparameters
from femal.inference.matern import Colouring
from femal.inference.prior import Prior
from femal.kernels.pointwise import Array

# A field's grid is sized for up to this multiple of the estimated range. Longer ones are rough.
LEEWAY = 2.5


class Whitening:
    """The map from the standard normal vector x to the unknowns.

    x holds the scalar unknowns, and then each field's Fourier coefficients. Every rank has all of
    it. `logs` are the hyperparameters' logarithms. `unknowns` and `pulled` are collective.
    """

    def __init__(self, prior: Prior, hyperparameters: Hyperparameters) -> None:
        self._prior, self.count = prior, len(prior.numbers)
        self._index = {name: k for k, name in enumerate(hyperparameters.names)}
        self._sds = np.array([prior.unknowns[name].sd for name in prior.numbers])
        self._fields: dict[str, tuple[Colouring, slice]] = {}
        self.size = self.count
        for name in prior.fields:
            k = self._index.get(f"{name}.range")
            leeway = 1.0 if k is None else min(math.exp(hyperparameters.sds[k] or 1.0), LEEWAY)
            colouring = Colouring(prior.quadrature, prior.fields[name].range, leeway)
            self._fields[name] = colouring, slice(self.size, self.size + colouring.waves)
            self.size += colouring.waves

    def numbers(self, x: Array) -> Array:
        means = [self._prior.unknowns[name].mean for name in self._prior.numbers]
        return np.asarray(means + self._sds * x[..., : self.count])

    def amplitudes(self, logs: Array) -> Array:
        """Return the prior's sd of each scalar and of each Fourier coefficient."""
        scales = ((self._scales(name, logs), of) for name, (of, _) in self._fields.items())
        return np.hstack(
            [self._sds, *(sd * of.variances(range_) ** 0.5 for (sd, range_), of in scales)]
        )

    def unknowns(self, x: Array, logs: Array) -> Array:
        values = dict(zip(self._prior.numbers, self.numbers(x), strict=True))
        coefficients = x * self.amplitudes(logs)
        for name, (colouring, waves) in self._fields.items():
            field = colouring(coefficients[waves], self._scales(name, logs)[1])
            values[name] = self._prior.unknowns[name].mean + field
        return self._prior.vector(values)

    def pulled(self, gradients: Array, logs: Array) -> Array:
        """Convert gradients by the unknowns, one in each row, to gradients by x."""
        rows = np.empty((len(gradients), self.size))
        rows[:, : self.count] = self._prior.of_numbers(gradients)
        for name, (colouring, waves) in self._fields.items():
            own = gradients[:, self._prior.slices[name]]
            rows[:, waves] = colouring.transposed(own, self._scales(name, logs)[1])
        rows *= self.amplitudes(logs)
        return rows

    def products(self, rows: Array, logs: Array) -> Callable[[Array], Array]:
        """Return the function that gives rows rowsᵀ at any other hyperparameters.

        `rows` are gradients by x at the hyperparameters `logs`.
        """
        amplitudes, of_numbers = self.amplitudes(logs), rows[:, : self.count]

        @cache
        def at_knot(name: str, knot: int) -> Array:
            colouring, waves = self._fields[name]
            scaled = rows[:, waves] * (colouring.at_knot(knot)[0] ** 0.5 / amplitudes[waves])
            return np.asarray(scaled @ scaled.T)

        def at(others: Array) -> Array:
            found = of_numbers @ of_numbers.T
            for name, (colouring, _) in self._fields.items():
                sd, range_ = self._scales(name, others)
                for knot, share in colouring.knots(range_).items():
                    found += sd**2 * share * at_knot(name, knot)
            return np.asarray(found)

        return at

    def _scales(self, name: str, logs: Array) -> tuple[float, float]:
        """Return a field's sd and range."""
        if (k := self._index.get(f"{name}.sd")) is None:
            return self._prior.unknowns[name].sd, self._prior.fields[name].range
        return math.exp(logs[k]), math.exp(logs[k + 1])
