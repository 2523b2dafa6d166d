"""Makes the meshes in this folder with Gmsh: python meshes/make.py"""

import shutil
from pathlib import Path

import gmsh

HERE = Path(__file__).parent
shapes = gmsh.model.occ


def name(dimension: int, groups: dict[str, list[int]]) -> None:
    for label, entities in groups.items():
        gmsh.model.addPhysicalGroup(dimension, entities, name=label)


def interval() -> float:
    """[-100, 100] km."""
    left, right = shapes.addPoint(-100, 0, 0), shapes.addPoint(100, 0, 0)
    line = shapes.addLine(left, right)
    shapes.synchronize()
    name(1, {"line": [line]})
    name(0, {"left": [left], "right": [right]})
    return 0.5


def disc() -> float:
    """Radius 20 km."""
    inside = shapes.addDisk(0, 0, 0, 20, 20)
    shapes.synchronize()
    name(2, {"disc": [inside]})
    name(1, {"edge": [tag for _, tag in gmsh.model.getEntities(1)]})
    return 1.0


def two_regions() -> float:
    """80 by 40 km: a lowland with a lake of radius 7 km, and a highland east of x = 50."""
    lowland, _ = shapes.cut(
        [(2, shapes.addRectangle(0, 0, 0, 50, 40))], [(2, shapes.addDisk(32, 18, 0, 7, 7))]
    )
    (_, low), (_, high) = shapes.fragment(lowland, [(2, shapes.addRectangle(50, 0, 0, 30, 40))])[0]
    shapes.synchronize()
    name(2, {"lowland": [low], "highland": [high]})
    edge = {abs(tag) for _, tag in gmsh.model.getBoundary([(2, low), (2, high)])}
    lake = {tag for _, tag in gmsh.model.getEntitiesInBoundingBox(24, 10, -1, 40, 26, 1, dim=1)}
    name(1, {"coast": sorted(edge - lake), "lake": sorted(lake)})
    return 1.4


if __name__ == "__main__":
    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    for build in (interval, disc, two_regions):
        gmsh.clear()
        size = build()
        gmsh.option.setNumber("Mesh.MeshSizeMin", size)
        gmsh.option.setNumber("Mesh.MeshSizeMax", size)
        gmsh.model.mesh.generate(2)
        gmsh.write(str(HERE / f"{build.__name__.replace('_', '-')}.msh"))
    gmsh.finalize()
    shutil.copy(HERE / "two-regions.msh", HERE.parent / "femal/examples/two-regions")
