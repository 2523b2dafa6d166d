"""Breakpoints and time scales of the coefficients, so that no step skips a season or an event.

Error control sees a coefficient only at the ends of a step. So the coefficients are scanned in
advance. Steps end on every jump and corner, and are shortened wherever a coefficient bends faster
than they could follow. The scan is femal's own heuristic.
"""

import copy
import math
from collections.abc import Callable, Iterable

import numpy as np
from mpi4py import MPI

from femal.coefficients.coefficient import Coefficient, Trace
from femal.fem.problem import Problem
from femal.kernels.pointwise import Array
from femal.model.compartments import Parameter
from femal.parallel import together

# The scan's (spacing in days, most samples): FINE for formulas in t alone, COARSE for the others.
FINE, COARSE = (0.01, 200_000), (0.1, 20_000)
# A signal bends on a time scale if cubic interpolation on that scale misses it by this share of its
# range.
BEND = 1e-3
# In days. Bends on longer time scales are left to error control.
LONGEST_SCALE = 64.0
# The most jumps that are located by bisection in one signal.
MOST_JUMPS = 500
# Times count as equal if they differ by less than this times max(t, 1 day).
SAME = 1e-9


class Breakpoints:
    """The jumps, corners and time scales of a problem up to `end`. Building one is collective.

    `jumps` holds the times at which a coefficient is discontinuous. `knots` holds its corners and
    the times of its data.
    """

    def __init__(self, problem: Problem, end: float) -> None:
        self._comm, self._end = problem.comm, end
        # Maps a stepper's time to the time at which the coefficients are evaluated.
        self.actual: Callable[[float], float] = lambda t: t
        varying = [(each.field, each.allowed) for each in problem.sampler.varying]
        fields = [field for field, _ in varying]
        fine = _grid(end, *FINE) if fields else np.array([0.0, end])
        self._spacing = fine[1]
        # A short event lies about a corner, as in abs(t - 100) < 0.001, so look there too.
        corners = _roots({c for f in fields for c in f.corners}, fine)
        switched = _roots({s for f in fields for s in f.switches}, np.union1d(fine, corners))
        self.knots = _distinct([*corners, *(knot for f in fields for knot in f.knots)])
        scans, seen = [], []
        with together(self._comm):
            for signal in {s for f in fields for s in f.signals}:
                times = fine if len(signal(fine[:2])) == 1 else _grid(end, *COARSE)
                scans.append((signal(times), times))
                seen += [] if times is fine else _jumps_in(signal, *scans[-1])
        self.jumps = _distinct(
            [*problem.campaigns.changes(end), *switched, *self._comm.allreduce(seen)]
        )

        self._longest = np.full(len(fine), math.inf)
        for values, times in scans:
            scale = _time_scale(values, times, np.union1d(self.jumps, self.knots))
            np.minimum(
                self._longest, scale[np.rint(fine / times[1]).astype(int)], out=self._longest
            )
        self._comm.Allreduce(MPI.IN_PLACE, self._longest, MPI.MIN)
        self._refuse_bad_values(varying)

    def frozen(self, at: float) -> "Breakpoints":
        """Return a copy in which the coefficients keep their values of time `at`."""
        breakpoints = copy.copy(self)
        breakpoints.actual = lambda t: at
        breakpoints.jumps = breakpoints.knots = breakpoints._longest = np.empty(0)
        return breakpoints

    def mirrored(self, total: float) -> "Breakpoints":
        """Return a copy that runs backwards: at time t, the coefficients are those of total - t."""
        breakpoints = copy.copy(self)
        breakpoints.actual = lambda t: max(total - t, 0.0)
        breakpoints.jumps, breakpoints.knots = total - self.jumps[::-1], total - self.knots[::-1]
        index = np.rint(total / self._spacing - np.arange(len(self._longest))).astype(int)
        breakpoints._longest = self._longest[np.clip(index, 0, len(index) - 1)]
        return breakpoints

    def next_stop(self, t: float, stop: float, smooth: bool) -> tuple[float, bool]:
        """Return the next time after t at which a step must end, and whether it is a jump.

        It is the first jump, or `stop` if that comes sooner. With `smooth`, knots count too.
        """
        near = SAME * max(1.0, stop)
        jump = _first_after(self.jumps, t + SAME * max(1.0, t))
        target = jump if jump < stop - near else stop
        # Skip a knot just beside another stop, since it would only force a tiny step.
        knot = _first_after(self.knots, t + self._spacing) if smooth else math.inf
        if knot < target - self._spacing:
            return knot, False
        return target, jump <= stop + near

    def shortened(self, t: float, step: float) -> float:
        """Return the longest step from t, up to `step`, that resolves every bend that it meets."""
        first = int(t / self._spacing)
        longest = self._longest[first : first + math.ceil(min(step, self._end) / self._spacing) + 2]
        ahead = (first + np.arange(len(longest))) * self._spacing - t
        return float(np.maximum(longest, ahead).min(initial=step))

    def _refuse_bad_values(self, varying: list[tuple[Coefficient, Parameter]]) -> None:
        """Raise now if a coefficient will leave its range, rather than partway through the run."""
        times = _grid(self._end, 0.25, 4000)
        bad_times, knots = [], self.knots[(self.knots > 0) & (self.knots < self._end)][:60].tolist()
        with together(self._comm):
            for field, allowed in varying:
                values = field.trace(times)
                bad = allowed.refuses(np.broadcast_to(values, (len(values), len(times))))
                bad_times += times[bad.any(axis=0)][:1].tolist()
        for t in sorted({*self._comm.allreduce(bad_times), *self.survey(), *knots}):
            for field, _ in varying:
                field.at(t)

    def survey(self) -> list[float]:
        """Return a few times that sample the first year and the whole run."""
        year = np.linspace(0, min(self._end, 365), 13)
        return np.unique([*year, *np.linspace(0, self._end, 6)]).tolist()


def _grid(end: float, spacing: float, most: int) -> Array:
    return np.linspace(0, end, int(np.clip(end / spacing, 100, most)) + 1)


def _first_after(times: Array, t: float) -> float:
    index = np.searchsorted(times, t, side="right")
    return float(times[index]) if index < len(times) else math.inf


def _distinct(times: Iterable[float]) -> Array:
    ordered = np.sort(list(times))
    return ordered[np.diff(ordered, prepend=-math.inf) > SAME * np.maximum(1.0, ordered)]


def _roots(signals: Iterable[Trace], times: Array) -> list[float]:
    """Return the times at which any of these signals changes sign, refined by bisection."""
    roots = []
    for signal in signals:
        positive = signal(times)[0] > 0
        changes = np.flatnonzero(positive[1:] != positive[:-1])
        low, high = times[changes], times[changes + 1]
        for _ in range(60 if len(changes) else 0):
            middle = (low + high) / 2
            same = (signal(middle)[0] > 0) == positive[changes]
            low, high = np.where(same, middle, low), np.where(same, high, middle)
        roots += high.tolist()
    return roots


def _jumps_in(signal: Trace, values: Array, times: Array) -> list[float]:
    """Return the jumps of a signal that has no formula to show them, such as a Python function.

    An interval is a candidate if the signal changes 8 times as much in it as in a neighbour. It
    holds a jump if more than half of that change remains after bisection.
    """
    with np.errstate(all="ignore"):
        change = np.pad(
            np.abs(np.diff(np.broadcast_to(values, (len(values), len(times))))), [(0, 0), (1, 1)]
        )
        middle = change[:, 1:-1]
        sudden = (middle > 8 * np.minimum(change[:, :-2], change[:, 2:])) & (
            middle > BEND * np.ptp(values, axis=1, keepdims=True)
        )
        index = np.flatnonzero(sudden.any(axis=0))[:MOST_JUMPS]
        if not len(index):
            return []
        at = sudden[:, index].argmax(axis=0), np.arange(len(index))
        low, high = times[index], times[index + 1]
        before, after = values[at[0], index], values[at[0], index + 1]
        for _ in range(45):
            value = signal(centre := (low + high) / 2)[at]
            early = np.abs(value - before) > np.abs(value - after)
            low, before = np.where(early, low, centre), np.where(early, before, value)
            high, after = np.where(early, centre, high), np.where(early, value, after)
        return high[np.abs(after - before) > middle[at[0], index] / 2].tolist()


def _time_scale(values: Array, times: Array, known: Array) -> Array:
    """Return, at each time, the shortest scale on which any row of `values` bends.

    Each sample is compared with the cubic through four others, at spacings that double. Stencils
    that span one of the `known` breakpoints are ignored.
    """
    with np.errstate(all="ignore"):
        values = np.arctan(values) if np.isinf(values).any() else values
        values = np.broadcast_to(values, (len(values), len(times)))
        span = np.fmax.reduce(values, axis=1) - np.fmin.reduce(values, axis=1)
        allowed = (BEND * span + 1e-12 * np.fmax.reduce(np.abs(values), axis=1))[:, None]
    scale = np.full(len(times), math.inf)
    width = 1
    while 6 * width < len(times) and width * times[1] < LONGEST_SCALE:
        count = len(times) - 6 * width
        a, b, centre, c, d = (values[:, k * width : k * width + count] for k in (0, 2, 3, 4, 6))
        bends = (np.abs(centre - (9 * (b + c) - a - d) / 16) > allowed).any(axis=0)
        reach = SAME * max(1.0, times[-1])
        passed = np.searchsorted(known, times[:count] - reach)
        bends &= passed == np.searchsorted(known, times[-count:] + reach)
        middle = scale[3 * width : 3 * width + count]
        middle[bends] = np.minimum(middle[bends], 2 * width * times[1])
        width *= 2
    return scale
