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
