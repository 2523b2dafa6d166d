import maps
import numpy as np
import pyogrio.raw
import pytest
import shapely
from support import command, record, table, write

import femal

SCENARIO = """
[domain]
outline = "{data}/tanzania_adm1_ne.geojson"
holes = "{data}/tanzania_lakes_ne.geojson"
regions = "name"
resolution = 20
[fields]
elevation = {{ raster = "{data}/tanzania_etopo5.tif" }}
temperature = "28 - 0.0065 * max(elevation, 0)"
rain = {{ raster = "{data}/chirps_tanzania_2022.nc" }}
[parameters]
human_diffusion = 1000
population = {{ raster = "{data}/afripop2020.tif" }}
mosquitoes_per_human = "0.5 + rain / 100"
biting_rate = "mordecai_biting_rate(temperature)"
[initial]
humans = "0.1 * exp(-(distance(39.2, -6.8) / 80)^2)"
[time]
end = 120
[output]
probes.dodoma = {{ lon = 35.74, lat = -6.17 }}
fields = ["rain"]
"""


@pytest.fixture(scope="module")
def tanzania(shared, tmp_path_factory):
    folder = tmp_path_factory.mktemp("tanzania")
    scenario = write(folder, SCENARIO.format(data=shared / "tanzania"))
    command("run", scenario, "-o", folder / "out", ranks=2)
    return folder


def test_area_people_and_highlands(tanzania):
    assert record(tanzania / "out")["mesh"]["measure"] == pytest.approx(887_923, rel=0.005)
    regions = table(tanzania / "out/regions.csv")
    assert len(set(regions["region"])) == 30
    assert regions["new_infections"][-30:].sum() == pytest.approx(
        table(tanzania / "out/summary.csv")["new_infections"][-1]
    )
    saved = femal.SavedRun(tanzania / "out")
    lon, lat = maps.lon_lat(saved)
    dar_es_salaam, kilimanjaro = (
        np.hypot(lon - x, lat - y) < 0.2 for x, y in [(39.25, -6.8), (37.35, -3.07)]
    )
    assert saved.field("population")[dar_es_salaam].max() > 2000
    assert (
        saved.field("elevation")[kilimanjaro].max()
        > 2000
        > 10 * saved.field("elevation")[dar_es_salaam].max()
    )


def test_the_forms_agree(tanzania, shared):
    data = shared / "tanzania"
    months = [str(path) for path in sorted((data / "chirps_tanzania_2022").iterdir())]
    expected = table(tanzania / "out/regions.csv")
    for changes in (
        {"domain.outline": str(data / "tanzania_adm1.shp")},
        {"domain.outline": str(data / "tanzania_layers.gpkg"), "domain.layer": "regions"},
        {"fields.rain": {"raster": months, "monthly": True}},
    ):
        regions = femal.run(femal.load(tanzania / "scenario.toml", changes), progress=False).regions
        assert regions["area"] == pytest.approx(expected["area"], rel=5e-3)
        assert regions["humans_mean"] == pytest.approx(expected["humans_mean"], abs=2e-3)


def test_back_to_gis(tanzania):
    command(
        "export", tanzania / "out", "-o", tanzania / "last.tif", "--time", 120, "--resolution", 2
    )
    command("export", tanzania / "out", "-o", tanzania / "regions.gpkg")
    command("export", tanzania / "out", "-o", tanzania / "regions.gpkg", status=2)
    from rasterio.warp import transform

    with maps.rasterio.open(tanzania / "last.tif") as file:
        (x,), (y,) = transform("EPSG:4326", file.crs, [35.74], [-6.17])
        assert next(file.sample([(x, y)]))[0] == pytest.approx(
            table(tanzania / "out/probes.csv")["humans"][-1], rel=0.01
        )
        assert 4 * np.isfinite(file.read(1)).sum() == pytest.approx(887_923, rel=0.005)
    about, _, shapes, columns = pyogrio.raw.read(tanzania / "regions.gpkg")
    columns, shapes = dict(zip(about["fields"], columns, strict=True)), shapely.from_wkb(shapes)
    assert columns["region"][shapely.contains_xy(shapes, x, y)].tolist() == ["Dodoma"]
    assert shapely.area(shapes) / 1e6 == pytest.approx(columns["area"])
