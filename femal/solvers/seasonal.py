"""Seasonal R0, from the leading Floquet multiplier of the linearised equations.

R0 is the number by which transmission must be divided for that multiplier to be 1 (Bacaër and
Guernaoui 2006; Wang and Zhao 2008).
"""

import math
from collections.abc import Callable, Sequence
from contextlib import closing, suppress

import numpy as np

from femal.errors import Progress, SolveError, silent
from femal.fem.system import System
from femal.kernels.pointwise import Array
from femal.solvers.options import Options
from femal.solvers.pencils import can_rescale
from femal.solvers.reproduction import DiseaseFreeLinearisation, Reproduction
from femal.solvers.seasonal_drift import DriftingSeasons
from femal.solvers.spectrum import dominant, largest
from femal.solvers.stepping.breakpoints import Breakpoints
from femal.solvers.stepping.period_map import PeriodMap

# Relative tolerances on the multiplier. Over a year, its relative change is about twenty times that
# of R0.
ROUGH, FINE = 5e-2, 3e-3
# The product of the mode and its adjoint is sampled at least this many times in a period.
SAMPLES = 48
# With advection, a Krylov method is trusted only below this condition number of the eigenvalue.
WELL_CONDITIONED = 10.0


class FloquetMultiplier:
    """The period map's leading eigenvalue. Each search starts from the last one's mode."""

    def __init__(
        self,
        system: System,
        breakpoints: Breakpoints,
        window: tuple[float, float],
        backwards: bool = False,
    ) -> None:
        self.map, self._layout = PeriodMap(system, breakpoints, window, backwards), system.layout
        self.strictness = min(1.0, system.problem.scenario.time.tolerance / 1e-4)
        self._years = min(self.strictness, (window[1] - window[0]) / 365)
        self.mode = self._free = system.layout.free(infected_only=True)

    def scaled(self, tolerance: float) -> float:
        """Tighten a tolerance meant for a year, for a shorter period or a small time.tolerance."""
        return tolerance * self._years

    def log(self, tolerance: float) -> float:
        """Return the logarithm of the multiplier, and update `mode`. Collective."""
        reference: list[float] = []

        def apply(x: Array) -> Array:
            image, log = self.map(self._free * x)
            reference.append(log)
            return self._free * image * math.exp(min(log - reference[0], 300))

        # A small uniform part lets the search find an island on which the last mode was 0.
        value, self.mode = dominant(
            self._layout,
            apply,
            self.mode + 1e-2 * self._free,
            tolerance,
            3 if self.strictness == 1 else 6,
        )
        return math.log(abs(value)) + reference[0] if value else -math.inf


def seasonal_r0(
    linearisation: DiseaseFreeLinearisation,
    breakpoints: Breakpoints,
    window: tuple[float, float],
    times: Sequence[float],
    options: Callable[[], Options],
    show_progress: Progress = silent,
) -> Reproduction:
    """Return the seasonal R0, with its mode at these `times` of the window. Collective."""
    if not can_rescale(linearisation.forward):
        found = _by_krylov(linearisation, breakpoints, window, times, show_progress)
        if found.start is not None and found.left_vector is not None:
            linearisation.warn_if_ill_conditioned(found.start, found.left_vector)
        return found
    with closing(
        DriftingSeasons(linearisation, breakpoints, window, [options(), options()])
    ) as drifting:
        if not 0 < drifting.r0 < math.inf:
            return _by_krylov(linearisation, breakpoints, window, times, show_progress)
        # A Krylov method is far faster, and is accurate if the eigenvalue is well conditioned.
        if drifting.conditioning < WELL_CONDITIONED:
            with suppress(SolveError):
                found = _by_krylov(linearisation, breakpoints, window, times, show_progress)
                start, left_vector = found.start, found.left_vector
                if (
                    start is None
                    or left_vector is None
                    or linearisation.conditioning(start, left_vector) < WELL_CONDITIONED
                ):
                    return found
        return drifting.found(times, show_progress)


def seasonal_growth(
    linearisation: DiseaseFreeLinearisation,
    breakpoints: Breakpoints,
    window: tuple[float, float],
    options: Callable[[], Options],
    show_progress: Progress = silent,
) -> tuple[float, dict[str, float]]:
    """Return a rare infection's growth rate per day, and the stepper's `work`. Collective."""
    if can_rescale(linearisation.forward):
        with closing(
            DriftingSeasons(linearisation, breakpoints, window, [options(), options()])
        ) as drifting:
            if 0 < drifting.r0 < math.inf and drifting.conditioning >= WELL_CONDITIONED:
                return drifting.growth(show_progress), {}
    multiplier, linearisation.scale.value = (
        FloquetMultiplier(linearisation.forward, breakpoints, window),
        1.0,
    )
    with multiplier.map.stepper as stepper:
        return multiplier.log(FINE) / (window[1] - window[0]), stepper.work


def _by_krylov(
    linearisation: DiseaseFreeLinearisation,
    breakpoints: Breakpoints,
    window: tuple[float, float],
    times: Sequence[float],
    show_progress: Progress,
) -> Reproduction:
    period, layout = window[1] - window[0], linearisation.forward.layout
    forward = FloquetMultiplier(linearisation.forward, breakpoints, window)
    with forward.map.stepper:
        linearisation.scale.value = 1.0
        growth = forward.log(forward.scaled(FINE)) / period
        transmits = any(
            largest(layout.comm, linearisation.influence(t, forward.mode + 1, forward.mode + 1))
            for t in np.linspace(*window, 367)
        )
        spreads = transmits and growth != -math.inf
        if not (
            r0 := _r0_by_secant(linearisation, forward, growth, period, show_progress)
            if spreads
            else 0.0
        ):
            nothing = np.zeros(linearisation.problem.quadrature.size)
            return Reproduction(0.0, growth, dict.fromkeys(times, 0 * forward.mode), nothing, 0)
        history: list[tuple[float, Array, float]] = []
        forward.map(
            forward.mode,
            [*times, *np.linspace(*window, SAMPLES + 1)],
            lambda t, y, log: history.append((t, y.copy(), log)),
        )
    clock = np.array([t for t, _, _ in history])
    modes = {t: history[int(np.abs(clock - t - 1e-6 * (t < window[1])).argmin())][1] for t in times}
    influence, iterations, left_vector = _influence(
        linearisation, breakpoints, window, history, forward.mode
    )
    return Reproduction(
        r0,
        growth,
        modes,
        influence,
        iterations + int(forward.map.stepper.work["linear_iterations"]),
        forward.mode,
        left_vector,
    )


def _r0_by_secant(
    linearisation: DiseaseFreeLinearisation,
    multiplier: FloquetMultiplier,
    growth: float,
    period: float,
    show_progress: Progress,
) -> float:
    """Return R0, the divisor of transmission at which the growth rate is 0.

    It uses the secant method, safeguarded by bisection, in s = 1 / √R0. The growth rate is nearly
    linear in s, and `growth` is its value at s = 1.
    """
    s, slope = 1.0, max(growth + 0.1, 0.02)
    low, high = 0.0, math.inf
    for _ in range(60):
        low, high = (s, high) if growth < 0 else (low, s)
        next_s = min(max(s - growth / slope, s / 4), 4 * s)
        if abs(next_s - s) < 2e-4 * s * multiplier.strictness:
            return 1 / next_s**2
        next_s = next_s if low < next_s < high else (low + high) / 2
        if next_s < 1e-5:
            raise linearisation.infinite(
                np.linspace(*multiplier.map.window, SAMPLES + 1)[:-1].tolist()
            )
        if next_s > 1e3:
            return 0.0
        show_progress(f"looking for the seasonal R0: trying {1 / next_s**2:.4g}")
        linearisation.scale.value = next_s**2
        tolerance = multiplier.scaled(ROUGH if abs(next_s - s) > 0.1 * s and s == 1 else FINE)
        found = multiplier.log(tolerance) / period
        # Keep the old slope if the two points are so close that noise would dominate a new one.
        if abs(next_s - s) > 3e-3 * s * multiplier.strictness:
            slope = max((found - growth) / (next_s - s), 1e-12)
        s, growth = next_s, found
        if tolerance > multiplier.scaled(FINE) and abs(growth) * period < tolerance:
            growth = multiplier.log(multiplier.scaled(FINE)) / period
    raise SolveError("the seasonal R0 was not found; try a smaller time.tolerance")


def _influence(
    linearisation: DiseaseFreeLinearisation,
    breakpoints: Breakpoints,
    window: tuple[float, float],
    history: list[tuple[float, Array, float]],
    mode: Array,
) -> tuple[Array, int, Array]:
    """Solve the adjoint eigenproblem, and integrate the influence over the period.

    The influence is the mode's transmission weighted by the adjoint mode, and is integrated by the
    trapezoidal rule. `history` holds the forward mode as (time, values, log of their scale). Return
    the integral at each point, the count of linear iterations, and the adjoint mode.
    """
    backward = FloquetMultiplier(linearisation.adjoint, breakpoints, window, backwards=True)
    clock = np.array([t for t, _, _ in history])
    total = np.zeros(linearisation.problem.quadrature.size)
    latest: list[tuple[float, Array]] = []

    def add(t: float, left_vector: Array, log: float) -> None:
        after = int(np.clip(np.searchsorted(clock, t), 1, len(clock) - 1))
        part = np.clip((t - clock[after - 1]) / max(clock[after] - clock[after - 1], 1e-300), 0, 1)
        (_, early, first), (_, late, second) = history[after - 1 : after + 1]
        between = (1 - part) * early + part * math.exp(second - first) * late
        now = linearisation.influence(t, between, left_vector) * math.exp(log + first)
        if latest:
            total[:] += (latest[0][0] - t) * (latest[0][1] + now) / 2
        latest[:] = [(t, now)]

    with backward.map.stepper:
        backward.mode = mode
        backward.log(backward.scaled(FINE))
        backward.map(backward.mode, np.linspace(*window, SAMPLES + 1).tolist(), add)
    return total, int(backward.map.stepper.work["linear_iterations"]), backward.mode
