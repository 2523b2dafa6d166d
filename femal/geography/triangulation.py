"""Triangulating the land within its borders, by Gmsh (Geuzaine and Remacle 2009)."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from femal.errors import InputError
from femal.geography.borders import Borders
from femal.geography.mesher import gmsh_model
from femal.geography.projection import Array
from femal.geography.sizing import Sizing

_OPTIONS = {
    "Mesh.Algorithm": 6,  # frontal Delaunay
    "Mesh.MeshSizeExtendFromBoundary": 0,
    "Mesh.MeshSizeFromPoints": 0,
    "Mesh.MeshSizeFactor": 1,
    "Mesh.MeshSizeMin": 0,
    "Mesh.MeshSizeMax": 1e22,
    "Mesh.ElementOrder": 1,
    "Mesh.RecombineAll": 0,
    "Mesh.LcIntegrationPrecision": 1e-3,
    "Mesh.Smoothing": 2,
    "Geometry.AutoCoherence": 0,
    "General.NumThreads": 1,  # threads would make the mesh differ from run to run
}


@dataclass(frozen=True)
class Triangulation:
    points: Array
    triangles: NDArray[np.int64]
    polygons: NDArray[np.intp]  # the polygon that each triangle lies in
    sides: NDArray[np.int64]  # the triangles' sides on the edge of the land
    edges: NDArray[np.intp]  # for each side, its row in `Borders.edges`


def triangulate(borders: Borders, sizing: Sizing) -> Triangulation:
    edges, counts = borders.edges()
    polygons, outer = np.unique(borders.owners), np.flatnonzero(counts == 1)
    with gmsh_model(_OPTIONS) as gmsh:
        _draw(gmsh.model.geo, borders, edges)
        view = gmsh.view.add("size")
        corners = np.dstack(
            [sizing.points[sizing.triangles], 0 * sizing.triangles, sizing.sizes[sizing.triangles]]
        )
        gmsh.view.addListData(view, "ST", len(corners), corners.transpose(0, 2, 1).ravel())
        mesh = gmsh.model.mesh
        size = mesh.field.add("PostView")
        mesh.field.setNumber(size, "ViewTag", view)
        mesh.field.setAsBackgroundMesh(size)
        try:
            mesh.generate(2)
        except Exception as error:
            raise InputError(
                f"Gmsh could not mesh it ({error}); try another resolution", "domain.outline"
            ) from error
        finally:
            gmsh.view.remove(view)
        tags, coordinates, _ = mesh.getNodes()
        triangles = [mesh.getElementsByType(2, k + 1)[1].reshape(-1, 3) for k in polygons.tolist()]
        sides = [mesh.getElementsByType(1, k + 1)[1].reshape(-1, 2) for k in outer.tolist()]
    if not all(map(len, triangles)):
        raise InputError("Gmsh left part of it empty; try another resolution", "domain.outline")
    row = np.zeros(int(tags.max()) + 1, np.int64)
    row[tags] = np.arange(len(tags))
    return Triangulation(
        coordinates.reshape(-1, 3)[:, :2],
        row[np.concatenate(triangles)],
        polygons.repeat([len(part) for part in triangles]),
        row[np.concatenate(sides)],
        outer.repeat([len(part) for part in sides]),
    )


def _draw(geo: Any, borders: Borders, edges: NDArray[np.intp]) -> None:
    """Add the borders to Gmsh's geometry. The tag of a point, edge or polygon is its index + 1."""
    for k, (x, y) in enumerate(borders.points.tolist()):
        geo.addPoint(x, y, 0, tag=k + 1)
    lines = {}
    for k, (start, end) in enumerate(edges.tolist()):
        lines[start, end] = geo.addLine(start + 1, end + 1, k + 1)
        lines[end, start] = -lines[start, end]
    loops: dict[int, list[int]] = {}
    for ring, owner in zip(borders.rings, borders.owners.tolist(), strict=True):
        closed = [*ring.tolist(), int(ring[0])]
        loops.setdefault(owner, []).append(
            geo.addCurveLoop([lines[pair] for pair in pairwise(closed)])
        )
    for owner, own in loops.items():
        geo.addPlaneSurface(own, owner + 1)
    geo.synchronize()
