import meshio
import numpy as np
import pytest
from support import ROOT, frames, nodal, run

import femal
from femal.geography.mesher import gmsh_model

LAKE = ROOT / "meshes/two-regions.msh"
# A unit square of two triangles; node 7 is unused, and the numbers have gaps.
GAPS = """$MeshFormat
2.2 0 8
$EndMeshFormat
$PhysicalNames
2
2 1 "all of it"
2 2 "south"
$EndPhysicalNames
$Nodes
5
3 0 0 0
7 9 9 0
10 1 0 0
25 1 1 0
40 0 1 0
$EndNodes
$Elements
4
1 1 2 8 1 3 40
2 2 2 1 1 3 10 25
5 2 2 1 1 3 25 40
9 2 2 2 1 3 10 25
$EndElements
"""


def facts(domain):
    return femal.check(femal.Scenario(domain, femal.Time(1)))["mesh"]


@pytest.mark.parametrize(
    ("name", "measure"),
    [("interval", 200), ("disc", 400 * np.pi), ("two-regions", 3200 - 49 * np.pi)],
)
def test_the_bundled_meshes(name, measure):
    assert facts(femal.MeshFile(ROOT / f"meshes/{name}.msh"))["measure"] == pytest.approx(
        measure, rel=1e-3
    )


@pytest.mark.parametrize("binary", [0, 1])
@pytest.mark.parametrize("version", [2.2, 4.1])
def test_gmsh_versions_keep_their_names(tmp_path, version, binary):
    with gmsh_model({"Mesh.MshFileVersion": version, "Mesh.Binary": binary}) as gmsh:
        gmsh.merge(str(LAKE))
        gmsh.write(str(tmp_path / "lake.msh"))
    mesh = facts(femal.MeshFile(tmp_path / "lake.msh"))
    assert ([r["name"] for r in mesh["regions"]], mesh["boundaries"], mesh["axes"]) == (
        ["lowland", "highland"],
        ["coast", "lake"],
        2,
    )


def test_gaps_unused_nodes_and_overlapping_groups(tmp_path):
    (tmp_path / "gaps.msh").write_text(GAPS)
    result = run(
        femal.MeshFile(tmp_path / "gaps.msh"),
        1,
        boundaries=[femal.Boundary(8, "fixed", values={"humans": 0.5})],
    )
    assert result.record["mesh"]["vertices"] == 4
    assert dict(zip(result.regions["region"], result.regions["area"], strict=True)) == {
        "all of it": 1,
        "south": 0.5,
    }
    x, humans = nodal(result)
    assert (humans == 0.5).tolist() == (x[0] < 1e-9).tolist()


@pytest.mark.parametrize("suffix", ["vtu", "xdmf", "vtk"])
def test_mesh_data_as_fields(tmp_path, suffix):
    points = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [3, 0, 0], [3, 1, 0.0]])
    cells = [("quad", np.array([[0, 1, 2, 3], [1, 4, 5, 2]]))]
    meshio.write(
        tmp_path / f"m.{suffix}",
        meshio.Mesh(points, cells, {"u": points[:, 0] / 10}, {"rate": [np.array([0.1, 0.4])]}),
    )
    parameters = dict.fromkeys(["human_diffusion", "biting_rate", "disease_death_rate"], 0) | {
        "recovery_rate": femal.MeshData("rate")
    }
    x, humans = nodal(
        run(
            femal.MeshFile(tmp_path / f"m.{suffix}"),
            2,
            parameters=parameters,
            initial={"humans": femal.MeshData("u")},
        )
    )
    # At x = 1 the cells weigh 1 to 2.
    assert humans == pytest.approx(
        x[0] / 10 * np.exp(-2 * np.interp(x[0], [0, 1, 3], [0.1, 0.3, 0.4])), rel=1e-3
    )


def test_prisms_and_hexahedra_together(tmp_path):
    base = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [2, 0.0]])
    points = np.array([[*p, z] for z in (0, 1) for p in base])
    cells = [("hexahedron", [[0, 1, 2, 3, 5, 6, 7, 8]]), ("wedge", [[1, 4, 2, 6, 9, 7]])]
    meshio.write(tmp_path / "m.vtu", meshio.Mesh(points, cells))
    assert facts(femal.MeshFile(tmp_path / "m.vtu"))["measure"] == pytest.approx(1.5)


def test_refinement_keeps_tags(tmp_path):
    fixed = [femal.Boundary("lake", "fixed", values={"humans": 0.5})]
    coarse, fine = (
        run(femal.MeshFile(LAKE, refine=k), 1e-3, boundaries=fixed, folder=tmp_path / str(k))
        for k in (0, 2)
    )
    assert fine.record["mesh"]["cells"] == 16 * coarse.record["mesh"]["cells"]
    assert fine.regions["area"] == pytest.approx(coarse.regions["area"])
    held = [(frames(tmp_path / str(k))[0]["humans"] == 0.5).sum() for k in (0, 2)]
    assert held[1] == 4 * held[0] > 0


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (GAPS[:-40], "truncated"),
        ("", "empty"),
        (GAPS.replace("25 1 1 0", "25 2 0 0"), "zero size"),
        ("no mesh", "cannot be read"),
    ],
    ids=["truncated", "empty", "flat", "other"],
)
def test_damaged_files(tmp_path, text, cause):
    (tmp_path / "bad.msh").write_text(text)
    with pytest.raises(femal.InputError, match=f"domain.mesh: .*bad.msh: .*{cause}"):
        facts(femal.MeshFile(tmp_path / "bad.msh"))


def test_degrees_taken_for_km_are_a_warning(tmp_path):
    points = np.array([[30, -8], [36, -8], [36, -2.0]])
    meshio.write(tmp_path / "m.vtu", meshio.Mesh(points, [("triangle", [[0, 1, 2]])]))
    assert "look like degrees" in run(femal.MeshFile(tmp_path / "m.vtu"), 1).warnings[0]
    assert facts(femal.MeshFile(tmp_path / "m.vtu", crs="EPSG:4326"))["measure"] == pytest.approx(
        18 * 111 * 110.6, rel=0.01
    )
