import numpy as np
import pytest
import pyvista
from support import frames, run
from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

import femal

MESHES = [
    *(
        "north_sea.msh",
        "annulus.msh",
        "interface.msh",
        "cuubat.msh",
        "cylinder_stokes.msh",
        "mixedtriquad.msh",
        "quadratic_tri.msh",
    ),
    *(
        "tagged_gmsh4.msh",
        "square_bin_physnames.msh",
        "square_quad.msh",
        "surfacesphere_bin.msh",
        "gmsh-3d-binary-32.msh",
    ),
    *(
        "oned-testgrid.msh",
        "cube_hex.msh",
        "00_KB.vtu",
        "quarter_circle_r_1.vtu",
        "cooks_tri_mesh.xdmf",
        "dolfin_fine.xdmf",
        "mesh_domains.xdmf",
    ),
]


def measure_by_vtk(path):
    if path.suffix == ".msh":
        import meshio

        try:
            mesh = meshio.read(path, "gmsh")
        except ValueError:
            return measure_by_gmsh(path)
        top = max(block.dim for block in mesh.cells)
        straight = [
            ("triangle", b.data[:, :3]) if b.type == "triangle6" else (b.type, b.data)
            for b in mesh.cells
            if b.dim == top
        ]
        grid = pyvista.from_meshio(meshio.Mesh(mesh.points, straight))
    elif path.suffix == ".vtu":
        grid = pyvista.read(path)
    else:
        reader = vtkXdmfReader(file_name=str(path))
        reader.Update()
        grid = pyvista.wrap(reader.GetOutputDataObject(0))
        grid = grid[0] if isinstance(grid, pyvista.MultiBlock) else grid
    sizes = grid.compute_cell_sizes()
    return next(
        s for s in (np.abs(sizes[name]).sum() for name in ("Volume", "Area", "Length")) if s > 0
    )


def measure_by_gmsh(path):
    from femal.geography.mesher import gmsh_model

    with gmsh_model() as gmsh:
        gmsh.merge(str(path))
        elements = np.concatenate(gmsh.model.mesh.getElements(gmsh.model.getDimension())[1])
        return gmsh.model.mesh.getElementQualities(elements, "volume").sum()


@pytest.mark.parametrize("name", MESHES)
def test_it_runs_with_the_right_measure(shared, tmp_path, name):
    path = shared / "meshes" / name
    result = run(
        femal.MeshFile(path), 50, initial={"humans": 0.35, "mosquitoes": 0.05}, folder=tmp_path
    )
    assert result.record["mesh"]["measure"] == pytest.approx(measure_by_vtk(path), rel=1e-6)
    # Figure 1 of Zhang and Kwembe, integrated independently.
    assert frames(tmp_path)[50]["humans"] == pytest.approx(0.310827, abs=2e-4)


def test_facet_tags_in_a_second_file(shared):
    folder = shared / "meshes"
    domain = femal.MeshFile(folder / "mesh_domains.xdmf", facets=folder / "mesh_boundaries.xdmf")
    mesh = femal.check(femal.Scenario(domain, femal.Time(1)))["mesh"]
    result = run(
        domain,
        1,
        boundaries=[femal.Boundary(int(mesh["boundaries"][-1]), "fixed", values={"humans": 0.5})],
    )
    assert result.summary["humans_max"][0] == 0.5
    assert result.regions["area"][: len(mesh["regions"])].sum() == pytest.approx(mesh["measure"])


@pytest.mark.parametrize(
    ("name", "note"),
    [
        ("mixedtriquad.msh", "split"),
        ("quadratic_tri.msh", "straightened"),
        ("north_sea.msh", 'unit = "m"'),
    ],
)
def test_what_was_changed_or_looks_wrong_is_noted(shared, name, note):
    warnings = femal.check(femal.Scenario(femal.MeshFile(shared / "meshes" / name), femal.Time(1)))[
        "warnings"
    ]
    assert any(note in warning for warning in warnings)
