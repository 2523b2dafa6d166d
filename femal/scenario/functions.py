"""The operators and functions of expressions.

NaN propagates through them, comparisons included, except from the branch that `where` rejects.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from femal.model import temperature

EQUATORIAL_RADIUS, FLATTENING = 6378.137, 1 / 298.257223563  # WGS 84, in km


class Function(NamedTuple):
    compute: Callable[..., Any]
    arguments: int  # how many it takes; 0 means two or more


def _folded(operation: Any) -> Function:
    """Extend a binary operation to two or more arguments."""
    return Function(lambda *values: functools.reduce(operation, values), 0)


def _truth(test: Any) -> Function:
    """Wrap a binary test so that it gives 1 or 0, or NaN if either argument is NaN."""
    return Function(lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, test(a, b)), 2)


def _where(condition: Any, if_true: Any, if_false: Any) -> Any:
    return np.where(np.isnan(condition), np.nan, np.where(condition, if_true, if_false))


def _distance(lon: Any, lat: Any, from_lon: Any, from_lat: Any) -> Any:
    """Return the distance in km between points in degrees, on the WGS 84 ellipsoid.

    This is Lambert's formula for long lines (Lambert 1942). It is good to metres, and is far
    quicker than solving for the geodesic.
    """
    a, b = (np.arctan((1 - FLATTENING) * np.tan(np.radians(angle))) for angle in (lat, from_lat))
    across = np.cos(a) * np.cos(b) * np.sin(np.radians(lon - from_lon) / 2) ** 2
    haversine = np.clip(np.sin((b - a) / 2) ** 2 + across, 1e-300, 1 - 1e-12)
    arc, mean, half = 2 * np.arcsin(np.sqrt(haversine)), (a + b) / 2, (b - a) / 2
    far = (arc - np.sin(arc)) * (np.sin(mean) * np.cos(half)) ** 2 / (1 - haversine)
    near = (arc + np.sin(arc)) * (np.cos(mean) * np.sin(half)) ** 2 / haversine
    return np.where(
        np.abs(lat) > 90, np.nan, EQUATORIAL_RADIUS * (arc - FLATTENING / 2 * (far + near))
    )


COMPARISONS = {
    "<": _truth(np.less),
    "<=": _truth(np.less_equal),
    ">": _truth(np.greater),
    ">=": _truth(np.greater_equal),
    "==": _truth(np.equal),
    "!=": _truth(np.not_equal),
}

OPERATORS = COMPARISONS | {
    "+": _folded(np.add),
    "*": _folded(np.multiply),
    "/": Function(np.divide, 2),
    "**": Function(np.power, 2),
    "negative": Function(np.negative, 1),
    "and": _folded(_truth(np.logical_and).compute),
    "or": _folded(_truth(np.logical_or).compute),
}

FUNCTIONS = {
    **{
        name: Function(getattr(np, name), 1)
        for name in ("exp", "log", "sqrt", "sin", "cos", "tan", "tanh", "abs", "floor")
    },
    "mod": Function(np.mod, 2),
    "min": _folded(np.minimum),
    "max": _folded(np.maximum),
    "where": Function(_where, 3),
    "distance": Function(_distance, 2),  # the parser adds lon and lat
    "mordecai_biting_rate": Function(temperature.biting_rate, 1),
    "mordecai_survival": Function(temperature.survival, 1),
    "mordecai_death_rate": Function(temperature.death_rate, 1),
    "mordecai_development_rate": Function(temperature.development_rate, 1),
    "mordecai_latency": Function(temperature.latency, 1),
}
