"""Totals are checked against pixels cut by the outline one at a time, or against their sum."""

import maps
import numpy as np
import pytest
import shapely
from support import command, run, table, write

import femal

WEST, NORTH, SIDE = 29.8, 0.2, 2.4
ANGLES = np.linspace(0, 2 * np.pi, 400, endpoint=False)
RADII = 0.8 + 0.05 * np.sin(37 * ANGLES) + 0.1 * np.sin(3 * ANGLES)
ISLAND = shapely.Polygon(np.column_stack([31 + RADII * np.cos(ANGLES), RADII * np.sin(ANGLES) - 1]))
ISLET = shapely.box(32.06, -1.01, 32.07, -1.0)
LATITUDES = np.linspace(-3, 1, 300)
LEFT = shapely.Polygon(
    [(29, 1), (29, -3), *zip(31 + 0.02 * np.sin(70 * LATITUDES), LATITUDES, strict=True)]
)
DISTRICTS = {"west": ISLAND & LEFT, "east": (ISLAND - LEFT) | ISLET}


def boxes(count):
    size = SIDE / count
    x, y = np.meshgrid(WEST + size * np.arange(count), NORTH - size * np.arange(count))
    return shapely.box(x, y - size, x + size, y)


def shares(shape, count):
    pixels = boxes(count)
    shapely.prepare(shape)
    share = shapely.contains(shape, pixels).astype(float)
    cut = shapely.intersects(shape, pixels) & (share == 0)
    share[cut] = shapely.area(shapely.intersection(pixels[cut], shape)) / shapely.area(pixels[cut])
    return share


def picture(folder, counts, **profile):
    return maps.geotiff(folder / "p.tif", counts, WEST, NORTH, SIDE / len(counts), **profile)


def people(domain, path, **settings):
    population = {"population": femal.Raster(path, counts=True)}
    return run(domain, 1e-9, parameters=population, initial={"humans": 1}, **settings)


def by_region(regions):
    return dict(zip(regions["region"][:2], regions["infected_people"][:2], strict=True))


def outline(folder, resolution=25, **options):
    path = maps.geojson(folder / "o.geojson", DISTRICTS)
    return femal.Outline(path, resolution=resolution, regions="name", **options)


@pytest.mark.parametrize(("pixels", "degree"), [(3, 1), (120, 1), (120, 2)])
def test_districts_keep_their_totals_and_neighbours_are_left_out(tmp_path, pixels, degree):
    counts = np.random.default_rng(1).lognormal(5, 2 if degree == 1 else 1, (pixels, pixels))
    model = femal.ModelOptions(degree=degree)
    result = people(outline(tmp_path), picture(tmp_path, counts), model=model)
    expected = {name: (counts * shares(shape, pixels)).sum() for name, shape in DISTRICTS.items()}
    assert by_region(result.regions) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("pixels", [12, 120])
def test_everyone_on_a_coast_or_an_islet_is_kept(tmp_path, pixels):
    land = shares(ISLAND | ISLET, pixels)
    counts = np.where(land > 1e-3, np.where(land < 1, 1000.0, 1), -1)
    counts[shares(ISLET, pixels) > 1e-3] = 50_000
    result = people(outline(tmp_path), picture(tmp_path, counts, nodata=-1))
    assert result.summary["infected_people"][0] == pytest.approx(counts[counts > 0].sum(), rel=0.01)
    assert "went to the nearest cell" in " ".join(result.warnings)


def test_lakes_are_left_out_and_reported(tmp_path):
    lake = shapely.box(30.71, -1.23, 31.33, -0.81)
    domain = outline(tmp_path, holes=maps.geojson(tmp_path / "l.geojson", {"lake": lake}))
    result = people(domain, picture(tmp_path, np.ones((240, 240))))
    dry = ((ISLAND | ISLET) - lake).area
    assert result.summary["infected_people"][0] == pytest.approx(1e4 * dry, rel=1e-3)
    assert f"leaves out {1e4 * lake.area:,.0f} in domain.holes" in " ".join(result.warnings)


@pytest.mark.parametrize("cell", ["triangle", "quadrilateral"])
def test_a_mesh_holds_the_total_inside_it(tmp_path, cell):
    from dolfinx import mesh
    from mpi4py import MPI

    corners = [[302.5, 9802.5], [347.5, 9847.5]]
    square = mesh.create_rectangle(MPI.COMM_WORLD, corners, [4, 3], getattr(mesh.CellType, cell))
    counts = np.random.default_rng(2).lognormal(5, 1, (100, 100))
    path = maps.geotiff(tmp_path / "p.tif", counts, 300e3, 9850e3, 500, "EPSG:32736")
    result = people(femal.ExistingMesh(square, crs="EPSG:32736"), path)
    assert result.summary["infected_people"][0] == pytest.approx(counts[5:95, 5:95].sum())


def test_across_the_seam_of_a_global_map(tmp_path):
    counts = np.tile(1000.0 + np.arange(360), (180, 1))
    path = maps.geotiff(tmp_path / "p.tif", counts, 0, 90, 1)
    land = maps.geojson(tmp_path / "o.geojson", {"a": shapely.box(-0.5, 10, 1, 11)})
    result = people(femal.Outline(land, resolution=40), path)
    assert result.summary["infected_people"][0] == pytest.approx(1359 / 2 + 1000, rel=1e-3)


@pytest.mark.parametrize("latitude", [0, 60])
def test_before_there_is_a_mesh_it_is_the_density(tmp_path, latitude):
    path = maps.geotiff(tmp_path / "p.tif", np.full((20, 20), 500.0), 30, latitude + 1, 0.1)
    pixel = maps.area(shapely.box(31, latitude - 0.05, 31.1, latitude + 0.05))
    layers, _ = maps.at_points(femal.Raster(path, counts=True), lat=latitude)
    assert layers.values == pytest.approx(500 / pixel, rel=1e-4)


def test_what_counts_cannot_be(tmp_path):
    path = picture(tmp_path, np.where(np.eye(12), -200.0, 5))
    with pytest.raises(femal.InputError, match="add nodata = -200"):
        people(outline(tmp_path), path)
    with pytest.raises(femal.InputError, match="leave `fill` out"):
        maps.at_points(femal.Raster(path, counts=True, fill="nearest"))


def test_a_few_dense_pixels_on_two_ranks(tmp_path):
    counts = np.ones((480, 480), "f4")
    counts[240, 453], counts[240, 150], counts[240, 5] = 1e6, 2e6, 4e6  # islet, west, abroad
    picture(tmp_path, counts)
    outline(tmp_path)
    scenario = write(
        tmp_path,
        """
        domain = { outline = "o.geojson", regions = "name", resolution = "25 + 0 * p" }
        fields.p = { raster = "p.tif", counts = true }
        parameters.population = "p"
        initial.humans = 1
        time.end = 1e-9
        """,
    )
    command("run", scenario, "-o", tmp_path / "out", ranks=2, timeout=60)
    dense = {"west": 2e6, "east": 1e6}
    expected = {name: dense[name] + 4e4 * shape.area for name, shape in DISTRICTS.items()}
    assert by_region(table(tmp_path / "out/regions.csv")) == pytest.approx(expected, rel=1e-4)
