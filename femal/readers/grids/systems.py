"""Where a NetCDF variable lies on Earth: its axes, their units and its grid mapping."""

import re
from contextlib import suppress
from typing import Any

import numpy as np
import pyproj

from femal.errors import InputError
from femal.geography.projection import DEGREES, Array, read_crs
from femal.readers.grids.grid import Note

NO_SYSTEM = 'it has no coordinate system; give one, such as crs = "EPSG:4326"'

_AXES = {
    "x": {"x", "lon", "longitude", "easting", "projection_x_coordinate", "grid_longitude", "rlon"},
    "y": {"y", "lat", "latitude", "northing", "projection_y_coordinate", "grid_latitude", "rlat"},
}
_COMPASS = {"x": r"degrees?[_ ]?e(ast)?", "y": r"degrees?[_ ]?n(orth)?"}
_METRES = {
    r"m|met(er|re)s?": 1.0,
    r"km|kilomet(er|re)s?": 1e3,
    r"cm|centimet(er|re)s?": 1e-2,
    r"(international_)?(ft|foot|feet)": 0.3048,
    r"us[_ -](survey[_ ])?(ft|foot|feet)": 1200 / 3937,
    r"mi|miles?": 1609.344,
}
_WKT = ("crs_wkt", "spatial_ref")
_OTHER_SPELLINGS = ("esri_pe_string", "proj4", "proj4text", "proj4string", "proj4_params", "crs")
_OFFSETS = ("false_easting", "false_northing")
# No projection's false origin is farther than this, in metres.
FARTHEST_ORIGIN = 6.5e7


def axis_role(variable: Any) -> str | None:
    """Return "x" or "y" for a horizontal coordinate variable, and None for any other."""
    words = {variable.name.lower(), *(_attribute(variable, a) for a in ("axis", "standard_name"))}
    return next((r for r in "xy" if words & _AXES[r] or _is_compass(variable, r)), None)


def placed(
    file: Any, variable: Any, x: Any, y: Any, override: str | None, note: Note
) -> tuple[pyproj.CRS, Array, Array]:
    """Return the variable's coordinate system, and its x and y axes in that system's unit."""
    crs = read_crs(override, None) if override else _declared(file, variable, x, y, note)
    east, north = (np.ma.filled(axis[:].astype(float), np.nan) for axis in (x, y))
    if crs.is_geographic:
        if _metres(x) and not override:
            raise InputError(
                f"its system is in degrees, but its axes are in {x.units}; give the right `crs`"
            )
        if _attribute(x, "units").startswith("rad"):
            east, north = np.degrees(east), np.degrees(north)
        return crs, np.unwrap(east, period=360), north
    own = crs.axis_info[0].unit_conversion_factor
    for axis in (x, y):
        if not (
            override or _metres(axis) or _attribute(axis, "units") in ("", "1", "unknown", "none")
        ):
            note(f'its axis {axis.name}, in "{axis.units}", was taken to be in its system\'s unit')
    across, up = _metres(x) or _metres(y) or own, _metres(y) or _metres(x) or own
    return crs, east * (across / own), north * (up / own)


def _declared(file: Any, variable: Any, x: Any, y: Any, note: Note) -> pyproj.CRS:
    """Return the coordinate system that the file declares, or that its axes imply."""
    name = _mapping_name(str(getattr(variable, "grid_mapping", "")), {x.name, y.name})
    rotated = "rotated" in name.lower() or any(
        word.startswith(("rlon", "grid_lon")) or "rotated" in word
        for word in (x.name.lower(), _attribute(x, "standard_name"), _attribute(x, "long_name"))
    )
    # CF reserves degrees east and north for true longitude and latitude, whatever the mapping.
    stated = _is_compass(x, "x") and _is_compass(y, "y") and not rotated
    stated = stated and np.abs(x[:]).max() <= 720 and np.abs(y[:]).max() <= 91
    if name:
        crs = _mapping(file[name].__dict__, x, y, note) if name in file.variables else None
        if crs is not None:
            return crs.geodetic_crs or crs if stated and crs.is_projected else crs
        fault = f'its grid mapping "{name}" ' + (
            "cannot be read" if name in file.variables else "is missing from the file"
        )
        if not stated:
            raise InputError(f"{fault}, so its place on Earth is unknown; give its system as `crs`")
        note(f"{fault}; its axes say that they are degrees east and north, and were read so")
        return read_crs(DEGREES, None)
    degrees = "deg" in _attribute(x, "units") or x.name.lower().startswith("lon")
    degrees |= _attribute(x, "standard_name") == "longitude"
    if degrees and not (rotated or _metres(x)) and np.abs(x[:]).max() <= 720:
        return read_crs(DEGREES, None)
    # Tools that subset a file often keep its mapping, but lose the attribute that names it.
    held = [v for v in file.variables.values() if {*_WKT, "grid_mapping_name"} & {*v.ncattrs()}]
    if len(held) == 1 and (crs := _mapping(held[0].__dict__, x, y, note)) is not None:
        return crs
    if rotated:
        raise InputError(
            "its axes are rotated, but it has no grid mapping; give its system as `crs`"
        )
    raise InputError(NO_SYSTEM)


def _mapping_name(text: str, axes: set[str]) -> str:
    """Return the name in a `grid_mapping` attribute: "crs", or "crs: x y wgs84: lat lon"."""
    names, coordinates = (parts := re.split(r"([^\s:]+)\s*:", text))[1::2], parts[2::2]
    if not names:
        return text.strip()
    ours = [n for n, listed in zip(names, coordinates, strict=True) if axes <= {*listed.split()}]
    return ours[0] if ours else text.strip()


def _mapping(about: dict[str, Any], x: Any, y: Any, note: Note) -> pyproj.CRS | None:
    """Build a coordinate system from a grid mapping's attributes, or return None."""
    for name in _WKT:
        with suppress(pyproj.exceptions.CRSError, KeyError):
            return pyproj.CRS(str(about[name]))
    with suppress(pyproj.exceptions.CRSError, KeyError, ValueError, TypeError):
        # CF gives the false origin in the axes' unit, but pyproj takes it in metres.
        given = {name: float(about.get(name, 0)) for name in _OFFSETS}
        units = _metres(x) or _metres(y) or 1.0, _metres(y) or _metres(x) or 1.0
        origin = {name: given[name] * unit for name, unit in zip(_OFFSETS, units, strict=True)}
        if max(map(abs, origin.values())) > FARTHEST_ORIGIN and max(units) > 1:
            note(f"its false origin is too far to be in {x.units}, and was taken to be in metres")
            origin = given
        return pyproj.CRS.from_cf({k: v for k, v in about.items() if k not in _WKT} | origin)
    for name in (*_OTHER_SPELLINGS, "epsg_code", "epsg"):
        with suppress(pyproj.exceptions.CRSError, KeyError):
            return pyproj.CRS(str(about[name]))
    return None


def _metres(axis: Any) -> float | None:
    """Return the metres in the axis's unit, such as "km" or "100 m"; None if it is no length."""
    for pattern, metres in _METRES.items():
        if found := re.fullmatch(
            rf"(\d+\.?\d*(?:e-?\d+)?)?[ *]*(?:{pattern})", _attribute(axis, "units")
        ):
            return metres * float(found[1] or 1)
    return None


def _is_compass(axis: Any, role: str) -> bool:
    return bool(re.fullmatch(_COMPASS[role], _attribute(axis, "units")))


def _attribute(variable: Any, attribute: str) -> str:
    return str(getattr(variable, attribute, "")).strip().lower()
