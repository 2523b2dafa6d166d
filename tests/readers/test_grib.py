"""GRIB files. Edition 1 is written here octet by octet, from the WMO's FM 92."""

import gzip
from contextlib import ExitStack
from datetime import date, datetime

import maps
import numpy as np
import pytest
import rasterio.shutil

from femal import InputError, Raster
from femal.readers.grids.files import open_grid

NEW_YEAR = datetime(2022, 1, 1)


def signed(number, size):
    return (abs(round(number)) + (number < 0) * 2 ** (8 * size - 1)).to_bytes(size)


def section(body):
    return (len(body) + 3).to_bytes(3) + body


def grib1(value, at=NEW_YEAR, code=167, level=(1, 0), steps=(0, 0, 0), west=29, shape=(5, 5)):
    """One of ECMWF's fields, of whole numbers on a grid of 1° from 1°N. `steps` are in hours."""
    rows, columns = shape
    product = bytes([128, 98, 0, 255, 128, code, level[0]]) + level[1].to_bytes(2)
    product += bytes([at.year - 2000, at.month, at.day, at.hour, 0, 1, *steps, 0, 0, 0, 21])
    grid = bytes([0, 255, 0]) + columns.to_bytes(2) + rows.to_bytes(2)
    grid += signed(1000, 3) + signed(1000 * west, 3) + bytes([128])
    grid += signed(1000 * (2 - rows), 3) + signed(1000 * (west + columns - 1), 3)
    grid += 2 * (1000).to_bytes(2) + bytes(5)
    data = bytes([8, *[0] * 6, 16]) + np.broadcast_to(value, shape).astype(">u2").tobytes() + b"\0"
    body = section(product + bytes(3)) + section(grid) + section(data) + b"7777"
    return b"GRIB" + (len(body) + 8).to_bytes(3) + b"\1" + body


def grib2(folder, value, at=NEW_YEAR, template=0, product="0 0 0 0 0 0 0 1 0 103 0 2 255 0 0"):
    tif = maps.geotiff(folder / "t.tif", np.full((5, 5), float(value)), 28.5, 1.5, 1)
    with rasterio.Env(GDAL_PAM_ENABLED="NO"):
        rasterio.shutil.copy(
            tif,
            folder / "t.grb2",
            driver="GRIB",
            DISCIPLINE=0,
            IDS=f"CENTER=7 MASTER_TABLE=2 SIGNF_REF_TIME=1 REF_TIME={at.isoformat()}Z",
            PDS_PDTN=template,
            PDS_TEMPLATE_ASSEMBLED_VALUES=product,
            INPUT_UNIT="K",
            DATA_ENCODING="IEEE_FLOATING_POINT",
        )
    return (folder / "t.grb2").read_bytes()


def saved(folder, *messages, name="f.grib"):
    (folder / name).write_bytes(b"".join(messages))
    return folder / name


def stamps(path):
    with ExitStack() as files:
        grid = open_grid(path, Raster(path), files)
        return [stamp.bounds or stamp.at for stamp in grid.stamps(False)], grid.notes


def value(path, **options):
    return maps.at_points(Raster(path, **options))[0].values[0, 0]


@pytest.mark.parametrize("edition", [1, 2])
@pytest.mark.parametrize("monthly", [False, True])
def test_months_are_placed_by_their_dates_and_stay_in_kelvin(tmp_path, edition, monthly):
    months = [datetime(2021 + (m < 7), m, 1) for m in (*range(7, 13), *range(1, 7))]
    write = grib1 if edition == 1 else lambda *given: grib2(tmp_path, *given)
    (folder := tmp_path / "data").mkdir()
    path = saved(folder, *(write(273 + at.month, at) for at in months))
    layers, warnings = maps.at_points(Raster(path, monthly=monthly), end=60, start=date(2022, 1, 1))
    series = layers.values[layers.timing.layers, 0]
    assert np.interp([15.5, 45], layers.timing.times, series) == pytest.approx([274, 275])
    assert (layers.unit, list(folder.iterdir())) == ("K", [path])
    assert ["in kelvins" in warning for warning in warnings] == [True] * (edition == 2)


def test_a_variable_is_chosen_by_element_and_level(tmp_path):
    aloft = [grib1(level, code=130, level=(100, level)) for level in (850, 500)]
    # GDAL alone would put the rain on the grid of the first field.
    path = saved(
        tmp_path, grib1(300), *aloft, grib1(np.arange(27, 34), code=228, west=27, shape=(5, 7))
    )
    for name, expected in {
        "t2m": 300,
        "2t": 300,
        "2 metre temperature": 300,
        "T 500-ISBL": 500,
        "tp": 30.5,
    }.items():
        assert value(path, variable=name) == pytest.approx(expected)
    assert value(path, band=2) == pytest.approx(850)
    for name, known in ((None, "2T, T 850-ISBL, T 500-ISBL, TP"), ("T", "T 850-ISBL, T 500-ISBL")):
        with pytest.raises(InputError, match=f"choose a `variable`; Known: {known}$"):
            value(path, variable=name)


def test_forecasts_and_accumulations(tmp_path):
    six, noon = datetime(2022, 1, 1, 6), datetime(2022, 1, 1, 12)
    path = saved(tmp_path, grib1(1, steps=(6, 0, 0)), grib1(1, steps=(1, 44, 10)))
    assert stamps(path) == ([six, datetime(2022, 1, 13, 12)], [])
    path = saved(tmp_path, grib1(1, steps=(0, 6, 4)), grib1(1, steps=(6, 12, 4)))
    assert stamps(path) == ([(NEW_YEAR, six), (six, noon)], [])
    times, notes = stamps(saved(tmp_path, grib1(1, steps=(0, 6, 4)), grib1(1, steps=(0, 12, 4))))
    assert times == [six, noon]
    assert "running totals" in notes[0]


def test_totals_of_months_of_different_lengths_are_one_variable(tmp_path):
    starts = [datetime(2022, month, 1) for month in (1, 2, 3)]
    product = "1 8 2 0 0 0 0 1 0 1 0 0 255 0 0 2022 {} 1 0 0 0 1 0 1 2 1 {} 255 0"
    path = saved(
        tmp_path,
        grib2(tmp_path, 1, starts[0], 8, product.format(2, 744)),
        grib2(tmp_path, 2, starts[1], 8, product.format(3, 672)),
    )
    assert stamps(path)[0] == [tuple(starts[:2]), tuple(starts[1:])]
    assert value(path, variable="APCP", band=2) == pytest.approx(2)


def test_longitudes_from_0_to_360(tmp_path):
    path = saved(tmp_path, grib1((np.arange(360) + 100) % 360, west=0, shape=(5, 360)))
    layers, _ = maps.at_points(Raster(path), lon=[-2, -0.5, 1])
    assert layers.values[0] == pytest.approx([98, 99.5, 101])


def test_a_list_is_placed_by_the_dates_inside_its_files(tmp_path):
    paths = [
        saved(tmp_path, gzip.compress(grib1(m, datetime(2022, m, 1))), name=f"{name}.grib.gz")
        for name, m in (("a", 2), ("b", 1))
    ]
    layers, _ = maps.at_points(Raster(paths), end=60, start=date(2022, 1, 1))
    assert layers.values[layers.timing.layers, 0] == pytest.approx([1, 2])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (grib1(1) + grib1(1, datetime(2022, 2, 1))[:-9], "truncated"),
        (grib1(1) + grib1(2), "several layers for one time"),
        (grib1(1) + grib1(1, datetime(2022, 2, 1), west=28), "different grids"),
        (grib1(1)[:42] + b"\xff\xff" + grib1(1)[44:], "reduced Gaussian"),
    ],
    ids=["truncated", "members", "grids", "reduced"],
)
def test_refusals(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        value(saved(tmp_path, content))
