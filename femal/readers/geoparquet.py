"""The shapes and attributes of a GeoParquet file, which pyogrio's own GDAL cannot read."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from femal.errors import InputError, Warn, suggestion

# The specification's coordinate system for a column that has no `crs` entry.
_DEFAULT_SYSTEM = "OGC:CRS84"


def is_parquet(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(4) == b"PAR1"


def read_geoparquet(
    path: Path, layer: str | None, warn: Warn
) -> tuple[Any, str | None, dict[str, Any]]:
    """Return the shapes, their coordinate system and the attributes.

    `layer` names a column of shapes other than the primary one.
    """
    from arro3.core import DataType
    from arro3.io import read_parquet

    with path.open("rb") as file:
        file.seek(-4, os.SEEK_END)
        if file.read() != b"PAR1":
            raise InputError("this Parquet file is cut short; download or copy it again")
    try:
        table = read_parquet(path).read_all()
    except (KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:  # a panic in arro3's Rust is no `Exception`
        raise InputError(f"cannot be read as Parquet; is it damaged? ({error})") from error
    geo = json.loads(table.schema.metadata.get(b"geo", b"{}"))
    described = {n: c for n, c in geo.get("columns", {}).items() if n in table.column_names}
    if not described:
        raise InputError(
            "it is a Parquet table with no `geo` metadata to say which column holds shapes; save "
            "it as GeoParquet 1 or as a GeoPackage, with GeoPandas or QGIS"
        )
    name = layer or geo.get("primary_column", "")
    if name not in described:
        raise InputError(f'it has no column of shapes "{name}"; {suggestion(name, described)}')
    about = described[name]
    if about.get("edges", "planar") != "planar":
        warn(
            "outline-repaired",
            f"{path.name}: its edges are arcs of great circles, but were taken as straight in "
            "longitude and latitude, which matters only if they are long",
        )
    system = about.get("crs", _DEFAULT_SYSTEM)
    attributes = {}
    for own, column in zip(table.column_names, table.columns, strict=True):
        if DataType.is_floating(column.type) or DataType.is_decimal(column.type):
            attributes[own] = np.array(column.to_pylist(), float)
        elif own not in described and not DataType.is_nested(column.type):
            # Dates become text, since one with a time zone may not convert to Python's.
            plain = column.cast(DataType.string()) if DataType.is_temporal(column.type) else column
            attributes[own] = np.array([*map(_unencoded, plain.to_pylist())], object)
    shapes = _decoded(table[name].to_pylist(), str(about.get("encoding", "WKB")).lower())
    return shapes, json.dumps(system) if isinstance(system, dict) else system, attributes


def _unencoded(value: Any) -> Any:
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def _decoded(cells: Any, encoding: str) -> Any:
    if encoding == "wkb":
        return shapely.force_2d(shapely.from_wkb(cells, on_invalid="fix"))
    if encoding not in ("polygon", "multipolygon"):
        raise InputError(f'it holds no polygons, since its shapes are encoded as "{encoding}"')
    if encoding == "polygon":
        cells = [[rings] for rings in cells]
    shapes = [shapely.MultiPolygon([_polygon(r) for r in parts or () if r]) for parts in cells]
    return np.array(shapes, object)


def _polygon(rings: list[list[dict[str, float]]]) -> Any:
    shell, *holes = ([(point["x"], point["y"]) for point in ring] for ring in rings)
    return shapely.Polygon(shell, holes)
