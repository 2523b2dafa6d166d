"""The reference's mesh as a Gmsh 2 file, so that both solve on the same cells."""

import numpy as np
from combinations.reference.equations import elements

# By dimension and number of corners: Gmsh's type, and its order of the reference's corners.
TYPES = {
    (0, 1): (15, [0]),
    (1, 2): (1, [0, 1]),
    (2, 3): (2, [0, 1, 2]),
    (2, 4): (3, [0, 2, 3, 1]),
    (3, 4): (4, [0, 1, 2, 3]),
    (3, 8): (5, [0, 4, 6, 2, 1, 5, 7, 3]),
}


def write_mesh(case, path):
    space, axes = elements(case, 1), len(case.shape)
    groups = {"west": (axes, space.cells)}
    if case.regions:
        east = space.east[:, 0]
        groups = {"west": (axes, space.cells[~east]), "east": (axes, space.cells[east])}
    corners = axes if space.simplex else 2 ** (axes - 1)
    for side in ("left", "right"):
        touching = [cell[np.isin(cell, space.side(side))] for cell in space.cells]
        groups[side] = (axes - 1, [facet for facet in touching if len(facet) == corners])

    names, cells = [], []
    for tag, (name, (dimension, members)) in enumerate(groups.items(), 1):
        kind, order = TYPES[dimension, len(members[0])]
        names.append([dimension, tag, f'"{name}"'])
        cells += [[kind, 2, tag, tag, *member[order] + 1] for member in members]
    sections = {
        "PhysicalNames": names,
        "Nodes": [[k, *x, *[0] * (3 - axes)] for k, x in enumerate(space.x, 1)],
        "Elements": [[k, *cell] for k, cell in enumerate(cells, 1)],
    }
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat"]
    for name, rows in sections.items():
        lines += [f"${name}", str(len(rows)), *(" ".join(map(str, r)) for r in rows), f"$End{name}"]
    path.write_text("\n".join(lines) + "\n", "utf-8")
    return path
