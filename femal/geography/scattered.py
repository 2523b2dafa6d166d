"""Piecewise linear interpolation on the Delaunay triangulation of scattered sites.

The interpolated values stay within the range of those at the sites.
"""

import numpy as np
import shapely
from scipy import sparse, spatial

from femal.geography.projection import Array


def interpolation(sites: Array, points: Array) -> tuple[sparse.csr_array, Array]:
    """Return the interpolation matrix, and each point's distance from the sites' convex hull.

    The matrix has a row for each point and a column for each site. A point outside the hull takes
    the value at the nearest place on it. Both arguments have the shape (n, 2).
    """
    nodes, weights = np.zeros((len(points), 3), int), np.zeros((len(points), 3))
    distance = np.zeros(len(points))
    try:
        triangles = spatial.Delaunay(sites)
    except spatial.QhullError:  # too few sites for a triangle, or all on a line
        order = np.argsort(sites[:, np.ptp(sites, axis=0).argmax()])
        edges, outside = (
            np.column_stack([order, np.append(order[1:], order[-1])]),
            np.ones(len(points), bool),
        )
    else:
        found = triangles.find_simplex(points)
        edges, outside, affine = triangles.convex_hull, found < 0, triangles.transform[found]
        weights[:, :2] = np.einsum("nij,nj->ni", affine[:, :2], points - affine[:, 2])
        weights[:, 2] = 1 - weights[:, :2].sum(axis=1)
        nodes[:], weights = triangles.simplices[found], np.clip(weights, 0, 1)

    ends = edges[
        shapely.STRtree(shapely.linestrings(sites[edges])).nearest(shapely.points(points[outside]))
    ]
    offset, along = points[outside] - sites[ends[:, 0]], sites[ends[:, 1]] - sites[ends[:, 0]]
    part = np.clip((offset * along).sum(axis=1) / np.maximum((along**2).sum(axis=1), 1e-300), 0, 1)
    nodes[outside, :2], weights[outside] = ends, np.column_stack([1 - part, part, 0 * part])
    distance[outside] = np.linalg.norm(offset - part[:, None] * along, axis=1)
    starts = 3 * np.arange(len(points) + 1)
    return sparse.csr_array(
        (weights.ravel(), nodes.ravel(), starts), (len(points), len(sites))
    ), distance
