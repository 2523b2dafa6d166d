"""Mesh files that a lenient reader gets wrong in silence."""

import meshio
import numpy as np
import pyproj
import pytest

import femal
from femal.geography.mesher import gmsh_model
from femal.meshes.files import read_mesh

SQUARE = "0 0 0 1 0 0 1 1 0 0 1 0"
BESIDE = "1 0 0 4 0 0 4 1 0 1 1 0"  # three times its area, and sharing an edge


def read(path, text=None, **options):
    if text:
        path.write_text(text)
    said = []
    mesh = read_mesh(femal.MeshFile(path, **options), lambda _, text: said.append(text))
    areas = np.abs(np.linalg.det(np.diff(mesh.points[mesh.cells[:, :3]], axis=1)))
    return mesh, areas / (2 if mesh.cell_type == "triangle" else 1), said


def piece(points, nodes="0 1 2 0 2 3", ends="3 6", types="5 5", tag=1):
    def array(name, text):
        return f'<DataArray type="Int32" Name="{name}" format="ascii">{text}</DataArray>'

    count = len(types.split())
    return f"""<Piece NumberOfPoints="{len(points.split()) // 3}" NumberOfCells="{count}">
    <CellData>{array("region", f"{tag} " * count)}</CellData><Points>
    <DataArray type="Float64" NumberOfComponents="3" format="ascii">{points}</DataArray></Points>
    <Cells>{array("connectivity", nodes)}{array("offsets", ends)}{array("types", types)}</Cells>
    </Piece>"""


def vtk(body, kind="UnstructuredGrid"):
    return f'<VTKFile type="{kind}" version="1.0"><{kind}>{body}</{kind}></VTKFile>'


@pytest.mark.parametrize("suffix", ["vtu", "pvtu", "vtm"])
def test_vtk_pieces_are_all_read_and_joined(tmp_path, suffix):
    pieces = piece(SQUARE), piece(BESIDE, "0 1 3 3 3 1 2", "7", "6", tag=2)
    for name, text in zip("ab", pieces, strict=True):
        (tmp_path / f"{name}.vtu").write_text(vtk(text))
    text = {
        "vtu": vtk("".join(pieces)),
        "pvtu": vtk(
            '<PCellData><PDataArray type="Int32" Name="region"/></PCellData><PPoints>'
            '<PDataArray type="Float64" NumberOfComponents="3"/></PPoints>'
            '<Piece Source="a.vtu"/><Piece Source="b.vtu"/>',
            "PUnstructuredGrid",
        ),
        "vtm": vtk(
            '<DataSet index="0" file="a.vtu"/><DataSet index="1" file="b.vtu"/>',
            "vtkMultiBlockDataSet",
        ),
    }[suffix]
    mesh, areas, said = read(tmp_path / f"m.{suffix}", text)
    assert mesh.regions.totals(np.bincount(mesh.cell_patches, areas)) == pytest.approx([1, 3])
    assert (len(mesh.points), said) == (6, [])
    if suffix != "vtu":
        (tmp_path / "b.vtu").unlink()
    with pytest.raises(femal.InputError, match="damaged"):
        read(tmp_path / f"m.{suffix}", text[:-60] if suffix == "vtu" else None)


def test_legacy_strips_and_a_polygon_with_dents(tmp_path):
    head = "# vtk DataFile Version 3.0\nm\nASCII\nDATASET POLYDATA\n"
    strip = f"POINTS 4 double\n{BESIDE}\nTRIANGLE_STRIPS 1 5\n4 0 1 3 2\n"
    assert read(tmp_path / "m.vtk", head + strip)[1].sum() == pytest.approx(3)
    u = "0 0 0 3 0 0 3 2 0 2 2 0 2 1 0 1 1 0 1 2 0 0 2 0"
    text = vtk(piece(u, "0 1 2 3 4 5 6 7", "8", "7"))
    assert read(tmp_path / "m.vtu", text)[1].sum() == pytest.approx(5)


def test_what_a_reader_drops_is_never_passed_over(tmp_path):
    with pytest.raises(femal.InputError, match="type 41"):
        read(tmp_path / "m.vtu", vtk(piece(SQUARE, types="5 41")))
    text = "NDIME= 2\nNPOIN= 3\n0 0\n1 0\n0 1\nNELEM= 1\n5 0 1 2\n5 0 2 3\n"
    assert "may have been left out" in read(tmp_path / "m.su2", text)[2][0]


def grid(points, kind="Triangle", nodes="0 1 2 0 2 3"):
    return f"""<Grid><Topology TopologyType="{kind}" NumberOfElements="2">
    <DataItem NumberType="Int" Dimensions="{len(nodes.split())}">{nodes}</DataItem></Topology>
    <Geometry><DataItem Dimensions="4 3">{points}</DataItem></Geometry>
    <Attribute Name="u"><DataItem Dimensions="4">{" ".join(points.split()[::3])}</DataItem>
    </Attribute></Grid>"""


@pytest.mark.parametrize(("kind", "area"), [("Spatial", 4), ("Temporal", 1)])
@pytest.mark.parametrize("second", [(), ("Mixed", "4 0 1 2 3 3 0 2 3")])
def test_xdmf_collections(tmp_path, kind, area, second):
    grids = grid(SQUARE) + grid(BESIDE, *second)
    text = f'<Grid GridType="Collection" CollectionType="{kind}">{grids}</Grid>'
    mesh, areas, said = read(tmp_path / "m.xdmf", f"<Xdmf><Domain>{text}</Domain></Xdmf>")
    assert (areas.sum(), said) == (pytest.approx(area), [])
    assert mesh.point_data["u"] == pytest.approx(mesh.points[:, 0])


def test_xdmf_as_dolfinx_writes_it(tmp_path):
    from dolfinx import fem, io
    from dolfinx import mesh as meshes
    from mpi4py import MPI

    square = meshes.create_unit_square(MPI.COMM_SELF, 2, 2)
    square.topology.create_connectivity(1, 2)
    left = meshes.locate_entities_boundary(square, 1, lambda x: x[0] < 1e-9)
    u = fem.Function(fem.functionspace(square, ("DG", 0)), name="u")
    with io.XDMFFile(MPI.COMM_SELF, tmp_path / "m.xdmf", "w") as file:
        file.write_mesh(square)
        file.write_meshtags(
            meshes.meshtags(square, 1, left, np.full(2, 5, np.int32)), square.geometry
        )
        for t in (1, 2):
            u.x.array[:] = t
            file.write_function(u, t)
    mesh, areas, said = read(tmp_path / "m.xdmf")
    assert (areas.sum(), said, mesh.boundaries.names) == (pytest.approx(1), [], ("5",))
    assert mesh.cell_data["u"].tolist() == [1] * 8


@pytest.mark.parametrize("version", [2.2, 4.1])
def test_gmsh_signs_and_a_name_that_a_region_shares(tmp_path, version):
    path = tmp_path / "m.msh"
    with gmsh_model({"Mesh.MshFileVersion": version}) as gmsh:
        geo = gmsh.model.geo
        for x, y in [(0, 0), (1, 0), (1, 1), (0, 1)]:
            geo.addPoint(x, y, 0, 5)
        geo.addPlaneSurface([geo.addCurveLoop([geo.addLine(k, k % 4 + 1) for k in range(1, 5)])])
        geo.addPhysicalGroup(1, [1, -3], 7, "coast")
        geo.addPhysicalGroup(2, [1], 8, "land")
        geo.synchronize()
        gmsh.model.mesh.generate(2)
        gmsh.write(str(path))
    text = path.read_text().replace('"land"', '"coast"').replace(" 1 2 7 3 ", " 1 2 -7 3 ")
    mesh = read(path, text)[0]
    assert (mesh.regions.names, mesh.boundaries.names) == (("coast",), ("coast",))
    assert np.linalg.norm(np.diff(mesh.points[mesh.facets], axis=1), axis=2).sum() == pytest.approx(
        2
    )


@pytest.mark.parametrize(("crs", "warns"), [("EPSG:3857", True), ("EPSG:32736", False)])
def test_a_system_that_distorts_area(tmp_path, crs, warns):
    lon, lat = [32, 33, 33, 32], [-25, -25, -24, -24]
    x, y = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(lon, lat)
    points = np.column_stack([x, y, np.zeros(4)])
    meshio.write(tmp_path / "m.vtu", meshio.Mesh(points, [("quad", [[0, 1, 2, 3]])]))
    said = read(tmp_path / "m.vtu", unit="m", crs=crs)[2]
    assert len(said) == warns
    if warns:
        true = pyproj.Geod(ellps="WGS84").polygon_area_perimeter(lon, lat)[0] / 1e6
        told = said[0].split("the ground ")[1].split()[0].replace(",", "")
        assert float(told) == pytest.approx(true, rel=1e-3)
