"""A run's results as a GeoTIFF or a GeoPackage, in the run's own coordinate system."""

import io
import itertools
import os
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import shapely

from femal import stack
from femal.errors import InputError, OutputError, log
from femal.geography.projection import Projection
from femal.output import files
from femal.output.folder import refuse_overwriting_inputs
from femal.output.saved import SavedRun
from femal.report.pixels import Pixels

MOST_PIXELS = 50_000_000


def export(
    folder: str | os.PathLike[str],
    path: str | os.PathLike[str],
    *,
    time: float | None = None,
    fields: Sequence[str] = (),
    resolution: float | None = None,
    overwrite: bool = False,
) -> None:
    """Write a run on a map for a GIS, at one output time.

    Args:
        folder: the run's.
        path: a .tif for its fields, or a .gpkg for its regions and their results.
        time: an output time; by default the last.
        fields: the GeoTIFF's bands; by default all.
        resolution: the pixel size in km; by default about half a cell's.
        overwrite: whether to replace the file.
    """
    run, path = SavedRun(folder), Path(path)
    mesh, suffix = run.record["mesh"], path.suffix.lower()
    if suffix not in (".tif", ".tiff", ".gpkg"):
        raise InputError("must end in .tif for fields, or .gpkg for regions", file=path)
    if mesh["crs"] is None or mesh["dimension"] != 2:
        raise InputError(
            "is not on a map: only a 2D run on an outline, or with domain.crs, can be exported",
            file=run.folder,
        )
    if suffix != ".gpkg" and not (fields or run.names):
        raise InputError("holds no map; a gradient has one only by a field", file=run.folder)
    if path.exists() and not overwrite:
        raise InputError("exists; pass --overwrite to replace it", file=path)
    refuse_overwriting_inputs(
        {key: Path(file["path"]) for key, file in run.record["inputs"].items()}, [path]
    )
    projection, time = Projection(mesh["crs"]), run.time_of(time)
    with files.staged(path.parent, path) as scratch:
        # GDAL reports no failure to write a GeoTIFF, so it only ever writes to memory.
        (scratch / path.name).write_bytes(
            _regions(run, time, projection)
            if suffix == ".gpkg"
            else _raster(run, time, fields or run.names, resolution, projection)
        )


def _raster(
    run: SavedRun,
    time: float,
    names: Sequence[str],
    pixel: float | None,
    projection: Projection,
) -> bytes:
    rasterio = stack.import_hdf5_user("rasterio")
    low, high = run.points.min(axis=0), run.points.max(axis=0)
    if pixel is None:
        pixel = max(
            np.sqrt(run.record["mesh"]["measure"] / len(run.points)) / 2, (high - low).max() / 4000
        )
    if not 0 < pixel < np.inf or np.prod((high - low)[:2] / pixel + 1) > MOST_PIXELS:
        raise InputError(
            f"must be above 0, and give at most {MOST_PIXELS:,} pixels", "--resolution"
        )
    pixels, size = Pixels(run, pixel), pixel / projection.km_per_unit
    (height, width), corner = pixels.shape, np.array(pixels.extent)[[0, 3]] / projection.km_per_unit
    layout = {
        "dtype": "float32",
        "nodata": np.nan,
        "compress": "deflate",
        "crs": projection.crs.to_wkt(),
    }
    transform = rasterio.Affine(size, 0, corner[0], 0, -size, corner[1])
    with rasterio.MemoryFile() as memory:
        with memory.open("GTiff", width, height, len(names), transform=transform, **layout) as file:
            file.update_tags(day=time)
            for band, name in enumerate(names, 1):
                file.write(pixels.of(run.field(name, time)).astype(np.float32), band)
                file.set_band_description(band, name)
        return bytes(memory.read())


def _regions(run: SavedRun, time: float, projection: Projection) -> bytes:
    import pyogrio.raw

    cells = run.region_cells()
    if not cells:
        raise InputError("has no regions; name them with domain.regions", file=run.folder)
    corners = run.points[:, :2][run.cells] / projection.km_per_unit
    shapes = [shapely.coverage_union_all(shapely.polygons(corners[inside])) for inside in cells]
    rows = run.regions["time"] == time
    columns = {
        name: c[rows].astype(object if name == "region" else float)
        for name, c in run.regions.items()
    }
    memory = io.BytesIO()
    try:
        pyogrio.raw.write(
            memory,
            shapely.to_wkb(shapes),
            list(columns.values()),
            _distinct(columns),
            layer="regions",
            driver="GPKG",
            geometry_type="MultiPolygon",
            promote_to_multi=True,
            crs=projection.crs.to_wkt(),
        )
    except RuntimeError as error:
        raise OutputError(f"the regions cannot be written: {error}", file=run.folder) from error
    return memory.getvalue()


def _distinct(names: Iterable[str]) -> list[str]:
    """Return the names, with a number added to each that would clash in a GeoPackage.

    A GeoPackage ignores the case of column names, and reserves "fid" and "geom".
    """
    names = list(names)
    taken, used = {"fid", "geom"}, {name.casefold() for name in names}
    for k, name in enumerate(names):
        if name.casefold() in taken:
            others = (f"{name}_{number}" for number in itertools.count(2))
            names[k] = next(other for other in others if other.casefold() not in taken | used)
            log.warning(
                f'the column "{name}" is written as "{names[k]}", since a GeoPackage would take '
                "it for another of its columns"
            )
        taken.add(names[k].casefold())
    return names
