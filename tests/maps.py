"""Small GIS files, made for a test."""

import json

import numpy as np
import pyproj
import shapely

from femal import stack

rasterio = stack.import_hdf5_user("rasterio")

INERT = {"biting_rate": 0, "recovery_rate": 0, "disease_death_rate": 0}


def geojson(path, shapes):
    features = [
        {
            "type": "Feature",
            "properties": {"name": name},
            "geometry": shapely.geometry.mapping(shape),
        }
        for name, shape in shapes.items()
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path


def geotiff(path, values, west, north, pixel, crs="EPSG:4326", scale=None, **profile):
    values = values.reshape(-1, *values.shape[-2:])
    transform = rasterio.Affine(pixel, 0, west, 0, -pixel, north)
    with rasterio.open(
        path,
        "w",
        "GTiff",
        *values.shape[::-1],
        crs=crs,
        transform=transform,
        dtype=values.dtype,
        **profile,
    ) as file:
        file.write(values)
        if scale:
            file.scales, file.offsets = [scale[0]], [scale[1]]
    return path


def area(shape):
    """In km², on the ellipsoid."""
    shape = shapely.orient_polygons(shapely.segmentize(shape, 0.01))
    return pyproj.Geod(ellps="WGS84").geometry_area_perimeter(shape)[0] / 1e6


def lon_lat(saved):
    to_degrees = pyproj.Transformer.from_crs(saved.record["mesh"]["crs"], 4326, always_xy=True)
    return np.array(to_degrees.transform(*(1000 * saved.points[:, :2].T)))


def least_angles(saved):
    corners = saved.points[saved.cells]
    sides = np.roll(corners, 1, axis=1) - corners
    sides /= np.linalg.norm(sides, axis=2, keepdims=True)
    return np.degrees(np.arccos(-(sides * np.roll(sides, 1, axis=1)).sum(axis=2))).min(axis=1)


def netcdf(path, values, axes=None, about=None, extra=None, form="NETCDF4", unlimited=None):
    """The variable v, stored as given. `axes` and `extra` give (values, attributes) by name.

    Unless they are given, the last two axes are degrees that cover 30 to 32 east and 2 to 0 south.
    An extra variable has its dimensions as a third entry.
    """
    axes = dict(axes or {})
    if len(axes) < values.ndim:
        axes["lat"] = np.linspace(0.5, -2.5, values.shape[-2]), {"units": "degrees_north"}
        axes["lon"] = np.linspace(29.5, 32.5, values.shape[-1]), {"units": "degrees_east"}
    variables = {name: (*axis, (name,)) for name, axis in axes.items()}
    variables |= {**(extra or {}), "v": (values, about or {}, tuple(axes))}
    with stack.import_hdf5_user("netCDF4").Dataset(path, "w", format=form) as file:
        for name, (data, attributes, dimensions) in variables.items():
            data, attributes = np.asarray(data), dict(attributes)
            for dimension, length in zip(dimensions, data.shape, strict=True):
                if dimension not in file.dimensions:
                    file.createDimension(dimension, None if dimension == unlimited else length)
            text, fill = data.dtype.kind == "U", attributes.pop("_FillValue", None)
            variable = file.createVariable(
                name, str if text else data.dtype, dimensions, fill_value=fill
            )
            variable.set_auto_maskandscale(False)
            variable.setncatts(attributes)
            variable[...] = data.astype(object) if text else data
    return path


def at_points(field, lon=(30.5, 31, 31.5), lat=-1, end=800, start=None):
    """A raster's layers at these places, and the warnings. It needs no mesh, and so is quick."""
    from femal.coefficients.quadrature import LoosePoints
    from femal.coefficients.raster_fields import RasterFields
    from femal.readers.calendar import Calendar
    from femal.scenario.checks.fields import FieldChecks

    lon, lat = np.broadcast_arrays(np.array(lon, float), lat)
    crs = f"+proj=laea +lat_0={lat.mean()} +lon_0={lon.mean()} +datum=WGS84"
    points = np.array(pyproj.Proj(crs)(lon, lat)).T / 1000
    warnings = []
    calendar = Calendar(start, end, None, lambda code, text: None)
    rasters = RasterFields(
        LoosePoints(points, None, None, crs), calendar, lambda _, text: warnings.append(text), None
    )
    return rasters.sample(FieldChecks({})(field, "f"), "f"), warnings
