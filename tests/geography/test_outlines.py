import zipfile

import maps
import numpy as np
import pyogrio.raw
import pytest
import shapely
from support import command, nodal, run, write

import femal


def meshed(tmp_path, shapes, resolution=10, **options):
    domain = femal.Outline(
        maps.geojson(tmp_path / "o.geojson", shapes),
        resolution=resolution,
        regions="name",
        **options,
    )
    result = run(domain, 1e-3, parameters={"human_diffusion": 500}, folder=tmp_path / "out")
    return result, dict(zip(result.regions["region"], result.regions["area"], strict=True))


def pieces(saved):
    return int(saved.grid().connectivity()["RegionId"].max()) + 1


def wiggle(count, seed):
    """A rough line from 0 to 0."""
    walk = np.cumsum(np.random.default_rng(seed).normal(size=count)) / np.sqrt(count)
    return 0.15 * (walk - np.linspace(walk[0], walk[-1], count))


def test_a_detailed_outline_gives_a_small_well_shaped_mesh(tmp_path):
    lat = np.linspace(0, 2, 25_000)
    lines = [np.column_stack([30 + k + wiggle(len(lat), k), lat]) for k in range(3)]
    shapes = {
        name: shapely.Polygon([*lines[k], *lines[k + 1][::-1]]) for k, name in enumerate("ab")
    }
    result, areas = meshed(tmp_path, shapes)
    saved = femal.SavedRun(tmp_path / "out")
    assert areas == pytest.approx(
        {name: maps.area(shape) for name, shape in shapes.items()}, rel=5e-3
    )
    assert result.record["mesh"]["vertices"] < 1200
    assert maps.least_angles(saved).min() > 18
    assert pieces(saved) == 1


@pytest.mark.parametrize("overlap", [0, 1e-4])
def test_an_islet_narrower_than_the_snapping_is_not_lost_in_silence(tmp_path, overlap):
    west = shapely.MultiPolygon([shapely.box(30, 0, 31, 1), shapely.box(29.5, 0, 29.5006, 0.0006)])
    result, _ = meshed(tmp_path, {"west": west, "east": shapely.box(31 - overlap, 0, 32, 1)}, 15)
    assert [message for message in result.warnings if "1 islets" in message]


def test_islands_lakes_and_what_is_dropped(tmp_path):
    main, isle, rock = (
        shapely.box(30, 0, 32, 2),
        shapely.box(32.2, 1, 32.25, 1.05),
        shapely.box(32.3, 1, 32.302, 1.002),
    )
    town = shapely.box(30.2, 0.2, 30.204, 0.204)
    lake = shapely.Point(31, 1).buffer(0.4) - shapely.Point(31, 1).buffer(0.1)
    bay = shapely.box(29.5, 1.5, 30.3, 1.7)
    holes = maps.geojson(tmp_path / "lakes.geojson", {"lake": lake, "bay": bay})
    result, areas = meshed(
        tmp_path, {"main": shapely.MultiPolygon([main, isle, rock]), "town": town}, holes=holes
    )
    assert areas["main"] == pytest.approx(maps.area((main | isle) - lake - bay), rel=3e-3)
    assert areas["town"] == pytest.approx(maps.area(town), rel=0.01)
    assert pieces(femal.SavedRun(tmp_path / "out")) == 3
    assert any(f"dropped ({maps.area(rock):.4g} km²)" in warning for warning in result.warnings)
    assert result.record["mesh"]["boundaries"] == ["outline", "holes"]


def test_cracks_overlaps_and_crossed_rings_are_repaired(tmp_path):
    shapes = {
        "west": shapely.Polygon([(30, 0), (31, 0), (31, 0.5), (31 + 1e-9, 0.5), (31, 1), (30, 1)]),
        "cracked": shapely.box(31.0002, 0, 32, 1),
        "overlapping": shapely.Polygon([(31.999, 0), (33, 0), (33, 1), (32.001, 1)]),
        "bow": shapely.Polygon([(33, 0), (34, 1), (34, 0), (33, 1)]),
    }
    result, areas = meshed(tmp_path, shapes)
    square = maps.area(shapely.box(30, 0, 31, 1))
    assert list(areas.values()) == pytest.approx([square, square, square, square / 2], rel=3e-3)
    assert pieces(femal.SavedRun(tmp_path / "out")) == 1
    assert any("repaired" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    "shape",
    [
        shapely.MultiPolygon([shapely.box(179, -17, 180, -16), shapely.box(-180, -17, -179, -16)]),
        shapely.box(179, -17, 181, -16),
        shapely.box(179, -17, -179, -16),
    ],
    ids=["split", "past 180", "jumping"],
)
def test_the_antimeridian(tmp_path, shape):
    assert meshed(tmp_path, {"isle": shape})[1]["isle"] == pytest.approx(
        maps.area(shapely.box(0, -17, 2, -16)), rel=1e-3
    )
    assert pieces(femal.SavedRun(tmp_path / "out")) == 1


def test_resolution_is_a_field(tmp_path):
    meshed(tmp_path, {"a": shapely.box(30, 0, 32, 2)}, "min(15, 0.5 + 0.15 * distance(31, 1))")
    saved = femal.SavedRun(tmp_path / "out")
    corners = saved.points[saved.cells]
    wanted = np.minimum(15, 0.5 + 0.15 * np.linalg.norm(corners.mean(axis=1), axis=1))
    ratios = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).mean(axis=1) / wanted
    assert 0.5 < ratios.min() < 1 < ratios.max() < 1.4


def test_shapefiles_zipped_and_without_a_prj(tmp_path):
    box = shapely.box(500e3, 9000e3, 600e3, 9050e3)
    pyogrio.raw.write(
        str(tmp_path / "o.shp"),
        shapely.to_wkb([box]),
        [],
        [],
        geometry_type="Polygon",
        crs="EPSG:32736",
    )
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for part in tmp_path.glob("o.*"):
            archive.write(part, f"folder/{part.name}")
    (tmp_path / "o.prj").unlink()
    with pytest.raises(femal.InputError, match=r"\.prj"):
        run(femal.Outline(tmp_path / "o.shp", resolution=10), 1)
    for domain in (
        femal.Outline(tmp_path / "all.zip", resolution=10),
        femal.Outline(tmp_path / "o.shp", resolution=10, crs="EPSG:32736"),
    ):
        assert run(domain, 1).record["mesh"]["measure"] == pytest.approx(5000 / 0.9996**2, rel=1e-4)


def test_a_mesh_too_fine_for_the_memory_is_refused(tmp_path):
    with pytest.raises(femal.InputError, match=r"domain\.resolution.*memory"):
        meshed(tmp_path, {"a": shapely.box(30, 0, 32, 2)}, 0.001)


@pytest.mark.parametrize("suffix", ["msh", "xdmf", "vtu"])
def test_a_saved_mesh_gives_the_same_run(tmp_path, suffix):
    maps.geojson(
        tmp_path / "o.geojson",
        {'Île "A"': shapely.box(30, 0, 31, 1), "Deux Sèvres": shapely.box(31, 0, 32, 1)},
    )
    rest = (
        'time.end = 5\ninitial.humans = "(1 + lat) / 3"\n[[boundary]]\nwhere = "outline"\nkind = '
        '"fixed"'
    )
    scenario = write(
        tmp_path, 'domain = { outline = "o.geojson", resolution = 20, regions = "name" }\n' + rest
    )
    command("mesh", scenario, "-o", tmp_path / f"m.{suffix}")
    again = write(tmp_path, f'domain.mesh = "m.{suffix}"\n' + rest, "again.toml")
    first, second = (femal.run(femal.load(path), progress=False) for path in (scenario, again))
    assert second.record["mesh"] == first.record["mesh"]
    assert nodal(second)[1] == pytest.approx(nodal(first)[1])
