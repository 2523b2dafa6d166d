"""Error-controlled BDF steps round PETSc's SNES, for the tuned path.

They are the steps that PETSc's TS takes, without its copies of the solution and its repeated passes
over the earlier states.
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
# A step shrinks by these too: when it is rejected again, and when Newton's method fails.
AGAIN, UNSOLVED = 0.5, 0.25


def _predicted(negligible: Term, *terms: Term) -> list[Term]:
    states, weights, slopes = (terms[k * STATES : (k + 1) * STATES] for k in range(3))
    value, slope = (
        sum(factor * state for factor, state in zip(factors, states, strict=True))
        for factors in (weights, slopes)
    )
    return [restrained(value, states[0], negligible), value, slope]


_PREDICT = Kernel.of(_predicted, 1 + 3 * STATES)
_MISS = Kernel.of(lambda y, predicted, allowed: [Most(abs(y - predicted) / allowed)], 3)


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
                new = self._solved(t + step, self._order)
            if new is None:
                step, safety = UNSOLVED * step, AGAIN * SAFETY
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
            step, safety = following, AGAIN * SAFETY
        return None

    def kept(self, values: np.ndarray) -> np.ndarray:
        return values

    def destroy(self) -> None:
        self.snes.destroy()

    def _forget(self, kept: int) -> None:
        self._spare += [state for _, state in self._earlier[kept:] if state is not self.y]
        del self._earlier[kept:]

    def _half_step(self, t: float, step: float) -> bool:
        """After a restart, backward Euler gives the second state that order 2 needs."""
        self._forget(1)
        if (middle := self._solved(t + step / 2, 1)) is not None:
            self._earlier.append((t + step / 2, middle))
        return middle is not None

    def _solved(self, t: float, order: int) -> Any:
        """The state at time t, or None."""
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
        self._shift, *slopes = slope_weights([t, *times[:order]])
        factors = [*_padded(_extrapolation(t, times)), *_padded(slopes)]
        rows = zip(layout.write(guess), self._predicted, layout.write(self._slope), strict=True)
        for k, (results, negligible) in enumerate(zip(rows, self.newton.negligible, strict=True)):
            _PREDICT([negligible, *_padded([state[k] for state in states]), *factors], results)

    def _error(self, new: Any) -> tuple[float, int]:
        """How far the next order's step would differ, in tolerances; and its power of the step."""
        layout, t = self.system.layout, self.stage_time
        *times, oldest = (time for time, _ in self._earlier[: self._order + 1])
        arrays = layout.read(new), self._predicted, layout.read(self.tolerances.allowed)
        (miss,) = _MISS([array.ravel() for array in arrays])
        miss = largest(layout.comm, max(miss, 0.0))
        return miss / (t - oldest) / slope_weights([t, *times])[0], len(times) + 1

    def _residual(self, snes: Any, y: Any, result: Any) -> None:
        self.system.residual(self.aside(self.stage_time), y, self._slope, result, self._shift)

    def _jacobian(self, snes: Any, y: Any, *matrices: Any) -> None:
        self.newton.jacobian.linearise(self.aside(self.stage_time), y, None, self._shift)


def slope_weights(times: Sequence[float]) -> tuple[float, ...]:
    """The weights of the slope, at the first of these times, of the polynomial through them all."""
    now, *earlier = times
    weights = [
        w / (time - now) for w, time in zip(_extrapolation(now, earlier), earlier, strict=True)
    ]
    return (-sum(weights), *weights)


def _extrapolation(now: float, times: Sequence[float]) -> list[float]:
    return [math.prod((now - b) / (a - b) for b in times if b != a) for a in times]


def _padded(items: Sequence[Any]) -> list[Any]:
    return [*items, *[0.0] * (STATES - len(items))]
