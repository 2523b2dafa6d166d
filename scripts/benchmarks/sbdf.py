"""Semi-implicit BDF of order 2 to 5 at a fixed step: implicit diffusion, explicit reactions.

A program brings only its solver of (shift + diffusion) y = load, for which it is given a guess.
"""

from collections.abc import Callable, Iterator
from functools import cache
from itertools import count, islice
from math import prod

import numpy as np
from job import Array, Job
from reactions import Rates, stretches

type Solve = Callable[[Array, Array], None]  # of one compartment's load, and its guess in place
type Solver = Callable[[int, float], Solve]  # for humans (0) or mosquitoes (1), and a shift


def integrate(job: Job, solver: Solver, parts: int = 4) -> list[Array]:
    """The humans at the job's times. Each stretch starts with steps cut into `parts`."""
    solver, found, began, y = cache(solver), [], 0.0, job.start
    for end, rates in stretches(job):
        history = _march(rates, began, y, job.step, job.order, solver, parts)
        taken, states = next(history)
        for t in sorted({t for t in job.times if began < t <= end} | {end}):
            while (behind := taken - (t - began) / job.step) < -1e-9 or taken < job.order:
                taken, states = next(history)
            y = sum(w * s for w, s in zip(_lagrange(behind, len(states)), states, strict=True))
            found += [y[0].copy()] * (t in job.times)
        began = end
    return found


def _march(
    rates: Rates, t: float, start: Array, step: float, order: int, solver: Solver, parts: int
) -> Iterator[tuple[int, list[Array]]]:
    """The count of steps, and the latest states with the newest first, which are reused."""
    shift, slots = sum(1 / k for k in range(1, order + 1)) / step, order + 1
    # Two rings in one array, so that a load is a single product.
    past = np.zeros((slots + order, *start.shape))
    flat, states, slopes = past.reshape(len(past), -1), past[:slots], past[slots:]
    ahead = np.array(_lagrange(-1, order))
    back = ahead / np.arange(1, slots) / step
    load, new = np.empty_like(start), start.copy()
    fine = _march(rates, t, start, step / parts, 2, solver, 1) if parts > 1 else None

    def solve() -> None:
        for row in range(len(new)):
            solver(min(row, 1), shift)(load[row], new[row])

    for k in count():
        states[k % slots] = new
        yield k, [states[(k - j) % slots] for j in range(min(k + 1, slots))]
        rates(t + k * step, new, slopes[k % order])
        if k + 1 >= order:
            weights, guess = np.zeros(len(past)), np.zeros(slots)
            latest = k - np.arange(order)
            weights[latest % slots], weights[slots + latest % order] = back, ahead
            guess[latest % slots] = ahead
            np.dot(weights, flat, out=load.reshape(-1))
            np.dot(guess, flat[:slots], out=new.reshape(-1))
            solve()
        elif fine:
            new[:] = next(islice(fine, parts - (k > 0), None))[1][0]
        else:  # the same solver gives an Euler step of two thirds the length, to be stretched
            load[:] = shift * start + slopes[0]
            solve()
            new += (new - start) / 2


def _lagrange(behind: float, points: int) -> list[float]:
    """The weights of the latest states, for a time that is so many steps behind the newest."""
    return [prod((behind - j) / (i - j) for j in range(points) if j != i) for i in range(points)]
