"""Variable-step backward differentiation formulas (BDF; Gear 1971), for the tuned path.

PETSc's SNES solves each step's equations. The steps are those that PETSc's TS would take, but
without its copies of the solution and its repeated passes over the earlier states.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from petsc4py import PETSc

from femal.fem.tuned import TunedSystem
from femal.kernels.pointwise import Kernel, Most
from femal.model.compartments import Term
from femal.reductions import largest
from femal.solvers.stepping.integrator import LEAST_CHANGE, MOST_CHANGE, MOST_REJECTIONS, Integrator
from femal.solvers.stepping.newton import restrained

# Order 5 extrapolates from this many states.
STATES = 6
# The next step is this share of the longest that its error would allow.
SAFETY = 0.9
# AFTER_REJECTION multiplies the safety factor once a step has been rejected. AFTER_FAILURE
# multiplies the step when Newton's method fails.
AFTER_REJECTION, AFTER_FAILURE = 0.5, 0.25


def _predicted(negligible: Term, *terms: Term) -> list[Term]:
    """Return Newton's initial guess, the predictor, and the earlier states' part of y_t.

    `terms` holds the earlier states, their weights in the predictor, and their weights in y_t.
    """
    states, weights, slopes = (terms[k * STATES : (k + 1) * STATES] for k in range(3))
    value, slope = (
        sum(factor * state for factor, state in zip(factors, states, strict=True))
        for factors in (weights, slopes)
    )
    return [restrained(value, states[0], negligible), value, slope]


_PREDICT = Kernel.of(_predicted, 1 + 3 * STATES)
_LARGEST_DIFFERENCE = Kernel.of(
    lambda y, predicted, allowed: [Most(abs(y - predicted) / allowed)], 3
)


class Bdf(Integrator):
    system: TunedSystem

    def __post_init__(self) -> None:
        super().__post_init__()
        layout = self.system.layout
        self._earlier: list[tuple[float, Any]] = []  # times and states, the latest first
        self._spare: list[Any] = []
        self._order = self._highest = 2
        # The stage has y_t = shift * y + slope.
        self._shift, self._slope = 0.0, layout.vector()
        self._predicted = np.empty(layout.shape)
        self.snes = PETSc.SNES().create(layout.comm)
        self.snes.setOptionsPrefix(self.options.prefix)
        self.snes.setFunction(self._residual, layout.vector())
        self.snes.setJacobian(self._jacobian, self.newton.jacobian.matrix)
        self.snes.setFromOptions()
        self.newton.attach(self.snes)

    def restart(self) -> None:
        self._forget(0)

    def set_order(self, order: int) -> None:
        self._highest = order

    def step(self, t: float, step: float) -> tuple[float, float] | None:
        restarting, safety = not self._earlier, SAFETY
        self._earlier[:1] = [(t, self.y)]
        self._order = min(2 if restarting else self._order + 1, self._highest)
        for _ in range(MOST_REJECTIONS + 1):
            new = None
            if not restarting or self._half_step(t, step):
                new = self._solve_stage(t + step, self._order)
            if new is None:
                step, safety = AFTER_FAILURE * step, AFTER_REJECTION * SAFETY
                continue
            error, power = self._error(new)
            accepted = error <= 1 or step < (1 + 1e-8) * self.shortest
            change = (SAFETY if accepted else safety) * (error or 1e-300) ** (-1 / power)
            following = max(step * min(max(change, LEAST_CHANGE), MOST_CHANGE), self.shortest)
            if accepted:
                self._earlier.insert(0, (t + step, new))
                self.y = new
                self._forget(STATES)
                return t + step, following
            self._spare.append(new)
            step, safety = following, AFTER_REJECTION * SAFETY
        return None

    def kept(self, values: np.ndarray) -> np.ndarray:
        return values

    def destroy(self) -> None:
        self.snes.destroy()

    def _forget(self, kept: int) -> None:
        """Keep only the latest `kept` states, and recycle the vectors of the others."""
        self._spare += [state for _, state in self._earlier[kept:] if state is not self.y]
        del self._earlier[kept:]

    def _half_step(self, t: float, step: float) -> bool:
        """After a restart, backward Euler gives the second state that order 2 needs."""
        self._forget(1)
        if (middle := self._solve_stage(t + step / 2, 1)) is not None:
            self._earlier.append((t + step / 2, middle))
        return middle is not None

    def _solve_stage(self, t: float, order: int) -> Any:
        """Solve for the state at time t with this order. Return None if Newton's method fails."""
        new = self._spare.pop() if self._spare else self.system.layout.vector()
        self._predict(t, order, new)
        self.stage_time = t
        self.snes.solve(None, new)
        if self.snes.getConvergedReason() > 0:
            return new
        self._spare.append(new)
        return None

    def _predict(self, t: float, order: int, guess: Any) -> None:
        layout, used = self.system.layout, self._earlier[: order + 1]
        times, states = [time for time, _ in used], [layout.read(state) for _, state in used]
        self._shift, *slopes = bdf_weights([t, *times[:order]])
        factors = [*_padded(_extrapolation(t, times)), *_padded(slopes)]
        rows = zip(layout.write(guess), self._predicted, layout.write(self._slope), strict=True)
        for k, (results, negligible) in enumerate(zip(rows, self.newton.negligible, strict=True)):
            _PREDICT([negligible, *_padded([state[k] for state in states]), *factors], results)

    def _error(self, new: Any) -> tuple[float, int]:
        """Return the local error estimate in tolerances, and the power of the step in it.

        The estimate is the difference from the formula of the next order. It equals |y - predictor|
        / (α (t - t₀)), where α is the weight of y in y_t, and t₀ is the oldest time in the
        predictor.
        """
        layout, t = self.system.layout, self.stage_time
        *times, oldest = (time for time, _ in self._earlier[: self._order + 1])
        arrays = layout.read(new), self._predicted, layout.read(self.tolerances.allowed)
        (difference,) = _LARGEST_DIFFERENCE([array.ravel() for array in arrays])
        difference = largest(layout.comm, max(difference, 0.0))
        return difference / (t - oldest) / bdf_weights([t, *times])[0], len(times) + 1

    def _residual(self, snes: Any, y: Any, result: Any) -> None:
        self.system.residual(
            self.one_sided_time(self.stage_time), y, self._slope, result, self._shift
        )

    def _jacobian(self, snes: Any, y: Any, *matrices: Any) -> None:
        self.newton.jacobian.linearise(self.one_sided_time(self.stage_time), y, None, self._shift)


def bdf_weights(times: Sequence[float]) -> tuple[float, ...]:
    """Return the BDF weights w, with y_t(times[0]) = Σ w[k] y(times[k]).

    They differentiate the polynomial that interpolates y at all of these times.
    """
    now, *earlier = times
    weights = [
        w / (time - now) for w, time in zip(_extrapolation(now, earlier), earlier, strict=True)
    ]
    return (-sum(weights), *weights)


def _extrapolation(now: float, times: Sequence[float]) -> list[float]:
    """Return the Lagrange weights that give a value at `now` from those at `times`."""
    return [math.prod((now - b) / (a - b) for b in times if b != a) for a in times]


def _padded(items: Sequence[Any]) -> list[Any]:
    return [*items, *[0.0] * (STATES - len(items))]
