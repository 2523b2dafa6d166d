"""Time steps by Hairer and Wanner's L-stable SDIRK method of order 4, which femal does not have."""

import itertools

import numpy as np
from combinations.cases import PERIOD
from scipy import sparse
from scipy.sparse.linalg import splu

TABLEAU = [
    [1 / 4],
    [1 / 2, 1 / 4],
    [17 / 50, -1 / 25, 1 / 4],
    [371 / 1360, -137 / 2720, 15 / 544, 1 / 4],
    [25 / 24, -49 / 48, 125 / 16, -85 / 12, 1 / 4],
]


def factorised(equations, matrix):
    """A solver for the matrix, with the identity in the rows of fixed nodes."""
    fixed = equations.fixed.ravel().astype(float)
    lu = splu((sparse.diags_array(1 - fixed) @ matrix + sparse.diags_array(fixed)).tocsc())
    return lambda load: lu.solve(load.ravel()).reshape(load.shape)


class Stepper:
    def __init__(self, equations, longest):
        self._equations, self._longest, self._solvers = equations, longest, {}
        self.new_infections = 0.0

    def advance(self, y, start, stop):
        """With any cure at the stop, but none at the start."""
        case = self._equations.case
        changes = [t for c in case.campaigns for t in (c.start, c.end) if t is not None]
        changes = [t + k * PERIOD for t in changes for k in range(int(stop / PERIOD) + 1)]
        landings = sorted({start, stop, *(t for t in changes if start < t < stop)})
        for left, right in itertools.pairwise(landings):
            times = np.linspace(left, right, int(np.ceil((right - left) / self._longest)) + 1)
            if left == 0 or left in changes:  # short steps follow what a jump sets off
                times = np.insert(times, 1, left + (times[1] - left) * np.array([1 / 8, 1 / 2]))
            for t, later in itertools.pairwise(times):
                y = self._step(y, t, later - t)
            y = self._equations.cured(right, y)
        return y

    def _step(self, y, t, h):
        equations, slopes = self._equations, []
        known = self._weighed(y)
        for row, weight in zip(TABLEAU, TABLEAU[-1], strict=True):
            now = t + h * min(sum(row), 1 - 1e-10)  # before any jump at the step's end
            base = known + h * sum(a * slope for a, slope in zip(row, slopes, strict=False))
            y = self._stage(y, now, h / 4, base)
            slopes.append((self._weighed(y) - base) * 4 / h)
            if not equations.linearisation:
                self.new_infections += h * weight * equations.incidence(now, y)
        return y

    def _stage(self, y, t, h, base):
        """Solve M y - h f(t, y) = base, with an old Jacobian for as long as that converges well."""
        equations, key = self._equations, round(h, 9)
        outside = equations.outside(t)
        for iteration in range(1, 40):
            if key not in self._solvers or iteration % 8 == 0:
                matrix = equations.mass - h * equations.jacobian(t, y, exact=False)
                self._solvers[key] = factorised(equations, matrix)
            residual = self._weighed(y) - h * equations(t, y) - base
            change = self._solvers[key](np.where(equations.fixed, y - outside, residual))
            y = y - change
            if np.abs(change).max() < 1e-7 * np.abs(y).max():
                return y
        raise ArithmeticError(f"the reference's step to day {t:g} failed")

    def _weighed(self, y):
        return (self._equations.mass @ y.ravel()).reshape(y.shape)
