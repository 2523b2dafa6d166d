"""Packing, missing data, coordinate systems and damaged files."""

import gzip

import maps
import numpy as np
import pyproj
import pytest

from femal import InputError, Raster


def holed(value, mark, dtype, count=13):
    """A row of marks through the middle, where the points are."""
    values = np.full((13, 13), value, dtype)
    values[6, 6 - count // 2 : 7 + count // 2] = mark
    return values


def picture(path, values, **profile):
    return maps.geotiff(path / "r.tif", values, 29.375, 0.625, 0.25, **profile)


def read(path, **options):
    layers, warnings = maps.at_points(Raster(path, **options))
    return layers.values[0], " ".join(warnings)


TENTH = {"scale_factor": np.float32(0.1)}


@pytest.mark.parametrize(
    ("value", "mark", "dtype", "about", "nodata", "expected"),
    [
        (250, -5, "i2", {**TENTH, "_FillValue": -5}, None, 25),
        (250, -5, "i2", {**TENTH, "missing_value": np.int16([-4, -5])}, None, 25),
        (250, -9999, "i2", {**TENTH, "missing_value": -999.9}, None, 25),
        (25, 1e20, "f4", {"missing_value": 1e20}, None, 25),
        (25, -99.9, "f4", {"missing_value": "-99.9"}, None, 25),
        (250, 700, "i2", {**TENTH, "valid_range": np.int16([0, 500])}, None, 25),
        (250, 700, "i2", {**TENTH, "valid_range": np.float32([0, 50])}, None, 25),
        (250, 7000, "i2", {**TENTH, "valid_range": [0.0, 5000.0]}, None, 25),
        (250, -1, "i2", {**TENTH, "valid_min": np.int16(0)}, None, 25),
        (0.1, 7, "f4", {"valid_max": 0.1}, None, 0.1),
        (-6, -1, "i1", {**TENTH, "_Unsigned": "true", "_FillValue": -1}, None, 25),
        (-6, -2, "i1", {"_Unsigned": "true", "valid_range": np.int8([0, -5])}, None, 250),
        (25, -32767, "i2", {}, None, 25),
        (25, np.inf, "f4", {}, None, 25),
        (250, -9999, "i2", TENTH, -9999, 25),
        (250, -9999, "i2", TENTH, -999.9, 25),
        (250, -9990, "i2", TENTH, -999, 25),
        (250, -999, "i2", TENTH, [-999, 5], 25),
    ],
)
def test_packing_and_nodata(tmp_path, value, mark, dtype, about, nodata, expected):
    path = maps.netcdf(tmp_path / "r.nc", holed(value, mark, dtype), about=about | {"units": "K"})
    layers, warnings = maps.at_points(Raster(path, nodata=nodata, fill=7), lat=[-1, -0.25, -0.25])
    assert layers.values[0] == pytest.approx([7, expected, expected])
    assert (layers.unit, layers.filled) == ("K", pytest.approx(1 / 3))
    assert len(warnings) == 1


def test_nodata_does_not_hide_real_data_that_is_stored_as_the_same_number(tmp_path):
    stored = np.tile(np.arange(-6, 7, dtype="i2"), (13, 1))
    stored[0] = -10000
    path = maps.netcdf(tmp_path / "r.nc", stored, about={"scale_factor": 0.01, "add_offset": 100})
    assert read(path, nodata=0) == (pytest.approx([99.98, 100, 100.02]), "")


@pytest.mark.parametrize(
    ("value", "mark", "dtype", "scale"),
    [
        (100, 65535, "u2", None),
        (100, 32767, "i2", None),
        (29815, 32767, "i2", (0.01, 0)),
        (100, 32766, "i2", None),
        (100, -2147483648, "i4", None),
        (100, -9999.9, "f4", None),
        (100, -999, "f4", None),
        (100, 9999, "f4", None),
        (100, 1e20, "f4", None),
        (100, -3.402823e38, "f4", None),
        (100, -3276.8, "f4", None),
        (100, -9999, "i2", (0.02, 273)),
    ],
)
def test_undeclared_nodata_is_refused_with_a_remedy_that_works(tmp_path, value, mark, dtype, scale):
    path = picture(tmp_path, holed(value, mark, dtype), scale=scale)
    with pytest.raises(InputError, match="add nodata = ") as refusal:
        maps.at_points(Raster(path), lon=[30, 31, 32])
    remedy = float(str(refusal.value).split("add nodata = ")[1].split(",")[0])
    assert remedy == pytest.approx(mark)
    values = maps.at_points(Raster(path, nodata=remedy), lat=[-1, 0, 0])[0].values
    assert values == pytest.approx(value * scale[0] + scale[1] if scale else value)


def test_real_data_is_not_refused(tmp_path):
    for value, real, dtype in [(200, 255, "u1"), (0, 255, "u1"), (90, 0, "u2"), (-900, -999, "i2")]:
        stored = holed(value, real, dtype)
        for path in (picture(tmp_path, stored), maps.netcdf(tmp_path / "r.nc", stored)):
            assert read(path) == (pytest.approx(real), "")
    values, warning = read(picture(tmp_path, holed(50, 255, "u1")))
    assert values == pytest.approx(255)
    assert "may be a mark" in warning
    assert read(picture(tmp_path, holed(5, 9999, "i2")), nodata=[]) == (pytest.approx(9999), "")
    # No rain, packed as ERA5 packs it.
    about = {"scale_factor": 1e-6, "add_offset": 0.032768}
    dry = maps.netcdf(tmp_path / "r.nc", holed(3000, -32768, "i2"), about=about)
    assert read(dry) == (pytest.approx(0, abs=1e-8), "")


def test_a_mark_outside_the_domain_does_no_harm(tmp_path):
    path = picture(tmp_path, holed(100, 65535, "u2", 1))
    assert maps.at_points(Raster(path), lon=[30, 32])[0].values == pytest.approx(100)


UTM = pyproj.CRS(32736)
CF = {name: value for name, value in UTM.to_cf().items() if name != "crs_wkt"}


@pytest.mark.parametrize(
    ("units", "metres", "mapping", "named"),
    [
        ("m", 1, CF, "crs"),
        ("km", 1e3, CF | {"false_easting": 500, "false_northing": 10_000}, "crs"),
        ("kilometre", 1e3, CF, "crs"),
        ("ft", 0.3048, CF | {"false_easting": 5e5 / 0.3048, "false_northing": 1e7 / 0.3048}, "crs"),
        ("km", 1e3, {"crs_wkt": UTM.to_wkt()}, "wgs84: lat lon crs: x y"),
        ("100 m", 100, {"spatial_ref": UTM.to_wkt("WKT1_GDAL")}, "crs: x y"),
        ("m", 1, {"spatial_ref": UTM.to_wkt()}, ""),
    ],
)
def test_grid_mappings_and_units(tmp_path, units, metres, mapping, named):
    x, y = np.linspace(0, 5e5, 6), np.linspace(9.7e6, 1.01e7, 5)
    axes = {"y": (y / metres, {"units": units}), "x": (x / metres, {"units": units})}
    path = maps.netcdf(
        tmp_path / "r.nc",
        x + 2 * y[:, None],
        axes,
        {"grid_mapping": named},
        {"crs": (0, mapping, ())},
    )
    east, north = pyproj.Proj(UTM)(np.array([30.5, 31, 31.5]), -np.ones(3))
    assert read(path)[0] == pytest.approx(east + 2 * north, abs=1)


def test_a_rotated_pole_is_followed_and_never_guessed(tmp_path):
    values = np.tile(np.linspace(-3, 3, 7), (7, 1))
    axes = dict.fromkeys(("rlat", "rlon"), (np.linspace(-3, 3, 7), {"units": "degrees"}))
    pole = {
        "grid_mapping_name": "rotated_latitude_longitude",
        "grid_north_pole_latitude": 90.0,
        "grid_north_pole_longitude": -149.0,
    }
    about = {"grid_mapping": "pole"}
    path = maps.netcdf(tmp_path / "r.nc", values, axes, about, {"pole": (0, pole, ())})
    assert read(path)[0] == pytest.approx([-0.5, 0, 0.5], abs=1e-6)
    with pytest.raises(InputError, match=r'"pole" is missing .* `crs`'):
        read(maps.netcdf(path, values, axes, about))
    bare = {"lat": (np.linspace(-3, 3, 7), {}), "lon": (np.linspace(28, 34, 7), {})}
    with pytest.raises(InputError, match='"pole" is missing'):
        read(maps.netcdf(path, values, bare, about))
    assert read(path, crs="EPSG:4326")[0] == pytest.approx([-0.5, 0, 0.5], abs=1e-6)
    assert "degrees east and north" in read(maps.netcdf(path, values, about=about))[1]


@pytest.mark.parametrize("form", ["CLASSIC", "64BIT_OFFSET", "64BIT_DATA"])
@pytest.mark.parametrize("unlimited", [None, "time", "lat"])
def test_truncated_netcdf3(tmp_path, form, unlimited):
    axes = {} if unlimited == "lat" else {"time": ([0.0, 9, 20], {"units": "days"})}
    values = np.full((3, 5, 5)[not axes :], 7, "i2")
    path = maps.netcdf(tmp_path / "r.nc", values, axes, form=f"NETCDF3_{form}", unlimited=unlimited)
    assert read(path)[0] == pytest.approx(7)
    whole = path.read_bytes()
    for kept in (whole.rindex(b"\0\7") + 1, len(whole) - 60, 50):
        path.write_bytes(whole[:kept])
        with pytest.raises(InputError, match="is truncated"):
            read(path)


def test_gzip(tmp_path):
    values = np.full((13, 13), 5, "f4")
    for path in (
        picture(tmp_path, values),
        maps.netcdf(tmp_path / "3.nc", values, form="NETCDF3_CLASSIC"),
        maps.netcdf(tmp_path / "4.nc", values),
    ):
        zipped, data = tmp_path / f"{path.name}.gz", gzip.compress(path.read_bytes())
        zipped.write_bytes(data)
        assert read(zipped) == (pytest.approx(5), "")
        for broken, fault in ((data[:-3], "truncated"), (data[:-8] + bytes(8), "damaged")):
            zipped.write_bytes(broken)
            with pytest.raises(InputError, match=f"gz: this gzip file is {fault}"):
                read(zipped)
