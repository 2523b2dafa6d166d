import json

import numpy as np
import pytest
import shapely
from maps import area, geojson, geotiff
from support import command, record, write

SCENARIO = """
[domain]
outline = "o.geojson"
regions = "name"
resolution = 10
[fields]
nets = { table = "t.csv", key = "district", column = "nets (share)", time = "period" }
[parameters]
population = { raster = "p.tif", counts = false }
biting_rate = "0.2 * (1 - nets)"
[time]
end = 90
"""


def test_check_shows_what_was_read(tmp_path):
    west, east = shapely.box(35, -7, 35.5, -6), shapely.box(35.5, -7, 36, -6)
    geojson(tmp_path / "o.geojson", {"West": west, "East": east})
    people = np.full((120, 120), 40.0)
    people[:, 60:] = -1
    geotiff(tmp_path / "p.tif", people[:, :84], 34.9, -5.9, 0.01, nodata=-1)
    rows = [
        f"{d},20220{m},{m / 10 + (d == 'east') / 5}" for m in (1, 2, 3) for d in ("west", "east")
    ]
    write(tmp_path, "\n".join(["district,period,nets (share)", *rows, "Total,,2"]), "t.csv")
    scenario = write(
        tmp_path, SCENARIO.replace("counts = false", 'counts = false, fill = "nearest"')
    )
    done = command("check", scenario, "-o", tmp_path / "out", "--json", ranks=2)
    found = json.loads(done.stdout)
    nets, population = found["data"]["fields.nets"], found["data"]["parameters.population"]
    assert [nets["least"], nets["mean"], nets["greatest"]] == pytest.approx([0.1, 0.3, 0.5], 1e-3)
    assert (nets["unit"], nets["dates"]) == ("share", ["2022-01-01", "2022-03-31"])
    assert (nets["rows_matched"], nets["rows_unmatched"]) == (6, 1)
    assert population["total"] == pytest.approx(40 * (area(west) + area(east)), 1e-3)
    assert population["filled"] == pytest.approx(0.5, abs=0.02)
    added = done.stderr.partition("added ")[2].split()[0]
    assert float(added.replace(",", "")) == pytest.approx(40 * area(east), 0.03)
    assert (tmp_path / "out/report.html").read_text().count("<img") == 2

    command("run", scenario, "-o", tmp_path / "out")  # a check is no result, so it is replaced
    assert record(tmp_path / "out")["data"]["fields.nets"]["mean"] == pytest.approx(0.3, 1e-3)
