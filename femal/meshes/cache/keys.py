"""The cache key of an outline's mesh: a checksum of everything that the mesh is made from."""

import hashlib
from pathlib import Path
from typing import Any

import shapely

from femal.geography.projection import Projection
from femal.meshes.cache.sizes import SizeInputs
from femal.meshes.cache.software import software
from femal.meshes.drawing import Drawing
from femal.readers.sources import Points, Raster, Table
from femal.readers.vectors import Features

# Up to this many projected vertices enter the key, so that it changes if PROJ's datum grids do.
PROBES = 1000
# These formats keep their pixels in the file itself. Others, such as a VRT, may point anywhere.
SELF_CONTAINED = (
    ".tif",
    ".tiff",
    ".nc",
    ".nc4",
    ".asc",
    ".bil",
    ".grib",
    ".grib2",
    ".grb",
    ".grb2",
)


def mesh_key(drawing: Drawing, sizes: SizeInputs) -> str | None:
    """Return the key, or None if an input has no checksum and the mesh must not be cached."""
    versions, data = software(), [_data_checksums(field) for field in sizes.fields]
    if versions is None or None in data:
        return None
    layers = [layer for layer in (drawing.land, drawing.lakes) if layer]
    polygons = [_polygons_checksum(layer, drawing.projection) for layer in layers]
    inputs = [versions, polygons, drawing.projection.name, drawing.closeness, sizes, data]
    return hashlib.sha256(repr(inputs).encode()).hexdigest()[:40]


def _polygons_checksum(features: Features, projection: Projection) -> str:
    """Return a checksum of the features as they were read, which covers their sidecar files too."""
    names = [features.names, features.naming, features.attributes, sorted(features.measures)]
    digest = hashlib.sha256(repr([features.crs.to_wkt(), *names]).encode())
    for shape in shapely.to_wkb(features.shapes):
        digest.update(shape)
    points = shapely.get_coordinates(features.shapes)
    for axis in projection.from_other(features.crs, *points[:: len(points) // PROBES + 1].T):
        digest.update(axis.tobytes())
    return digest.hexdigest()


def _data_checksums(field: Any) -> dict[str, str] | None:
    """Return the checksum of each file that a field reads, or None if it may depend on more."""
    try:
        match field:
            case Table(path) | Points(path):
                return _checksums([Path(path)])
            case Raster(given):
                paths = [given] if isinstance(given, str | Path) else given
                return _raster_checksums([Path(path) for path in paths])
    except OSError:  # Meshing reports the file that cannot be read, if it needs it.
        return None
    return None if callable(field) else {}


def _raster_checksums(paths: list[Path]) -> dict[str, str] | None:
    """Return the checksums of these rasters and their sidecars, or None if they may read others.

    A sidecar shares its raster's stem, as rain.tfw and rain.tif.aux.xml do with rain.tif.
    """
    names = [Path(path.name.lower().removesuffix(".gz")) for path in paths]
    if any(name.suffix not in SELF_CONTAINED for name in names):
        return None
    stems = tuple(f"{name.stem}." for name in names)
    beside = [file for folder in {path.parent for path in paths} for file in folder.iterdir()]
    return _checksums([f for f in beside if f.name.lower().startswith(stems) and f.is_file()])


def _checksums(paths: list[Path]) -> dict[str, str]:
    checksums = {}
    for path in sorted(paths):
        with path.open("rb") as file:
            checksums[str(path)] = hashlib.file_digest(file, "sha256").hexdigest()
    return checksums
