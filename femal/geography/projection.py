"""Coordinate systems. A domain's coordinates are those of a projected system, converted to km."""

from functools import lru_cache
from typing import Any

import numpy as np
import pyproj
from numpy.typing import NDArray

from femal.errors import InputError

type Array = NDArray[np.float64]

DEGREES = "EPSG:4326"


def read_crs(description: Any, key: str | None) -> pyproj.CRS:
    try:
        return pyproj.CRS.from_user_input(description)
    except pyproj.exceptions.CRSError:
        cause = f'"{str(description)[:80]}" is not a coordinate system, such as "EPSG:32736"'
        raise InputError(cause, key) from None


class Projection:
    """Converts between a domain's kilometres and any other system. Longitude comes first."""

    def __init__(self, crs: str) -> None:
        self.name = crs
        self.crs = read_crs(crs, "domain.crs")
        self.km_per_unit: float = self.crs.axis_info[0].unit_conversion_factor / 1000

    @classmethod
    def centred_on(cls, lon: Array, lat: Array) -> "Projection":
        """Return the Lambert azimuthal equal-area projection about the middle of these points."""
        west, east = longitude_span(lon)
        middle = ((west + east) / 2 + 180) % 360 - 180
        # The centre is rounded, so that the same country from another file gets the same system.
        centre = f"+lat_0={(lat.min() + lat.max()) / 2:.1f} +lon_0={middle:.1f}"
        return cls(f"+proj=laea {centre} +datum=WGS84 +units=m +no_defs")

    def to_other(self, crs: Any, x: Array, y: Array) -> tuple[Array, Array]:
        return _transformed(_transformer(self.crs, crs), x / self.km_per_unit, y / self.km_per_unit)

    def from_other(self, crs: Any, x: Array, y: Array) -> tuple[Array, Array]:
        east, north = _transformed(_transformer(crs, self.crs), x, y)
        return east * self.km_per_unit, north * self.km_per_unit

    def degrees(self, x: Array, y: Array) -> tuple[Array, Array]:
        return self.to_other(DEGREES, x, y)

    def from_degrees(self, lon: Array, lat: Array) -> tuple[Array, Array]:
        return self.from_other(DEGREES, lon, lat)

    def place(self, lon: float, lat: float) -> tuple[float, float]:
        """Return the x and y, in km, of one point that is given in degrees."""
        east, north = self.from_other(DEGREES, np.array([lon]), np.array([lat]))
        return float(east[0]), float(north[0])


def to_degrees(crs: Any, x: Array, y: Array) -> tuple[Array, Array]:
    return _transformed(_transformer(crs, DEGREES), x, y)


def longitude_span(lon: Array) -> tuple[float, float]:
    """Return the west and east ends of the narrowest range that holds these longitudes.

    The east end exceeds 180 if the range crosses the antimeridian.
    """
    ordered = np.unique(np.asarray(lon) % 360)
    gaps = np.diff(ordered, append=ordered[0] + 360)
    west = (ordered[(gaps.argmax() + 1) % len(ordered)] + 180) % 360 - 180
    return float(west), float(west + 360 - gaps.max())


@lru_cache(maxsize=32)  # a transformer between datums needs a slow search of PROJ's database
def _transformer(source: Any, target: Any) -> pyproj.Transformer:
    try:
        return pyproj.Transformer.from_crs(source, target, always_xy=True)
    except pyproj.exceptions.ProjError as error:
        raise InputError(f"its coordinate system cannot be converted: {error}") from None


def _transformed(transformer: pyproj.Transformer, x: Array, y: Array) -> tuple[Array, Array]:
    # pyproj mistakes an array of one element for a scalar, so the arrays are padded.
    east, north = transformer.transform(np.append(x, [0.0, 0.0]), np.append(y, [0.0, 0.0]))
    return east[:-2].reshape(np.shape(x)), north[:-2].reshape(np.shape(y))
