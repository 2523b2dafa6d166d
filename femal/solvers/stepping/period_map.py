"""The period (Poincaré) map. It applies any cure at the period's start, but none at its end."""

import math
from collections.abc import Callable, Sequence

from femal.fem.system import System
from femal.kernels.pointwise import Array
from femal.solvers.stepping.breakpoints import Breakpoints
from femal.solvers.stepping.stepper import Stepper

# Called at the start and after each step with (coefficients' time, values, log of their scale).
type Watcher = Callable[[float, Array, float], None]


class PeriodMap:
    """Advances a state through the `window`. Collective.

    With `backwards`, it is the adjoint map, which runs from the end to the start.
    """

    def __init__(
        self,
        system: System,
        breakpoints: Breakpoints,
        window: tuple[float, float],
        backwards: bool = False,
    ) -> None:
        self._system, self.window, self._backwards = system, window, backwards
        breakpoints = breakpoints.mirrored(sum(window)) if backwards else breakpoints
        self.stepper = Stepper(system, breakpoints, system.layout.free(), window[0])

    def __call__(
        self, values: Array, stops: Sequence[float] = (), watch: Watcher | None = None
    ) -> tuple[Array, float]:
        """Return (values, log), where the state at the period's end is values * exp(log).

        `log` is 0 unless the system is linear, in which case the state is renormalised before it
        can overflow or underflow. Steps end on each of the `stops`.
        """
        (start, end), stepper, cured = self.window, self.stepper, self._system.cured
        stepper.restart(values if self._backwards else cured(start, values), start)
        log = 0.0
        if watch:
            watch(stepper.coefficient_time, stepper.values, log)
        for stop in sorted({*stops, end}):
            for settled in stepper.advance(stop):
                if watch:
                    watch(stepper.coefficient_time, stepper.values, log)
                if stepper.t == end:
                    break
                if (
                    self._system.is_linear
                    and settled
                    and stepper.size
                    and abs(math.log10(stepper.size)) > 40
                ):
                    log += math.log(stepper.size)
                    stepper.restart(stepper.values / stepper.size)
        return (cured(start, stepper.values) if self._backwards else stepper.values.copy()), log
