"""The cases' reactions in NumPy, written from docs/model.md with nothing of femal's."""

from collections.abc import Callable
from functools import partial

import numpy as np
from job import Array, Job

type Rates = Callable[[float, Array, Array], None]  # of a time and a state, into the last

MONTHS = np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
WETNESS = [1.7, 1.7, 1.5, 1.1, 0.7, 0.5, 0.5, 0.4, 0.4, 0.6, 1.1, 1.6]
NETS = 670.0


def stretches(job: Job) -> list[tuple[float, Rates]]:
    """The day on which each stretch ends, and its rates, which stay smooth past that day."""
    end = job.times[-1]
    if "elevation" not in job.data:
        return [(end, partial(_plain, job.data.get("density")))]
    rates = partial(_latent, 25.5 - 0.0065 * job.data["elevation"])
    before = (min(NETS, end), partial(rates, 0.0))
    return [before, (end, partial(rates, 0.7))] if end > NETS else [before]


def _plain(density: Array | None, t: float, y: Array, out: Array) -> None:
    """The default parameters. A density of mosquitoes has seasons."""
    (u, v), (du, dv) = y, out
    np.subtract(1, u, out=du)
    du *= v
    du *= 2 if density is None else density * (1 + 0.5 * np.cos(2 * np.pi * t / 365))
    du -= u
    np.subtract(1, v, out=dv)
    dv *= u
    dv -= v
    out *= 0.1


def _latent(mean: Array, coverage: float, t: float, y: Array, out: Array) -> None:
    """Humans, the latent stages of mosquitoes, and infectious mosquitoes."""
    celsius = mean + 2.5 * np.cos(2 * np.pi * (t - 20) / 365)
    nets = coverage * 0.5 ** ((t - NETS) / 730)
    wetness = np.interp(t, MONTHS.cumsum() - MONTHS / 2, WETNESS, period=365)
    infecting = _briere(celsius, 0.5 * 0.000203 * (1 - 0.5 * nets), 11.7, 42.3)
    progress = _briere(celsius, 0.000111 * (len(y) - 2), 14.7, 34.4)
    survival = np.log((0.0367 - 0.000828 * celsius) * celsius + 0.522) * (1 + 0.3 * nets)
    out[0] = wetness * infecting * y[-1] * (1 - y[0]) - 0.02 * y[0]
    entering = infecting * y[0] * (1 - y[1:].sum(axis=0))
    for stage, rate in zip(y[1:-1], out[1:-1], strict=True):
        np.multiply(survival, stage, out=rate)
        rate += entering
        entering = progress * stage
        rate -= entering
    out[-1] = entering + survival * y[-1]


def _briere(celsius: Array, scale: float, coldest: float, hottest: float) -> Array:
    within = celsius.clip(coldest, hottest)
    return scale * within * (within - coldest) * np.sqrt(hottest - within)
