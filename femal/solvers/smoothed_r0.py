"""A smooth upper bound on R0, which itself has no derivative where two places tie.

Under a uniform source of infections, with transmission divided by ρ, the steady infection is u(ρ) =
(V - F / ρ)⁻¹ 1. The bound is the ρ at which the mean of u is a given factor times its mean without
transmission. It tends to R0 as the factor grows. This construction is femal's own.
"""

import math
from collections.abc import Callable

import numpy as np

from femal.errors import SolveError
from femal.solvers.options import Options
from femal.solvers.pencils import NextGeneration
from femal.solvers.reproduction import DiseaseFreeLinearisation, Reproduction


class SmoothedR0:
    """Computes the bound with the coefficients of time t. Collective."""

    def __init__(
        self, linearisation: DiseaseFreeLinearisation, t: float, options: Callable[[], Options]
    ) -> None:
        self._linearisation, self._t, self._comm = linearisation, t, linearisation.problem.comm
        self._forward = NextGeneration(linearisation.forward, options(), t, linearisation.scale)
        self._adjoint = NextGeneration(linearisation.adjoint, options(), t, linearisation.scale)
        self._masses = np.array(linearisation.problem.relative_masses)
        self._scale = 0.0  # the last 1 / ρ found, from which the next search starts
        response = self._forward.response(0.0)
        if response is None:
            raise linearisation.infinite([t])
        amounts = np.array([(self._masses * response).sum(), self._masses.sum()])
        self._unamplified = np.divide(*self._comm.allreduce(amounts))

    def divisor(self, factor: float) -> Reproduction:
        """Return the bound for this factor of amplification, as the result's `r0`.

        The result's `pairs` gives the forward and adjoint responses to the source. They take the
        place of the two modes in the formula for the derivative.
        """
        source, whole = self._forward.free, self._comm.allreduce(self._masses.sum())
        scale, low, high = 0.98 * self._scale, 0.0, math.inf
        for _ in range(60):
            mode, left_vector = (
                pencil.response(-scale) for pencil in (self._forward, self._adjoint)
            )
            if mode is None or left_vector is None:  # the scale is above 1 / R0
                high = scale
                scale = max((low + scale) / 2, scale - 0.1 * (scale - low) if low else 0.8 * scale)
                continue
            transmitted = self._linearisation.transmission.at_nodes(self._t, mode)
            sums = np.array(
                [
                    (self._masses * source * mode).sum(),
                    (self._masses * left_vector * transmitted).sum(),
                ]
            )
            amount, slope = self._comm.allreduce(sums) / whole
            if slope <= 0:
                return Reproduction(0.0, math.nan, {}, np.empty(0), 0)
            # Newton's method on the reciprocal of the amount, which is nearly linear in the scale.
            step = amount * (1 - amount / (factor * self._unamplified)) / slope
            if abs(step) < 1e-4 * scale / factor + 1e-7 * scale:
                self._scale = scale + step
                pairs = [(self._t, mode, left_vector)].copy
                return Reproduction(1 / self._scale, math.nan, {}, np.empty(0), 0, pairs=pairs)
            low, high = (scale, high) if step > 0 else (low, scale)
            scale = scale + step if low < scale + step < high else (low + high) / 2
        raise SolveError("the smoothed R0 was not found")
