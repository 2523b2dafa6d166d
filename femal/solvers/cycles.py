"""The periodic state under seasonal forcing, by fixed-point iteration of the period map.

Once successive changes shrink by a steady ratio r, the rest of their geometric series is added at
once, as in Aitken's (1926) extrapolation: y ← y + Δy r / (1 - r).
"""

import math
from collections.abc import Callable

import numpy as np

from femal.errors import Progress, SolveError, silent
from femal.fem.system import System
from femal.kernels.pointwise import Array
from femal.solvers.spectrum import largest
from femal.solvers.starts import scales
from femal.solvers.stepping.period_map import PeriodMap

MOST_PERIODS = 300
# Successive periods are compared at this many times.
SEASONS = 6


def find_cycle(
    system: System,
    advance: PeriodMap,
    start: Array,
    show_progress: Progress = silent,
    is_over: Callable[[list[Array]], bool] = lambda states: False,
) -> Array | None:
    """Return the state at the window's start that one period maps to itself. Collective.

    `is_over` is called with `SEASONS` states from each period. If it returns True, the search stops
    and returns None.
    """
    problem, comm = system.problem, system.layout.comm
    tolerance = 10 * problem.scenario.time.tolerance
    keeps_totals = len(problem.conserved(system.rates))
    highest = np.array([[c.bounds[1]] for c in problem.model.compartments])
    values, last_change, last_ratio = start, math.inf, 0.0
    stops = np.linspace(*advance.window, SEASONS + 1)[1:].tolist()
    states: list[Array] = []

    def keep(t: float, values: Array, log: float) -> None:
        if len(states) < SEASONS and advance.stepper.t == stops[len(states)]:
            states.append(values.copy())

    for period in range(MOST_PERIODS):
        earlier, states = states, []
        image = advance(values, stops, keep)[0]
        if is_over(states):
            return None
        peaks = np.abs(states).max(axis=0)
        size = _sizes(system, advance, peaks)
        change = largest(comm, (image - values) / size)
        # A change too faint to see in the dry season may still shift the next outbreak.
        if largest(comm, ((peaks - 10 * np.abs(image)) / size).clip(0)) > tolerance:
            pairs = zip(states, earlier, strict=False)
            change = max((largest(comm, (a - b) / size) for a, b in pairs), default=math.inf)
        show_progress(
            f"looking for the cycle: period {period + 1} changed the state by {change:.2g}"
        )
        moved = change * float(size.max())
        ratio = moved / last_change if change < math.inf and last_change else 0.0
        if change <= tolerance * max(1 - ratio, 0.05) and last_change < math.inf:
            return image
        if 0.5 < ratio < 1 and abs(ratio - last_ratio) < 0.1 * (1 - ratio):
            # One slow mode is left, so extrapolate along it. Each value may change by a factor of 3
            # at most, which keeps the state away from the disease-free one.
            jumped = image + (image - values) * ratio / (1 - ratio)
            near = np.clip(jumped, image / 3, np.maximum(image, np.minimum(3 * image, highest)))
            if not (keeps_totals and largest(comm, near - jumped)):
                image, moved, ratio, states = near, math.inf, 0.0, []
        values, last_change, last_ratio = image, moved, ratio
    raise SolveError(
        f"no cycle was reached in {MOST_PERIODS} periods; is R0 very close to 1, or the cycle "
        "longer than time.period?"
    )


def cycle_growth(system: System, advance: PeriodMap, values: Array, start: Array) -> float:
    """Estimate the growth rate per day of a small disturbance of the cycle. Collective.

    It applies the power method to finite differences of the period map, so it cannot resolve a
    decay that is faster than their noise. `values` is the cycle, and `start` is where the search
    for it began.
    """
    comm, scale = system.layout.comm, scales(system.problem, values)
    # The difference between the search's two ends changes no conserved total.
    direction = start - values if len(system.problem.conserved(system.rates)) else -values
    base, direction, ratio = advance(values)[0], direction * system.layout.free(), 1.0
    size = 0.03 * largest(comm, values / scale)
    for _ in range(6):
        if not (length := largest(comm, direction / scale)):
            break
        direction = advance(values + direction * size / length)[0] - base
        earlier, ratio = ratio, largest(comm, direction / scale) / size
        if ratio < 0.02 or abs(ratio - earlier) < 0.01:
            break
    return math.log(max(ratio, 1e-3)) / (advance.window[1] - advance.window[0])


def _sizes(system: System, advance: PeriodMap, peaks: Array) -> Array:
    """Return the scale of each compartment's change, as a column.

    It is the peak over the period of the compartment's strongly connected component.
    """
    scale = scales(system.problem, peaks)
    sizes = (
        system.layout.comm.allreduce(peaks.max(axis=1, initial=0.0), op=np.maximum) / scale[:, 0]
    )
    reference = np.empty(len(sizes))
    for rows in advance.stepper.tolerances.components:
        # A component that is dying out beside another need not be followed to the end.
        reference[rows] = max(sizes[rows].max(), 1e-3 * sizes.max(), 1e-300)
    return reference[:, None] * scale
