"""Where the layers of rasters lie in time. Layer k holds k throughout."""

import gzip
import os
import resource
from datetime import date, datetime

import maps
import numpy as np
import pytest

from femal import InputError, Raster
from femal.readers.grids.names import stamps_in
from femal.readers.grids.times import middles

STARTS = np.cumsum([0, *[31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31] * 2], dtype=float)
MIDDLES = (STARTS[1:] + STARTS[:-1]) / 2
DAYS = {"units": "days since 2022-01-01"}
FRENCH = "janv févr mars avr mai juin juil août sept oct nov déc".split()  # noqa: SIM905
JULY_FIRST = np.roll(np.arange(1, 13), 6)


def layers(values):
    return np.array(values, "f4")[..., None, None] * np.ones((4, 4), "f4")


def picture(path, values):
    return maps.geotiff(path, layers(values), 29, 1, 1)


def at(raster, times, start=date(2022, 1, 1), **options):
    field = maps.at_points(Raster(raster, **options), start=start)[0].coefficient()
    return [field.at(t).mean() for t in times]


@pytest.mark.parametrize(
    ("name", "times", "about", "expected"),
    [
        ("time", [20220115, 20220215, 20220315], {}, MIDDLES[:3]),
        ("date", [20220101, 20220201, 20220401], {}, MIDDLES[[0, 1, 3]]),
        ("time", [20220131, 20220201, 20220202], {"units": "YYYYMMDD"}, [30, 31, 32]),
        ("time", [202212, 202301, 202302], {}, MIDDLES[11:14]),
        ("time", [20220101.5, 20220102.25], {"units": "day as %Y%m%d.%f"}, [0.5, 1.25]),
        ("year", [2022, 2023], {}, [182.5, 547.5]),
        ("time", [0.5, 1.5], {"units": "months since 2022-01-01", "calendar": "360"}, MIDDLES[:2]),
        ("time", ["2022-02", "2022-01"], {}, MIDDLES[[1, 0]]),
        ("month", JULY_FIRST, {}, 365 + MIDDLES[JULY_FIRST - 1]),
        ("mois", FRENCH[::-1], {}, MIDDLES[11::-1]),
    ],
)
def test_time_axes(tmp_path, name, times, about, expected):
    path = maps.netcdf(tmp_path / "r.nc", layers(range(len(times))), {name: (times, about)})
    assert at(path, expected) == pytest.approx(range(len(times)))


@pytest.mark.parametrize(
    ("edges", "calendar", "expected"),
    [
        (STARTS, "noleap", MIDDLES),
        (30.0 * np.arange(25), "360_day", MIDDLES),
        (STARTS[::3], "standard", (STARTS[3::3] + STARTS[:-3:3]) / 2),
        (np.arange(4.0), "standard", [0.5, 1.5, 2.5]),
    ],
)
def test_layers_stamped_at_the_end_of_their_bounds(tmp_path, edges, calendar, expected):
    axis = {"time": (edges[1:], DAYS | {"bounds": "b", "calendar": calendar})}
    bounds = {"b": (np.column_stack([edges[:-1], edges[1:]]), {}, ("time", "two"))}
    path = maps.netcdf(tmp_path / "r.nc", layers(range(len(expected))), axis, extra=bounds)
    assert at(path, expected) == pytest.approx(range(len(expected)))


@pytest.mark.parametrize(
    ("attribute", "step"), [("climatology", 1), ("bounds", 1), ("climatology", 3)]
)
def test_a_climatology_repeats(tmp_path, attribute, step):
    first, last = STARTS[:12:step], STARTS[step:13:step]
    about = {"units": "days since 1991-01-01", "calendar": "noleap", attribute: "b"}
    bounds = {"b": (np.column_stack([first, last + 29 * 365]), {}, ("time", "two"))}
    values = layers(range(len(first)))
    path = maps.netcdf(tmp_path / "r.nc", values, {"time": (first, about)}, extra=bounds)
    assert at(path, 365 + (first + last) / 2) == pytest.approx(range(len(first)))


def test_era5_in_both_forms(tmp_path):
    values = layers([[np.nan, 0], [9, 1], [2, np.nan]])
    axes = {"time": (STARTS[:3], DAYS), "expver": ([5, 1], {})}
    assert at(maps.netcdf(tmp_path / "old.nc", values, axes), MIDDLES[:3]) == pytest.approx(
        [0, 1, 2]
    )
    seconds = (STARTS[:3] + (date(2022, 1, 1) - date(1970, 1, 1)).days).astype(int) * 86400
    path = maps.netcdf(
        tmp_path / "new.nc",
        layers(range(3)),
        {"valid_time": (seconds, {"units": "seconds since 1970-01-01"})},
        {"coordinates": "number expver"},
        {"expver": (["0001", "0001", "0005"], {}, ("valid_time",)), "number": (0, {}, ())},
    )
    assert at(path, MIDDLES[:3]) == pytest.approx([0, 1, 2])


def test_files_are_placed_by_their_own_dates(tmp_path):
    def scalar(k, day):
        time = {"time": (day, DAYS, ())}
        return maps.netcdf(tmp_path / f"{'lkjihgfedcba'[k]}.nc", layers(k), extra=time)

    years = [scalar(k, 365.0 * k + 181) for k in range(12)]
    assert at(years[::-1], [181, 546]) == pytest.approx([0, 1])
    from_july = [scalar(k, STARTS[k + 6]) for k in range(12)]
    assert at(from_july, MIDDLES[6:18]) == pytest.approx(range(12))
    yearly = [
        maps.netcdf(
            tmp_path / f"{k}.nc", layers(range(k, k + 12)), {"time": (STARTS[k : k + 12], DAYS)}
        )
        for k in (12, 0)
    ]
    assert at(yearly, MIDDLES) == pytest.approx(range(24))
    with pytest.raises(InputError, match=r"0\.nc both stand for 2022-01"):
        at([*yearly, yearly[1]], [0])


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        ("chirps-v2.0.2022.02.tif.gz chirps-v2.0.2023.01.tif.gz", "2022-02-15T00 2023-01-16T12"),
        ("chirps-v2.0.2022.01.31.tif chirps-v2.0.2022.02.01.tif", "2022-01-31T00 2022-02-01T00"),
        ("chirps-v2.0.2022.01.1.tif chirps-v2.0.2022.01.3.tif", "2022-01-06T00 2022-01-26T12"),
        ("tza_ppp_2021_1km.tif tza_ppp_2022_1km.tif", "2021-07-02T12 2022-07-02T12"),
        ("era5_2021.tif era5_2022.tif", "2021-07-02T12 2022-07-02T12"),
        ("mayotte_2021.tif mayotte_2022.tif", "2021-07-02T12 2022-07-02T12"),
        ("CHELSA_pr_01_2019_V.2.1.tif CHELSA_pr_04_2019_V.2.1.tif", "2019-01-16T12 2019-04-16T00"),
        ("MOD13A3.A2022001.061.tif MOD13A3.A2022032.061.tif", "2022-01-16T12 2022-02-15T00"),
        ("r202201_v20230105 r202204_v20230301", "2022-01-16T12 2022-04-16T00"),
        ("pluie_août_2022 pluie_avril_2023", "2022-08-16T12 2023-04-16T00"),
        ("r_20220101_20220110 r_20220111_20220120", "2022-01-06T00 2022-01-16T00"),
        ("r_2022W01 r_2022W05", "2022-01-06T12 2022-02-03T12"),
    ],
)
def test_dates_in_names(names, expected):
    moments = middles(stamps_in(names.split(), True))[0]
    assert moments == [datetime.fromisoformat(moment) for moment in expected.split()]


def test_twelve_files_by_their_names_or_their_order(tmp_path):
    for name in (lambda m: f"wc2.1_10m_prec_{m}", lambda m: FRENCH[m - 1]):
        files = sorted(picture(tmp_path / f"{name(m)}.tif", m) for m in range(1, 13))
        assert at(files, MIDDLES[12:]) == pytest.approx(range(1, 13))
    files = [picture(tmp_path / f"{'lkjihgfedcba'[k]}.tif", k) for k in range(12)]
    assert at(files, MIDDLES[12:]) == pytest.approx(range(12))
    with pytest.raises(InputError, match=r"3 files cannot be put in order: l\.tif holds no date"):
        at(files[:3], [0])


@pytest.mark.parametrize(
    ("name", "monthly"),
    [
        (lambda m: f"prec_{m}", True),
        (lambda m: FRENCH[m - 1], False),
        ("X2022.{:02}".format, False),
    ],
)
def test_months_in_the_names_of_bands(tmp_path, name, monthly):
    with maps.rasterio.open(picture(tmp_path / "r.tif", JULY_FIRST), "r+") as file:
        file.descriptions = [name(month) for month in JULY_FIRST]
    assert at(tmp_path / "r.tif", MIDDLES[:12], monthly=monthly) == pytest.approx(range(1, 13))


def test_a_long_list_needs_few_file_handles(tmp_path):
    files = []
    for k in range(60):
        files.append(tmp_path / f"chirps-v2.0.{date.fromordinal(738156 + k):%Y.%m.%d}.tif.gz")
        files[-1].write_bytes(gzip.compress(picture(tmp_path / "r.tif", k).read_bytes()))
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    with open(os.devnull) as lowest_free:  # noqa: PTH123
        resource.setrlimit(resource.RLIMIT_NOFILE, (lowest_free.fileno() + 40, limits[1]))
    try:
        assert at(files[::-1], range(60), start=None) == pytest.approx(range(60))
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
