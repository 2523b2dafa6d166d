"""Splitting cells of mixed shapes into a conforming mesh of simplices."""

import numpy as np

from femal.errors import InputError

_FACES: dict[str, list[tuple[int, ...]]] = {
    "pyramid": [(0, 1, 2, 3), (0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4)],
    "wedge": [(0, 1, 2), (3, 4, 5), (0, 1, 4, 3), (1, 2, 5, 4), (2, 0, 3, 5)],
    "hexahedron": [
        (0, 1, 2, 3),
        (4, 5, 6, 7),
        (0, 1, 5, 4),
        (1, 2, 6, 5),
        (2, 3, 7, 6),
        (3, 0, 4, 7),
    ],
}


def into_simplices(
    shape: str, corners: np.ndarray, points: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the simplices, and the row of `corners` that each came from.

    Every face and cell is fanned out from its lowest-numbered vertex, so neighbours split a shared
    face alike (Dompierre et al. 1999). If `points` is given, a polygon is a cell and not a face,
    and is fanned from the corner with the widest angle instead.
    """
    rows = np.arange(len(corners))
    if shape in _FACES:
        apex, pieces = corners.min(axis=1), []
        for face in _FACES[shape]:
            apart = rows[(corners[:, face] != apex[:, None]).all(axis=1)]
            triangles, source = into_simplices("polygon", corners[apart][:, face])
            pieces.append((np.column_stack([apex[apart[source]], triangles]), apart[source]))
        return np.concatenate([p[0] for p in pieces]), np.concatenate([p[1] for p in pieces])
    if shape not in ("quad", "polygon"):
        return corners, rows
    count = corners.shape[1]
    first = corners.argmin(axis=1) if points is None else _widest_corner(points[corners])
    turned = np.take_along_axis(corners, (first[:, None] + np.arange(count)) % count, axis=1)
    triangles = turned[:, [(0, k, k + 1) for k in range(1, count - 1)]]
    if points is not None and count > 4:
        _retriangulate_folds(triangles, corners, np.pad(points, [(0, 0), (0, 3 - points.shape[1])]))
    return triangles.reshape(-1, 3), rows.repeat(count - 2)


def _retriangulate_folds(fans: np.ndarray, corners: np.ndarray, points: np.ndarray) -> None:
    """Replace, in place, each fan that folds over itself by a constrained Delaunay triangulation.

    A fan can fold where its polygon has several reflex corners.
    """
    sides = points[fans[:, :, 1:]] - points[fans[:, :, :1]]
    turns = np.cross(sides[:, :, 0], sides[:, :, 1])
    normals = turns.sum(axis=1)
    shares = (turns * normals[:, None]).sum(axis=2)
    for row in np.flatnonzero(shares.min(axis=1) <= 1e-9 * shares.max(axis=1)):
        import shapely

        flat = np.delete(points[corners[row]], np.abs(normals[row]).argmax(), axis=1)
        numbers = dict(zip(map(tuple, flat.tolist()), corners[row], strict=True))
        polygon = shapely.Polygon(flat)
        parts = shapely.constrained_delaunay_triangles(polygon).geoms if polygon.is_valid else []
        if len(parts) != fans.shape[1]:
            raise InputError("one of its polygons crosses or touches itself; save it as triangles")
        fans[row] = [[numbers[xy] for xy in part.exterior.coords[:3]] for part in parts]


def _widest_corner(corners: np.ndarray) -> np.ndarray:
    """Return the index of the corner with the largest interior angle, for each polygon."""
    corners = np.pad(corners, [(0, 0), (0, 0), (0, 3 - corners.shape[2])])
    ahead, behind = np.roll(corners, -1, axis=1) - corners, np.roll(corners, 1, axis=1) - corners
    turn = np.cross(ahead, behind)
    side = np.sign((turn * turn.sum(axis=1, keepdims=True)).sum(axis=2))
    sine = side * np.linalg.norm(turn, axis=2)
    return np.asarray((np.arctan2(sine, (ahead * behind).sum(axis=2)) % (2 * np.pi)).argmax(axis=1))
