"""Following a front through a run, and estimating the speed that it settles to.

A pulled front nears its speed c slowly. Its position is c t + k ln t + x₀ + O(1 / √t), with the
logarithmic lag of Bramson (1983) and the next term of Ebert and van Saarloos (2000). So the speed
is estimated by a least-squares fit of the first three terms.
"""

import os
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from femal.errors import InputError
from femal.output.saved import SavedRun

type Array = NDArray[np.float64]

# The fit leaves out this first share of the time, in which the front takes shape.
SETTLING = 0.25
FEWEST_TIMES = 6
TRANSECT_POINTS = 20_001


@dataclass(frozen=True)
class FrontSpeed:
    """The fit c t + k ln t + x₀ to a front's positions.

    Attributes:
        speed: c, in km/day.
        uncertainty: of the fitted speed. The mesh's own error is apart.
        log_coefficient: k. In 1D, Bramson's is -3 / (2 ξ₀) at c*, and 0 above it.
        offset: x₀, in km.
    """

    speed: float
    uncertainty: float
    log_coefficient: float
    offset: float


def crossing(distance: Array, values: Array, level: float) -> float:
    """Return the furthest place at which the values fall through the level, or NaN if none."""
    above = np.flatnonzero(values >= level)
    if not len(above) or above[-1] + 1 == len(values):
        return np.nan
    k = above[-1]
    return float(
        distance[k]
        + (distance[k + 1] - distance[k]) * (values[k] - level) / (values[k] - values[k + 1])
    )


def front_positions(
    folder: str | os.PathLike[str],
    start: Sequence[float] | None = None,
    end: Sequence[float] | None = None,
    *,
    field: str = "humans",
    level: float | None = None,
) -> tuple[Array, Array]:
    """A run's output times, and how far along a transect its front then was, in km.

    Args:
        folder: the run's.
        start, end: the transect's ends, in km. On a line it runs by default from left to right, and
            positions are then x itself.
        field: the one to follow.
        level: the value that marks the front; by default half of the last snapshot's highest.
    """
    run = SavedRun(folder)
    if run.record["mesh"]["axes"] == 1:
        x = run.points[:, 0]
        first, last = (
            given[0] if given else default for given, default in ((start, x.min()), (end, x.max()))
        )
        distance = (x - first) * np.sign(last - first)
        order = np.argsort(distance)
        order = order[(distance[order] >= 0) & (distance[order] <= abs(last - first))]
        distance = distance[order] if start or end else x[order]
        profiles = [run.field(field, t)[order] for t in run.times]
    elif start is None or end is None:
        raise InputError(
            "a front in 2D or 3D is followed along a transect: "
            "give its start and end (--from, --to)"
        )
    else:
        distance, profiles = _along_transect(run, field, start, end)
    if not np.isfinite(profiles[-1]).any():
        raise InputError("the transect misses the domain")
    level = np.nanmax(profiles[-1]) / 2 if level is None else level
    return run.times, np.array([crossing(distance, profile, level) for profile in profiles])


def front_speed(times: Array, positions: Array) -> FrontSpeed:
    """Fit a speed to the later `times` and `positions`, as `front_positions` gives them.

    The uncertainty includes how much other fair fits differ.
    """
    times, positions = np.asarray(times, float), np.asarray(positions, float)
    seen = np.isfinite(positions) & (times > 0)
    late = seen & (times >= SETTLING * times[seen].max(initial=0.0))
    if late.sum() < FEWEST_TIMES:
        raise InputError(
            f"a speed needs {FEWEST_TIMES} late output times with a front inside the domain, but "
            f"there are {late.sum()}; write more often, or use a longer domain"
            + (
                ". A front is where the values fall along the transect, so for one that faces the "
                "other way, give its start and end (--from, --to) the other way round"
            )
            * (not seen.any())
        )
    t, x = times[late], positions[late]
    terms = np.column_stack([t, np.log(t), np.ones(len(t)), 1 / np.sqrt(t)])
    inverse = np.linalg.pinv(terms[:, :3])
    fit = inverse @ x
    standard_error = (
        np.linalg.norm(x - terms[:, :3] @ fit) / np.sqrt(len(t) - 3) * np.linalg.norm(inverse[0])
    )
    # Estimate the truncation error by how much the term in 1 / √t changes the speed.
    four_term_speed = np.linalg.lstsq(terms, x)[0][0]
    return FrontSpeed(
        float(fit[0]),
        float(np.hypot(standard_error, 1.5 * (four_term_speed - fit[0]))),
        float(fit[1]),
        float(fit[2]),
    )


def _along_transect(
    run: SavedRun, field: str, start: Sequence[float], end: Sequence[float]
) -> tuple[Array, list[Array]]:
    import pyvista

    if not 2 <= len(start) == len(end) <= 3:
        raise InputError(
            "a transect's start and end must each have two, or each three, coordinates"
        )
    first, last = (np.array([*point, 0.0][:3], float) for point in (start, end))
    grid = run.grid(None, [field])
    line = pyvista.PolyData(np.linspace(first, last, TRANSECT_POINTS))
    profiles = []
    for t in run.times:
        grid.point_data[field] = run.field(field, t)
        sampled = line.sample(grid)
        profiles.append(np.where(sampled["vtkValidPointMask"], sampled[field], np.nan))
    return np.linspace(0, np.linalg.norm(last - first), TRANSECT_POINTS), profiles
