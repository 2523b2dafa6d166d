import maps
import numpy as np
import pytest
import shapely
from support import run

import femal
from femal import stack

LAND = shapely.box(30, -2, 32, 0)


def sampled(tmp_path, field, land=LAND, end=1e-3, resolution=20, **output):
    domain = femal.Outline(maps.geojson(tmp_path / "o.geojson", {"a": land}), resolution=resolution)
    result = run(
        domain,
        end,
        fields={"f": field},
        parameters={"human_diffusion": 2000},
        output={"fields": ["f"], **output},
        folder=tmp_path / "out",
    )
    saved = femal.SavedRun(tmp_path / "out")
    return saved.field("f"), *maps.lon_lat(saved), result


def netcdf(path, lon, lat, values, times=None, order=("lat", "lon")):
    with stack.import_hdf5_user("netCDF4").Dataset(path, "w") as file:
        for name, axis in {
            "lon": lon,
            "lat": lat,
            **({} if times is None else {"time": times}),
        }.items():
            file.createDimension(name, len(axis))
            file.createVariable(name, "f8", name)[:] = axis
        if times is not None:
            file["time"].units = "days since 2020-01-01"
        variable = file.createVariable(
            "v", "i2", order if times is None else ("time", *order), fill_value=-32768
        )
        variable.scale_factor, variable.add_offset = 0.01, 100
        variable[:] = values
    return path


def test_scale_offset_and_reprojection(tmp_path):
    import pyproj

    east, north = np.meshgrid(1e5 * (np.arange(8) + 0.5), 1e7 + 2e5 - 1e5 * (np.arange(8) + 0.5))
    stored = ((east + 2 * (north - 1e7)) / 1e3).astype(np.int16)
    path = maps.geotiff(tmp_path / "r.tif", stored, 0, 1e7 + 2e5, 1e5, "EPSG:32736", scale=(0.5, 7))
    values, lon, lat, _ = sampled(tmp_path, femal.Raster(path))
    x, y = pyproj.Transformer.from_crs(4326, 32736, always_xy=True).transform(lon, lat)
    assert values == pytest.approx(7 + 0.5 * (x + 2 * (y - 1e7)) / 1e3, abs=1e-6)


@pytest.mark.parametrize("west", [-1, 179, -61])
@pytest.mark.parametrize(("step", "order"), [(1, ("lat", "lon")), (-1, ("lon", "lat"))])
def test_global_netcdf_from_0_to_360(tmp_path, west, step, order):
    lon, lat = np.arange(0.5, 360), np.arange(-89.5, 90)[::step]

    def truth(lon, lat):
        return 100 + 50 * np.sin(np.radians(lon)) + lat

    values = truth(*np.meshgrid(lon, lat, indexing="xy" if step == 1 else "ij"))
    values, lon, lat, result = sampled(
        tmp_path,
        femal.Raster(netcdf(tmp_path / "r.nc", lon, lat, values, order=order)),
        shapely.box(west, 3, west + 2, 5),
    )
    assert values == pytest.approx(truth(lon, lat), abs=0.01)
    assert not result.warnings


@pytest.mark.parametrize(("pixels", "resolution"), [(2400, 20), (240, 20), (120, 3)])
def test_a_spiky_population_keeps_its_total(tmp_path, pixels, resolution):
    random, size = np.random.default_rng(3), 2.4 / pixels
    density = np.ones((pixels, pixels), np.float32)
    density[tuple(random.integers(pixels // 6, 5 * pixels // 6, (2, 12)))] = pixels**2
    inner = density[pixels // 12 : -pixels // 12, pixels // 12 : -pixels // 12]
    path = maps.geotiff(tmp_path / "r.tif", density, 29.8, 0.2, size)
    domain = femal.Outline(maps.geojson(tmp_path / "o.geojson", {"a": LAND}), resolution=resolution)
    result = run(domain, 1e-6, parameters={"population": femal.Raster(path)}, initial={"humans": 1})
    assert result.summary["infected_people"][0] == pytest.approx(
        inner.mean(dtype=float) * maps.area(LAND), rel=0.01
    )


def test_a_raster_that_is_zero_beyond_the_border_keeps_its_total(tmp_path):
    path = maps.geotiff(
        tmp_path / "r.tif", np.pad(np.ones((2000, 2000), np.uint8), 200), 29.8, 0.2, 0.001
    )
    domain = femal.Outline(maps.geojson(tmp_path / "o.geojson", {"a": LAND}), resolution=25)
    result = run(domain, 1e-6, parameters={"population": femal.Raster(path)}, initial={"humans": 1})
    assert result.summary["infected_people"][0] == pytest.approx(maps.area(LAND), rel=0.01)


@pytest.mark.parametrize(("fill", "expected"), [(None, 5), (2, 2)])
def test_nodata_is_filled_and_reported(tmp_path, fill, expected):
    values = np.full((20, 20), 9, np.float32)
    values[:, :5], values[:, 5:10] = -1, 5
    path = maps.geotiff(tmp_path / "r.tif", values, 30, 0, 0.1, nodata=-1)
    values, lon, _, result = sampled(tmp_path, femal.Raster(path, fill=fill), resolution=5)
    assert values[lon < 30.4] == pytest.approx(expected)
    assert values[lon > 31.2] == pytest.approx(9)
    assert float(result.warnings[0].split()[1].rstrip("%")) == pytest.approx(25, abs=0.5)


@pytest.mark.parametrize(
    ("west", "value", "bands", "crs", "cause"),
    [
        (31.5, 1, 1, 4326, "lies beyond .* x 31.5 to 33.5 .* domain's is x 30 to 32"),
        (30, -9999, 1, 4326, "add nodata = -9999"),
        (30, np.nan, 1, 4326, "no data"),
        (30, 1, 3, 4326, "choose a `band`"),
        (30, 1, 1, None, "no coordinate system"),
    ],
)
def test_bad_rasters(tmp_path, west, value, bands, crs, cause):
    path = maps.geotiff(
        tmp_path / "r.tif", np.full((bands, 20, 20), value, np.float32), west, 0, 0.1, crs
    )
    with pytest.raises(femal.InputError, match=f"fields.f: .*{cause}"):
        sampled(tmp_path, femal.Raster(path))


def test_twelve_bands_are_mid_month_values(tmp_path):
    path = maps.geotiff(
        tmp_path / "r.tif", np.arange(1, 13.0)[:, None, None] * np.ones((4, 4)), 30, 0, 0.5
    )
    sampled(tmp_path, femal.Raster(path, monthly=True), end=410, times=[15.5, 349.5])
    saved = femal.SavedRun(tmp_path / "out")
    assert [saved.field("f", t).mean() for t in saved.times] == pytest.approx([6.5, 1, 12, 2])


def test_a_time_axis(tmp_path):
    values = np.array([0, 10, 40.0])[:, None, None] * np.ones((4, 4))
    path = netcdf(
        tmp_path / "r.nc", np.arange(29.5, 33), np.arange(-2.5, 1), values, times=[0, 10, 20]
    )
    values, *_, result = sampled(tmp_path, femal.Raster(path), end=15)
    assert values == pytest.approx(25)
    assert not result.warnings
