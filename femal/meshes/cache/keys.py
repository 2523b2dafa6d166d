"""The key of an outline's mesh: a checksum of everything that the mesh is made from."""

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

# This many vertices show whether PROJ still shifts a datum by the same grids.
PROBES = 1000
# These formats keep their pixels in the file itself. Others, such as a VRT, may point anywhere.
SELF_CONTAINED = (".tif", ".tiff", ".nc", ".nc4", ".asc", ".bil")


def mesh_key(drawing: Drawing, sizes: SizeInputs) -> str | None:
    """None if an input has no checksum, in which case the mesh is not cached."""
    versions, data = software(), [_data_checksums(field) for field in sizes.fields]
    if versions is None or None in data:
        return None
    layers = [layer for layer in (drawing.land, drawing.lakes) if layer]
    polygons = [_polygons_checksum(layer, drawing.projection) for layer in layers]
    inputs = [versions, polygons, drawing.projection.name, drawing.closeness, sizes, data]
    return hashlib.sha256(repr(inputs).encode()).hexdigest()[:40]


def _polygons_checksum(features: Features, projection: Projection) -> str:
    """It is taken of what was read, which covers every sidecar file that had an effect."""
    names = [features.names, features.naming, features.attributes, sorted(features.measures)]
    digest = hashlib.sha256(repr([features.crs.to_wkt(), *names]).encode())
    for shape in shapely.to_wkb(features.shapes):
        digest.update(shape)
    points = shapely.get_coordinates(features.shapes)
    for axis in projection.from_other(features.crs, *points[:: len(points) // PROBES + 1].T):
        digest.update(axis.tobytes())
    return digest.hexdigest()


def _data_checksums(field: Any) -> dict[str, str] | None:
    """The checksum of each file that a field reads, or None if it may depend on more than those."""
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
    """A sidecar shares its raster's stem, as rain.tfw and rain.tif.aux.xml do with rain.tif."""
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
