"""Naming the format of a raster or an outline that could not be read, and how to convert it."""

from dataclasses import dataclass
from pathlib import Path

_UNPACK = "unpack it, and name what it holds"
_TO_GEOPACKAGE = "open it in QGIS, and export it as a GeoPackage"


@dataclass(frozen=True)
class _Format:
    name: str
    suffixes: tuple[str, ...]
    starts: tuple[bytes, ...] = ()
    # The remedy if it is given as a raster, or as an outline. None means that it is read as that,
    # so that the fault lies in the file.
    raster: str | None = "it holds shapes and not pixels, so convert it with gdal_rasterize"
    outline: str | None = "it holds pixels and not polygons, so trace it with gdal_polygonize"


_ZARR = _Format(
    "a Zarr store",
    (".zarr", ".zarr.zip"),
    raster="save it as NetCDF, with xarray.open_zarr(store).to_netcdf(file) in Python",
)
_FORMATS = (
    _ZARR,
    _Format(
        "an HDF4 file",
        (".hdf4", ".h4", ".he4"),
        (b"\x0e\x03\x13\x01",),
        raster="export the layer that you want as a GeoTIFF, with QGIS or gdal_translate",
    ),
    _Format(
        "a file of R's",
        (".rds", ".rdata", ".rda"),
        (b"RDX2\n", b"RDX3\n", b"X\n\0\0\0"),
        raster='load it in R, and save it with terra::writeRaster(x, "map.tif")',
        outline='load it in R, and save it with sf::st_write(sf::st_as_sf(x), "outline.gpkg")',
    ),
    _Format(
        "an Access database, or personal geodatabase",
        (".mdb", ".accdb"),
        (b"\0\1\0\0Standard ",),
        raster="export the raster as a GeoTIFF, with ArcGIS",
        outline=_TO_GEOPACKAGE,
    ),
    _Format(
        "a GIS project or style, which only points to data",
        (".qgz", ".qgs", ".qml", ".qlr", ".mxd", ".aprx", ".lyr", ".lyrx"),
        raster="open it, and export the layer as a GeoTIFF",
        outline="open it, and export the layer as a GeoPackage",
    ),
    _Format(
        "an Arrow (Feather) file",
        (".arrow", ".feather"),
        (b"ARROW1",),
        outline="save it as GeoParquet, with geopandas.read_feather(file).to_parquet(other)",
    ),
    _Format(
        "a BUFR file of observations",
        (".bufr",),
        (b"BUFR",),
        raster="save its values as a CSV file, and give that as `points`",
    ),
    _Format(
        "a web page",
        (),
        (b"<!doctype html", b"<!DOCTYPE html", b"<!DOCTYPE HTML", b"<html"),
        *["the download may have needed a login, so download the file again"] * 2,
    ),
    _Format("a Parquet file", (".parquet", ".geoparquet"), (b"PAR1",), outline=None),
    _Format("a KML file", (".kml", ".kmz"), outline=None),
    _Format("a geodatabase", (".gdb", ".gdb.zip"), (), "export its raster as a GeoTIFF", None),
    _Format("a Shapefile", (".shp",), (b"\0\0\x27\x0a",), outline=None),
    _Format("a FlatGeobuf file", (".fgb",), (b"fgb\3",), outline=None),
    _Format("a GeoJSON or TopoJSON file", (".geojson", ".topojson"), outline=None),
    _Format("a TIFF file", (".tif", ".tiff"), (b"II*\0", b"MM\0*", b"II+\0"), raster=None),
    _Format("a NetCDF or HDF5 file", (".nc", ".nc4"), (b"CDF", b"\x89HDF"), raster=None),
    _Format("a GRIB file", (".grib", ".grib2", ".grb", ".grb2"), (b"GRIB",), raster=None),
    _Format("a zip archive", (), (b"PK",), "unzip it, and name what it holds", None),
    _Format("a tar archive", (".tar", ".tgz", ".tar.gz"), (), _UNPACK, _UNPACK),
    _Format("a gzip file", (), (b"\x1f\x8b",), None, _UNPACK),
    _Format("a 7-Zip archive", (".7z",), (b"7z\xbc\xaf",), _UNPACK, _UNPACK),
    _Format("a RAR archive", (".rar",), (b"Rar!",), _UNPACK, _UNPACK),
    _Format("a bzip2 file", (".bz2",), (b"BZh",), _UNPACK, _UNPACK),
    _Format("an xz file", (".xz",), (b"\xfd7zXZ",), _UNPACK, _UNPACK),
    _Format("a Zstandard file", (".zst",), (b"\x28\xb5\x2f\xfd",), _UNPACK, _UNPACK),
    _Format("a compressed (.Z) file", (".z",), (b"\x1f\x9d",), _UNPACK, _UNPACK),
)
# These wrap other formats, so a file's name says more than its first bytes do.
_WRAPPERS = (b"PK", b"\x1f\x8b", b"BZh", b"\xfd7zXZ")


def why_unread(path: Path, as_raster: bool) -> str | None:
    """Return the refusal of a file's format, or None if that format is read or is unknown."""
    found = _format_of(path)
    if found is None or (remedy := found.raster if as_raster else found.outline) is None:
        return None
    role = "a raster" if as_raster else "an outline"
    return f"it is {found.name}, which femal does not read as {role}; {remedy}"


def _format_of(path: Path) -> _Format | None:
    by_name = next((f for f in _FORMATS if path.name.lower().endswith(f.suffixes)), None)
    if path.is_dir():
        marks = (".zgroup", ".zarray", ".zmetadata", "zarr.json")
        return _ZARR if any((path / mark).exists() for mark in marks) else by_name
    try:
        with path.open("rb") as file:
            start = file.read(16)
    except OSError:
        return None
    by_start = next((f for f in _FORMATS if start.startswith(f.starts)), None)
    # A name such as rain.tif does not outweigh the bytes of an archive, but gadm.rds does.
    if start.startswith(_WRAPPERS) and by_name and by_name.raster:
        return by_name
    return by_start or by_name
