"""Outlines as they come, and the names, codes and attributes that reach their regions."""

import json
import zipfile

import numpy as np
import pyogrio.raw
import pytest
import shapely
from mpi4py import MPI

import femal
from femal.coefficients.cell_size import cell_size
from femal.meshes.building import mesh_arrays
from femal.meshes.files import read_mesh, sidecar
from femal.meshes.groups import Group, Groups
from femal.output.mesh_file import write_mesh
from femal.readers.vectors import read_features
from femal.scenario.validation import validate

NIGERIA = {
    "province": ["Benue", "Benue", "Nasarawa"],
    "name": ["Obi", "Gbókò", "Obi"],
    "ADM1_PCODE": ["NG07", "NG07", "NG26"],
    "GID_2": ["NGA.1.11_1", "NGA.11.1_1", "NGA.2.1_1"],
    "code": ["03", "10", "01"],
}


def stacked(count):
    return [shapely.box(8, 7 + k / 2, 8.5, 7.5 + k / 2) for k in range(count)]


def geojson(columns):
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    features = [
        {"type": "Feature", "properties": row, "geometry": shapely.geometry.mapping(shape)}
        for row, shape in zip(rows, stacked(len(rows)), strict=True)
    ]
    return json.dumps({"type": "FeatureCollection", "name": "inner", "features": features})


def meshed(folder, regions, columns=NIGERIA):
    (folder / "o.geojson").write_text(geojson(columns))
    domain, said = femal.Outline(folder / "o.geojson", resolution=60, regions=regions), []
    scenario = validate(femal.Scenario(domain, femal.Time(1)))
    return mesh_arrays(scenario, MPI.COMM_SELF, cell_size, lambda _, text: said.append(text)), said


@pytest.mark.parametrize("saved", [None, "msh", "vtu", "xdmf"])
def test_keys_by_parts_and_by_attributes(tmp_path, saved):
    mesh, said = meshed(tmp_path, ["province", "name"])
    if saved:
        write_mesh(tmp_path / f"m.{saved}", mesh)
        mesh = read_mesh(femal.MeshFile(tmp_path / f"m.{saved}"), lambda _, text: said.append(text))
    regions = mesh.regions
    assert (regions.names, said) == (("Benue / Obi", "Benue / Gbókò", "Nasarawa / Obi"), [])
    assert regions.lookup(["NASARAWA", " obi"]) == regions.lookup(["nasarawa/obi"]) == [2]
    assert (
        regions.lookup(["gboko"])
        == regions.find("GBOKO", "key", lambda _, text: said.append(text))
        == [1]
    )
    assert regions.lookup(["1"]) == regions.lookup(["Nasarawa", "Gboko"]) == []
    assert [regions.lookup([c], ["code"]) for c in ("1", "1.0", "003", "2")] == [[2], [2], [0], []]
    assert regions.lookup(["ng07"], ["adm1_pcode"]) == [0, 1]
    assert [regions.lookup([c], ["GID_2"]) for c in ("nga.11.1_1", "NGA.21_1")] == [[1], []]
    assert 'match = "ADM1_PCODE"' in regions.hint("NG26")
    for match in ([], ["name"]):
        with pytest.raises(femal.InputError, match=r'ambiguous.*"Benue / Obi" or "Nasarawa / Obi"'):
            regions.lookup(["Obi"], match)
    with pytest.raises(femal.InputError, match=r"no attribute.*ADM1_PCODE"):
        regions.lookup(["x"], ["PCODE"])


def test_a_code_beats_the_order_of_features_which_no_table_reaches(tmp_path):
    mesh, said = meshed(tmp_path, "code")
    assert (mesh.regions.find(3, "key", lambda _, text: said.append(text)), said) == ([0], [])
    assert mesh.regions.find(2, "key", lambda _, text: said.append(text)) == [1]
    assert 'order of the features, "10"' in said[0]
    # As version 1.0 saved it.
    write_mesh(path := tmp_path / "m.msh", mesh)
    notes = json.loads(sidecar(path).read_text())
    sidecar(path).write_text(json.dumps({k: v for k, v in notes.items() if k != "outline"}))
    regions = read_mesh(femal.MeshFile(path), lambda _, text: said.append(text)).regions
    assert [regions.lookup([code]) for code in "123"] == [[2], [], [0]]


def test_a_district_does_not_stand_for_its_province(tmp_path):
    with pytest.raises(femal.InputError, match='only part of the region "Benue"'):
        meshed(tmp_path, "province")[0].regions.lookup(["10"], ["code"])


def test_a_real_mesh_has_tags_and_its_groups_may_overlap():
    held = [[0, 1], [], [1, 2]]
    groups = [Group(n, 7 + k, np.array(held[k], int)) for k, n in enumerate(["a", "b", "c"])]
    regions, patches = Groups.of("region", groups, 4)
    assert regions.lookup(["09"]) == regions.lookup(["9.0"]) == [2]
    by_patch = np.bincount(patches, [1, 10, 100, 1000])
    assert regions.totals(np.array([by_patch, -by_patch])).tolist() == [
        [11, 0, 110],
        [-11, 0, -110],
    ]
    assert regions.patches_of(2).tolist() == sorted(patches[1:3])


@pytest.mark.parametrize(
    ("columns", "warns"),
    [
        ({"name": list("ABA"), "province": ["South", "South", "North"]}, True),
        ({"name": list("ABA"), "ADM2_PCODE": ["N1", "N2", "N3"]}, True),
        ({"name": list("ABA"), "OBJECTID": [1, 2, 3], "size": [1.5, 2, 3], "n": [4, 9, 2]}, False),
        ({"name": list("AAABA"), "district": list("vwxyz")}, False),
    ],
    ids=["provinces", "codes", "islands", "merged on purpose"],
)
def test_far_apart_namesakes(tmp_path, columns, warns):
    said = [text for text in meshed(tmp_path, "name", columns)[1] if "one region" in text]
    assert len(said) == warns
    assert not warns or f'regions = ["{list(columns)[1]}", "name"]' in said[0]


def shapefile(folder, names, encoding="UTF-8"):
    shapes, column = shapely.to_wkb(stacked(len(names))), np.array(names, object)
    options = {"geometry_type": "Polygon", "crs": "EPSG:4326", "encoding": encoding}
    pyogrio.raw.write(str(folder / "o.shp"), shapes, [column], ["région"], **options)
    (folder / "o.cpg").unlink()


def packed(folder, zipped):
    if not zipped:
        return folder / "o.shp"
    with zipfile.ZipFile(folder / "all.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("metadata.json", '{"type": "dataset"}')
        for part in folder.glob("o.*"):
            archive.write(part, f"maps/{part.name}")
    return folder / "all.zip"


def names_in(path, attribute="région", layer=None):
    return [name for (name,) in read_features(path, layer, None, attribute, "outline", print).names]


@pytest.mark.parametrize("zipped", [False, True])
@pytest.mark.parametrize("encoding", ["UTF-8", "ISO-8859-1"])
def test_a_dbf_that_declares_no_encoding(tmp_path, encoding, zipped):
    shapefile(tmp_path, names := ["Kpélé", "Anié", "Água à"], encoding)
    assert names_in(packed(tmp_path, zipped)) == names


@pytest.mark.parametrize("zipped", [False, True])
@pytest.mark.parametrize("part", ["o.shp", "o.shx", "o.dbf"])
def test_a_cut_shapefile_is_refused(tmp_path, part, zipped):
    shapefile(tmp_path, list("abc"))
    (tmp_path / part).write_bytes((tmp_path / part).read_bytes()[:-8])
    with pytest.raises(femal.InputError, match=f"{part} is cut short"):
        names_in(packed(tmp_path, zipped))


def test_zipped_geojson(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "gadm.json.zip", "w") as archive:
        archive.writestr("about.json", "{}")
        archive.writestr("level_1.json", geojson({"name": ["a"]}))
    assert names_in(path, "name") == ["a"]
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("level_2.json", geojson({"name": ["b", "c"]}))
    assert names_in(path, "name", "level_2") == ["b", "c"]
    with pytest.raises(femal.InputError, match=r"domain\.layer.*level_1, level_2"):
        names_in(path, "name")
