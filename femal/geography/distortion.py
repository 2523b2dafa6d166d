"""Measuring how much a projected coordinate system distorts areas."""

import numpy as np

from femal.errors import InputError, Warn, percent
from femal.geography.projection import Array, Projection

# A larger relative error of area than this gives a warning.
MOST_DISTORTION = 0.02
# The distortion is measured at up to about this many points.
SAMPLES = 2000
# WGS 84's equatorial radius in km, and its squared eccentricity.
_RADIUS, _ECCENTRICITY_SQUARED = 6378.137, 6.69437999014e-3


def sample(points: Array) -> Array:
    """Return the x and y of a sample of a mesh's points, which includes the outermost."""
    xy = points[:, :2]
    if not len(xy):
        return xy
    return np.concatenate([xy[:: len(xy) // SAMPLES + 1], xy[xy.argmin(0)], xy[xy.argmax(0)]])


def warn_if_distorted(crs: str, places: Array, warn: Warn, triangles: Array | None = None) -> None:
    """Warn if `crs` distorts areas at any of the `places`, which are in km.

    If the corners of the mesh's `triangles` are given, the warning also states the true total area.
    """
    try:
        projection = Projection(crs)
        if not projection.crs.is_projected:
            return
        small = places[:, None] + [[0, 0], [0.01, 0], [0, 0.01]]
        ratios = _areas(small) / _areas(_on_the_ground(projection, small))
    except InputError:  # an unusable system is reported later, by whatever needs it
        return
    if not np.isfinite(ratios).all():
        warn(
            "off-the-map",
            f"domain.crs: part of the mesh lies off the map of {crs}; is domain.unit right?",
        )
    elif abs(worst := ratios[np.abs(ratios - 1).argmax()] - 1) > MOST_DISTORTION:
        totals = ""
        if triangles is not None:
            drawn, true = _areas(triangles), _areas(_on_the_ground(projection, triangles))
            totals = f" (the mesh has {_km2(drawn.sum())}, and the ground {_km2(true.sum())})"
        name = crs if projection.crs.name == "unknown" else projection.crs.name
        warn(
            "map-distortion",
            f"domain.crs: {name} distorts area here, making it up to {percent(abs(worst))} too "
            f"{'large' if worst > 0 else 'small'}{totals}, so distances and numbers of people are "
            'wrong too. Save the mesh in degrees, with crs = "EPSG:4326", or in an equal-area '
            "system; or check domain.unit",
        )


def _km2(area: float) -> str:
    return f"{area:,.0f} km²" if area >= 1000 else f"{area:.4g} km²"


def _on_the_ground(projection: Projection, xy: Array) -> Array:
    """Return the Earth-centred Cartesian coordinates, in km, of map points on the ellipsoid."""
    lon, lat = np.radians(projection.degrees(xy[..., 0], xy[..., 1]))
    with np.errstate(invalid="ignore"):
        normal = _RADIUS / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(lat) ** 2)
        across, up = normal * np.cos(lat), (1 - _ECCENTRICITY_SQUARED) * normal * np.sin(lat)
        return np.stack([across * np.cos(lon), across * np.sin(lon), up], axis=-1)


def _areas(triangles: Array) -> Array:
    sides = np.pad(np.diff(triangles, axis=1), [(0, 0), (0, 0), (0, 3 - triangles.shape[2])])
    return np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1) / 2
