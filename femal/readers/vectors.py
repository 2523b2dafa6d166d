"""Reading polygons from GeoJSON, a Shapefile, a GeoPackage and the like."""

import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pyogrio
import pyproj
import shapely

from femal.errors import InputError, Warn, listed, suggestion
from femal.geography.projection import Array, Projection, read_crs, to_degrees
from femal.readers.geoparquet import is_parquet, read_geoparquet
from femal.readers.map_formats import why_unread
from femal.readers.shapefiles import Shapefile
from femal.readers.text import plain

_NO_SYSTEM = (
    'it has no coordinate system, since {}; give domain.crs, such as "EPSG:4326" for degrees'
)


@dataclass(frozen=True)
class Features:
    shapes: Any  # an array of polygons and multipolygons, as the file has them
    names: list[tuple[str, ...]] | None  # each feature's values of the attributes in `naming`
    crs: pyproj.CRS
    naming: tuple[str, ...] = ()
    attributes: dict[str, list[str]] = field(default_factory=dict)  # as text; blank if missing
    measures: frozenset[str] = frozenset()  # the attributes that hold non-integer numbers

    def degrees(self) -> tuple[Array, Array]:
        lon, lat = to_degrees(self.crs, *shapely.get_coordinates(self.shapes).T)
        if not np.isfinite(lon + lat).all():
            raise InputError(
                f"its coordinates do not fit its system, {self.crs.name}", "domain.outline"
            )
        return lon, lat

    def projected(self, projection: Projection, key: str, warn: Warn) -> Any:
        """Return valid shapes in km. Long edges are divided first, since projection bends them."""
        shapes, longest = self.shapes, 10 / (self.crs.axis_info[0].unit_conversion_factor / 1000)
        if self.crs.is_geographic:
            middle = projection.to_other(self.crs, np.zeros(1), np.zeros(1))[0][0]
            shapes, longest = np.array([_unwrapped(shape, middle) for shape in shapes]), 0.1
        if invalid := int((~shapely.is_valid(shapely.get_parts(shapes))).sum()):
            warn(
                "outline-repaired",
                f"{key}: {invalid} invalid polygons, such as rings that cross themselves, were "
                "repaired",
            )
        # Repair comes first: dividing the edges of a crossed ring would drop one of its loops.
        shapes = shapely.segmentize(_valid(shapes), longest)
        shapes = shapely.transform(
            shapes, lambda xy: np.column_stack(projection.from_other(self.crs, *xy.T))
        )
        # A shape on the far side of the globe cannot be projected, and is left empty.
        shapes[~np.isfinite(shapely.area(shapes))] = shapely.Polygon()
        return _valid(shapes)


def read_features(
    path: Path,
    layer: str | None,
    crs: str | None,
    attribute: str | Sequence[str] | None,
    key: str,
    warn: Warn,
) -> Features:
    """Read a file's polygons. `key` is "outline" or "holes", and `crs` overrides the file's own."""
    with _reading(path, f"domain.{key}"):
        if is_parquet(path):
            drawn, declared, columns = read_geoparquet(path, layer, warn)
        else:
            drawn, declared, columns = _read_by_gdal(path, layer, crs, attribute is not None, key)
        if not (crs or declared):
            raise InputError(_NO_SYSTEM.format("it declares none"))
        shapes = np.array([_polygons(shape) for shape in drawn], object)
        kept = ~shapely.is_empty(shapes)
        if not kept.any():
            raise InputError("it holds no polygons")
        if not kept.all():
            warn(
                "features-dropped",
                f"domain.{key}: {(~kept).sum()} features of {path.name} are not polygons, and "
                "were dropped (0 km²)",
            )
        system = read_crs(crs or declared, "domain.crs")
        if system.is_geographic:
            _refuse_non_degrees(shapely.total_bounds(shapes[kept]))
        if attribute is None:
            return Features(shapes[kept], None, system)
        held = {name: column[kept] for name, column in columns.items()}
        texts = {name: [_text(v) for v in column.tolist()] for name, column in held.items()}
        wanted = [attribute] if isinstance(attribute, str) else attribute
        naming = tuple(_attribute(name, list(texts)) for name in wanted)
        measures = [n for n, c in held.items() if c.dtype.kind == "f" and (c % 1 > 0).any()]
        names = _names([texts[name] for name in naming])
        return Features(shapes[kept], names, system, naming, texts, frozenset(measures))


def _read_by_gdal(
    path: Path, layer: str | None, crs: str | None, needs_attributes: bool, key: str
) -> tuple[Any, str | None, dict[str, Any]]:
    """Return a layer's shapes, the coordinate system that it declares, and its attributes."""
    source, member = _source(path, layer, key)
    if member and layer in (member.stem, member.name, str(member)):
        chosen, layer = layer, None
    else:
        chosen = None
    recode = _check_shapefile(path, member, layer, needs_attributes)
    layers = _polygon_layers(source)
    if not layers:
        raise InputError("it holds no polygons")
    layer = chosen if chosen in layers else layer
    if layer not in layers and (layer or len(layers) > 1):
        raise InputError(
            f"choose one of its layers with {_layer_key(key)}; {suggestion(layer or '', layers)}"
        )
    about, _, geometry, columns = pyogrio.raw.read(
        source, layer=layer or layers[0], force_2d=True, encoding="ISO-8859-1" if recode else None
    )
    if recode:
        about["fields"] = _as_utf8(about["fields"])
        columns = [_as_utf8(c) if c.dtype == object else c for c in columns]
    if not (crs or about["crs"]) and source.lower().endswith(".shp"):
        raise InputError(_NO_SYSTEM.format("its .prj file is missing"))
    attributes = dict(zip(map(str, about["fields"]), columns, strict=True))
    return shapely.from_wkb(geometry, on_invalid="fix"), about["crs"], attributes


def _polygon_layers(source: str) -> list[str]:
    return [
        name
        for name, kind in pyogrio.list_layers(source)
        if kind and not ("Point" in kind or "Line" in kind)
    ]


@contextmanager
def _reading(path: Path, key: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError as error:
        raise InputError(f"{path}: {error.cause}", error.key or key) from error
    except (
        RuntimeError,
        OSError,
        ValueError,
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        shapely.errors.ShapelyError,
    ) as error:
        cause = why_unread(path, as_raster=False) or (
            "cannot be read as GeoJSON, a Shapefile, a GeoPackage or another file of polygons. If "
            f"it is one, is it cut short or damaged? If not, export it as a GeoPackage ({error})"
        )
        raise InputError(f"{path}: {cause}", key) from error


def _layer_key(key: str) -> str:
    return "domain.layer" if key == "outline" else "domain.holes_layer"


def _source(path: Path, layer: str | None, key: str) -> tuple[str, Path | None]:
    """Return the path for GDAL to open, and the chosen member if the file is a zip archive."""
    if path.suffix.lower() != ".zip":
        return str(path), None
    with zipfile.ZipFile(path) as archive:
        names = [n for n in archive.namelist() if "__MACOSX" not in n and Path(n).name[:2] != "._"]
        sure = [Path(n) for n in names if n.lower().endswith((".shp", ".gpkg", ".geojson"))]
        held = sure + [Path(n) for n in names if _is_geojson(archive, n)]
    bases = _geodatabases(names)
    others = bases + [Path(n) for n in names if n.lower().endswith((".kml", ".fgb", ".topojson"))]
    if bases == [Path()] and not held and path.name.lower().endswith(".gdb.zip"):
        return f"/vsizip/{path}", None
    others = [member for member in others if member.name]
    if not held + others:
        raise InputError(
            "it holds no Shapefile, GeoPackage, GeoJSON file or .gdb folder, but "
            f"{listed(names, 5) or 'nothing'}; unzip it, and name the file of polygons"
        )
    named = [m for m in held + others if layer in (m.stem, m.name, str(m))]
    if layer and not named:
        named = [b for b in bases if b.name and layer in _polygon_layers(f"/vsizip/{path}/{b}")]
    chosen = [member for member in named if member in sure] or named or sure or held or others
    held += others
    if len(chosen) != 1:
        stems = [member.stem for member in held]
        known = stems if len(set(stems)) == len(stems) else map(str, held)
        raise InputError(
            f"choose one of its layers with {_layer_key(key)}; {suggestion(layer or '', known)}"
        )
    return f"/vsizip/{path}/{chosen[0]}", chosen[0]


def _geodatabases(names: list[str]) -> list[Path]:
    """Return the folders of an archive that are geodatabases. It need not list its folders."""
    tables = [Path(name.replace("\\", "/")) for name in names if name.lower().endswith(".gdbtable")]
    folders = {table.parent for table in tables}
    return sorted(f for f in folders if f.suffix.lower() == ".gdb" or not f.name)


def _is_geojson(archive: zipfile.ZipFile, name: str) -> bool:
    """Whether an archive's member is a .json file of shapes, and not just of metadata."""
    if not name.lower().endswith(".json"):
        return False
    with archive.open(name) as file:
        head = file.read(100_000)
    return bool(re.search(rb'"type"\s*:\s*"(Feature(Collection)?|(Multi)?Polygon|Topology)"', head))


def _check_shapefile(
    path: Path, member: Path | None, layer: str | None, needs_attributes: bool
) -> bool:
    """Refuse a damaged Shapefile, and return whether its text is undeclared UTF-8."""
    with ExitStack() as files:
        if member and member.suffix.lower() == ".shp":
            archive = files.enter_context(zipfile.ZipFile(path))
            inner = f"{member.parent.as_posix()}/" if member.parent.name else ""
            shapefile = Shapefile(zipfile.Path(archive, inner), member.stem)
        elif path.suffix.lower() in (".shp", ".shx", ".dbf"):
            shapefile = Shapefile(path.parent, path.stem)
        elif path.is_dir():
            stems = [file.stem for file in path.iterdir() if file.suffix.lower() == ".shp"]
            shapefile = Shapefile(path, layer or (stems[0] if len(stems) == 1 else ""))
        else:
            return False
        shapefile.refuse_damage(needs_attributes)
        return shapefile.is_undeclared_utf8()


def _as_utf8(texts: Any) -> Any:
    """Decode as UTF-8 the strings that were read as Latin-1."""
    return np.array(
        [t.encode("latin-1").decode(errors="replace") if isinstance(t, str) else t for t in texts],
        object,
    )


def _valid(shapes: Any) -> Any:
    return shapely.make_valid(shapes, method="structure", keep_collapsed=False)


def _polygons(shape: Any) -> Any:
    parts = shapely.get_parts(shapely.get_parts(shape))
    return shapely.MultiPolygon(
        list(parts[shapely.get_type_id(parts) == shapely.GeometryType.POLYGON])
    )


def _attribute(wanted: str, known: list[str]) -> str:
    if wanted in known:
        return wanted
    matches = [name for name in known if plain(name) == plain(wanted)]
    if not matches:
        raise InputError(
            f'it has no attribute "{wanted}"; {suggestion(wanted, known)}', "domain.regions"
        )
    return matches[0]


def _text(value: Any) -> str:
    if isinstance(value, float):
        return "" if value != value else str(int(value) if value % 1 == 0 else value)
    return "" if value is None else str(value).strip()


def _names(columns: list[list[str]]) -> list[tuple[str, ...]]:
    """Return each feature's name as a tuple. Unnamed features are numbered, to stay distinct."""
    return [
        (*(part or "unnamed" for part in above), own or f"unnamed {k + 1}")
        for k, (*above, own) in enumerate(zip(*columns, strict=True))
    ]


def _refuse_non_degrees(bounds: Array) -> None:
    east, north = np.abs(bounds.reshape(2, 2)).max(axis=0)
    if east > 360 or north > 180:
        raise InputError(
            f"its coordinates reach {max(east, north):.6g}, so they are not degrees; give its "
            "system as domain.crs"
        )
    if north > 90:
        raise InputError(f"its latitudes reach {north:.4g}; are latitude and longitude swapped?")


def _unwrapped(shape: Any, middle: float) -> Any:
    """Remove the jump in longitude from a shape that crosses the antimeridian.

    Longitudes are brought within 180° of `middle`. A shape that spans less than 180° is left alone,
    since wrapping could tear it in two.
    """
    if np.ptp(shapely.bounds(shape)[::2]) < 180:
        return shape
    return shapely.transform(
        shape,
        lambda xy: np.column_stack([(xy[:, 0] - middle + 180) % 360 + middle - 180, xy[:, 1]]),
    )
