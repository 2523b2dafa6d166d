"""Groups, doubtful scales, geodatabases, GeoParquet, and the formats that are refused."""

import gzip
import json
import re
import zipfile

import maps
import netCDF4
import numpy as np
import pyogrio.raw
import pyproj
import pytest
import shapely
from arro3.core import Array, DataType, Table, list_array, struct_array
from arro3.io import write_parquet

from femal import InputError, Raster
from femal.readers.vectors import read_features

BOXES = [shapely.box(30, 0, 31, 1), shapely.box(31, 0, 33, 1)]


def features(path, layer=None, crs=None, attribute="name"):
    return read_features(path, layer, crs, attribute, "outline", lambda code, text: None)


def assert_boxes(found):
    assert found.names == [("Thiès",), ("b",)]
    assert shapely.bounds(found.shapes) == pytest.approx(shapely.bounds(BOXES))


def write(path, driver, **options):
    names = [np.array(["Thiès", "b"], object)]
    options |= {"driver": driver, "geometry_type": "Polygon", "crs": "EPSG:4326"}
    pyogrio.raw.write(path, shapely.to_wkb(BOXES), names, ["name"], **options)
    return path


def test_variables_in_groups(tmp_path):
    with netCDF4.Dataset(path := tmp_path / "imerg.HDF5", "w") as file:
        grid = file.createGroup("Grid")
        axes = {"time": [0, 86400], "lon": np.arange(28, 35), "lat": np.arange(-3, 2)}
        for name, values in axes.items():
            grid.createDimension(name, len(values))
            grid.createVariable(name, "f8", name)[:] = values
        grid["time"].setncatts(
            {"units": "seconds since 2022-01-01 00:00:00 UTC", "calendar": "julian"}
        )
        rain = np.add.outer(np.add.outer([0, 100], axes["lon"]), 10 * axes["lat"])
        inner = grid.createGroup("Intermediate")
        for group, name, sign in ((grid, "rain", 1), (grid, "error", 2), (inner, "error", 3)):
            group.createVariable(name, "f4", tuple(axes))[:] = sign * rain
    for name, factor in {
        "rain": 1,
        "/Grid/rain": 1,
        "Grid/error": 2,
        "Intermediate/error": 3,
    }.items():
        layers, _ = maps.at_points(Raster(path, variable=name), lon=[30, 31])
        assert layers.values == pytest.approx(factor * np.array([[20, 21], [120, 121]]))
        assert np.diff(layers.timing.times) == pytest.approx([1])
    with pytest.raises(InputError, match=r"Known: Grid/error, Grid/Intermediate/error$"):
        maps.at_points(Raster(path, variable="error"))


@pytest.mark.parametrize("offset", [0, 1000])
def test_a_scale_that_is_a_divisor_has_a_remedy(tmp_path, offset):
    stored = np.full((5, 5), 5000 + offset, "i2")
    path = maps.geotiff(tmp_path / "r.tif", stored, 28.5, 1.5, 1, scale=(10000, offset))
    layers, (warning,) = maps.at_points(Raster(path))
    remedy = re.search(r'use "(.*)"', warning)[1]
    assert eval(remedy, {"raw": layers.values[0]}) == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("name", "folder"), [("o.gdb.zip", "o.gdb/"), ("o.zip", "a/b c/o.gdb/"), ("o.gdb.zip", "")]
)
def test_a_zipped_geodatabase(tmp_path, name, folder):
    for layer in ("adm1", "adm2"):
        base = write(tmp_path / "o.gdb", "OpenFileGDB", layer=layer, append=layer == "adm2")
    with zipfile.ZipFile(path := tmp_path / name, "w") as archive:
        for part in base.iterdir():
            archive.write(part, folder + part.name)
    assert_boxes(features(path, "adm2"))
    with pytest.raises(InputError, match=r"domain\.layer; Known: adm1, adm2"):
        features(path)


@pytest.mark.parametrize(("name", "driver"), [("o.fgb", "FlatGeobuf"), ("o.kml", "KML")])
def test_other_outlines_that_gdal_reads(tmp_path, name, driver):
    path = write(tmp_path / name, driver, **({"SPATIAL_INDEX": "NO"} if "fgb" in name else {}))
    assert_boxes(features(path))
    for packed in ("o.zip", "o.kmz")[: 1 + (driver == "KML")]:
        with zipfile.ZipFile(tmp_path / packed, "w") as archive:
            archive.write(path, name)
        assert_boxes(features(tmp_path / packed))


def geoparquet(path, shapes, **about):
    geo = {"version": "1.1.0", "primary_column": "shape", "columns": {"shape": about}}
    names, codes = Array(["Thiès", "b"], DataType.string()), Array([7, None], DataType.int64())
    table = Table.from_pydict({"name": names, "code": codes, "shape": shapes})
    write_parquet(table, path, key_value_metadata={"geo": json.dumps(geo)} if about else None)
    return path


def test_geoparquet(tmp_path):
    path, wkb = tmp_path / "o.parquet", Array(shapely.to_wkb(BOXES).tolist(), DataType.binary())
    assert_boxes(found := features(geoparquet(path, wkb, encoding="WKB")))
    assert found.crs == pyproj.CRS("OGC:CRS84")
    assert found.attributes["code"] == ["7", ""]
    utm = pyproj.CRS(32736)
    assert features(geoparquet(path, wkb, encoding="WKB", crs=utm.to_json_dict())).crs == utm
    with pytest.raises(InputError, match="no coordinate system"):
        features(geoparquet(path, wkb, encoding="WKB", crs=None))
    x, y = map(Array, shapely.get_coordinates(BOXES).T.copy())
    points = struct_array([x, y], fields=[x.field.with_name("x"), y.field.with_name("y")])
    one_each = Array(np.int32([0, 1, 2]))
    rings = list_array(one_each, list_array(Array(np.int32([0, 5, 10])), points))
    assert_boxes(features(geoparquet(path, rings, encoding="polygon")))
    assert_boxes(features(geoparquet(path, list_array(one_each, rings), encoding="multipolygon")))
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(InputError, match="cut short"):
        features(path)
    geoparquet(path, wkb)
    with pytest.raises(InputError, match="no `geo` metadata"):
        features(path)


@pytest.mark.parametrize(
    ("name", "start", "cause"),
    [
        ("f.hdf", b"\x0e\x03\x13\x01", "HDF4"),
        ("f.rds", gzip.compress(b"X\n\0\0\0\3", mtime=0), "file of R's"),
        ("f.mdb", b"\0\1\0\0Standard Jet DB", "Access"),
        ("f.7z", b"7z\xbc\xaf\x27\x1c", "7-Zip"),
        ("f.tif.bz2", b"BZh9", "bzip2"),
        ("f.tif", b"<!DOCTYPE html><html>", "web page"),
        ("f.zarr/.zgroup", b'{"zarr_format": 2}', "Zarr"),
    ],
    ids=lambda given: given if isinstance(given, str) else "",
)
def test_formats_are_refused_by_name(tmp_path, name, start, cause):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_bytes(start + bytes(100 * ("zarr" not in name)))
    path = tmp_path / name.partition("/")[0]
    with pytest.raises(InputError, match=f"{cause}.* not read as a raster"):
        maps.at_points(Raster(path))
    with pytest.raises(InputError, match=f"{cause}.* not read as an outline"):
        features(path)
