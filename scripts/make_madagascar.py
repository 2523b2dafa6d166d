"""Builds the Madagascar example's data, and meshes/madagascar.msh, from Debian's packages.

    apt-get download qgis-common ferret-datasets libmagics++-data
    for package in *.deb; do dpkg -x "$package" root; done
    python scripts/make_madagascar.py root

All of it is in the public domain: regions and towns from Natural Earth, elevation from NOAA's
ETOPO5.
"""

import csv
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import netCDF4
import numpy as np
import pyogrio.raw
import pyproj
import rasterio
import shapely
from rasterio.transform import from_origin

PROJECT = Path(__file__).parents[1]
EXAMPLE = PROJECT / "femal/examples/madagascar"
WEST, EAST, SOUTH, NORTH, PIXEL = 42.5, 51.5, -26.5, -11.0, 1 / 12
# Round figures, chosen for illustration: the countryside's density, and how far a town spreads.
RURAL_DENSITY, TOWN_RADIUS = 35.0, 15.0


def features(path: Path, **choice: str) -> list[dict]:
    about, _, shapes, columns = pyogrio.raw.read(path, bbox=(WEST, SOUTH, EAST, NORTH), **choice)
    rows = zip(shapely.from_wkb(shapes), *columns, strict=True)
    return [
        dict(zip(["shape", *map(str.lower, about["fields"])], row, strict=True)) for row in rows
    ]


def write_raster(name: str, values: np.ndarray, nodata: float | None = None) -> None:
    height, width = values.shape
    corner = from_origin(WEST - PIXEL / 2, NORTH + PIXEL / 2, PIXEL, PIXEL)
    layout = {
        "count": 1,
        "dtype": values.dtype,
        "crs": "EPSG:4326",
        "compress": "deflate",
        "nodata": nodata,
    }
    with rasterio.open(
        EXAMPLE / name, "w", "GTiff", width, height, transform=corner, **layout
    ) as file:
        file.write(values, 1)


def regions(root: Path) -> None:
    found = features(
        root / "usr/share/qgis/resources/data/world_map.gpkg", layer="states_provinces"
    )
    found = sorted((r for r in found if r["iso_a2"] == "MG"), key=lambda r: r["name"])
    shapes = shapely.transform([r["shape"] for r in found], lambda xy: xy.round(4))
    names = np.array([r["name"] for r in found], object)
    with tempfile.TemporaryDirectory() as scratch:
        layout = {"geometry_type": "MultiPolygon", "crs": "EPSG:4326"}
        pyogrio.raw.write(
            f"{scratch}/regions.shp", shapely.to_wkb(shapes), [names], ["name"], **layout
        )
        shutil.make_archive(str(EXAMPLE / "regions"), "zip", scratch)


def elevation(root: Path, lon: np.ndarray, lat: np.ndarray) -> None:
    with netCDF4.Dataset(root / "usr/share/ferret-vis/data/etopo5.cdf") as file:
        relief = file["ROSE"][:]
    # The sea's depth would pull the coast's height down, so it counts as height 0.
    heights = relief[np.rint((lat + 90) / PIXEL).astype(int), np.rint(lon / PIXEL).astype(int)]
    write_raster("elevation.tif", np.maximum(heights, 0).astype(np.int16))


def population(root: Path, lon: np.ndarray, lat: np.ndarray) -> None:
    found = features(root / "usr/share/magics/10m/ne_10m_populated_places_simple.shp")
    towns = sorted((t for t in found if t["iso_a2"] == "MG"), key=lambda t: -t["pop_max"])
    density = np.full(lon.shape, RURAL_DENSITY)
    with (EXAMPLE / "towns.csv").open("w", encoding="utf-8", newline="") as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow(["town", "lon", "lat", "people"])
        for town in towns:
            x, y = town["shape"].x, town["shape"].y
            table.writerow([town["nameascii"], round(x, 3), round(y, 3), int(town["pop_max"])])
            km = pyproj.Geod(ellps="WGS84").inv(lon, lat, 0 * lon + x, 0 * lat + y)[2] / 1000
            density += (
                town["pop_max"] * np.exp(-((km / TOWN_RADIUS) ** 2)) / (np.pi * TOWN_RADIUS**2)
            )
    write_raster("population.tif", density.round(1).astype(np.float32))


if __name__ == "__main__":
    source = Path(sys.argv[1])
    grid = np.meshgrid(np.arange(WEST, EAST + 1e-9, PIXEL), np.arange(NORTH, SOUTH - 1e-9, -PIXEL))
    regions(source)
    elevation(source, *grid)
    population(source, *grid)
    mesh = [
        "mesh",
        EXAMPLE,
        "-o",
        PROJECT / "meshes/madagascar.msh",
        "--overwrite",
        "--set",
        "domain.resolution=12",
    ]
    subprocess.run([sys.executable, "-m", "femal", *mesh], check=True)
