"""Where sites lie on the mesh. One just off a simplified coast moves to the shore."""

from typing import Any

import numpy as np
import shapely
from scipy import sparse

from femal.coefficients.nodal_quadrature import NodalQuadrature
from femal.diagnostics.probes import Probes
from femal.errors import InputError
from femal.inference.matern import lengths
from femal.kernels.pointwise import Array

# A site outside the domain is moved to the shore if its distance is within CELLS times the nearest
# cell's size, or within SHARE of the domain's diameter.
CELLS, SHARE = 1.5, 0.01


def on_the_mesh(quadrature: NodalQuadrature, sites: Array, key: str) -> tuple[Array, Array]:
    """Return each site's nearest point of the mesh, and the distance to it. Collective.

    The point is NaN if the site is too far outside the domain.
    """
    mesh, diameter = quadrature.domain.mesh, lengths(quadrature)[1]
    if mesh.topology.dim > 2:
        raise InputError("surveys need a line or a map, not a solid", key)
    corners = mesh.geometry.x[:, :2][quadrature.domain.corners]
    found = np.full((len(sites), 4), np.inf)  # the distance, the cell's size, and the place
    if len(corners):
        ring = corners[:, [0, 1, 3, 2]] if corners.shape[1] == 4 else corners
        cells = shapely.polygons(ring) if mesh.topology.dim == 2 else shapely.linestrings(ring)
        points = shapely.points(sites)
        nearest = shapely.STRtree(cells).nearest(points)
        shore = shapely.get_coordinates(shapely.shortest_line(cells[nearest], points))[::2]
        # Move slightly into the cell, so that rounding cannot leave the point outside it.
        found[:, 2:] = shore + 1e-9 * (corners[nearest].mean(axis=1) - shore)
        found[:, 0] = np.linalg.norm(shore - sites, axis=1)
        found[:, 1] = np.ptp(corners[nearest], axis=1).max(axis=1)
    every = np.array(quadrature.comm.allgather(found))
    distance, size, *place = every[every[..., 0].argmin(axis=0), np.arange(len(sites))].T
    near = distance <= np.maximum(CELLS * size, SHARE * diameter)
    return np.where(near, place, np.nan).T, np.where(distance > 1e-6 * size, distance, 0.0)


def interpolation(quadrature: NodalQuadrature, places: Array, key: str) -> Any:
    """Return the sparse matrix that interpolates this rank's points to `places`. Collective."""
    distinct, row = np.unique(places[:, : quadrature.axes], axis=0, return_inverse=True)
    probes = Probes(quadrature, {str(k): place for k, place in enumerate(distinct.tolist())}, key)
    nodes = np.append(np.arange(quadrature.nodes), quadrature.extra_nodes)
    shares = quadrature.weights / quadrature.spread(quadrature.node_sum(quadrature.weights))
    means = sparse.csr_array(
        (shares, (nodes, np.arange(len(nodes)))), (quadrature.nodes, len(nodes))
    )
    return (probes.matrix() @ means)[row]
