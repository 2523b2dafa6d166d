"""Interpolating nodal values at points, with the same result on every rank."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from dolfinx import geometry, la
from mpi4py import MPI

from femal.coefficients.nodal_quadrature import NodalQuadrature
from femal.errors import InputError
from femal.kernels.pointwise import Array

# A point may lie outside the domain by this fraction of a cell, to allow for rounding.
ON_THE_EDGE = 1e-6
# Flat cells only approximate a surface or a curve, so a point may lie this far off them, again as a
# fraction of a cell.
OFF_THE_SURFACE = 0.25
# For up to this many points, testing every cell is quicker than building a k-d tree.
FEW_POINTS = 16


class ProbeError(InputError):
    """The point of this name cannot be placed on the mesh."""

    def __init__(self, cause: str, key: str | None = None, probe: str = "") -> None:
        super().__init__(cause, key)
        self.probe = probe


class Probes:
    """Interpolates nodal values at named points. Collective.

    A surface in 3D may be probed by x and y alone. `key` names the points in errors.
    """

    def __init__(
        self, quadrature: NodalQuadrature, points: Mapping[str, Sequence[float]], key: str
    ) -> None:
        self._quadrature, self._count = quadrature, len(points)
        self._rows: list[int] = []
        self._nodes: list[np.ndarray] = []
        self._weights: list[Array] = []
        if not points:
            return
        mesh = quadrature.domain.mesh
        self._corners = mesh.geometry.x[quadrature.domain.corners]
        self._low, self._high = self._corners.min(axis=1), self._corners.max(axis=1)
        self._size = (self._high - self._low).max(axis=1)
        self._slack = ON_THE_EDGE if mesh.topology.dim == mesh.geometry.dim else OFF_THE_SURFACE
        candidates = self._candidates(list(points.values()), mesh.geometry.dim)
        for row, (name, point) in enumerate(points.items()):
            axes = min(len(point), mesh.geometry.dim)
            if axes < mesh.topology.dim or any(point[axes:]):
                cause = f"has {len(point)} coordinates, but the domain has {mesh.geometry.dim}"
                raise ProbeError(cause, f"{key}.{name}", name)
            gap, cell = self._nearest(np.array(point[:axes], float), candidates[row])
            gap, owner = quadrature.comm.allreduce((gap, quadrature.comm.rank), MPI.MINLOC)
            if gap == np.inf:
                raise ProbeError(self._outside(point), f"{key}.{name}", name)
            if owner == quadrature.comm.rank:
                self._rows.append(row)
                self._nodes.append(quadrature.space.dofmap.list[cell])
                self._weights.append(self._basis(np.array(point[:axes], float), cell))
        del self._corners, self._low, self._high, self._size

    def __call__(self, values: Array) -> Array:
        """Return the value at each point, given the values at the owned nodes."""
        probed = np.zeros(self._count)
        if self._count:
            ghosted = la.vector(self._quadrature.space.dofmap.index_map)
            ghosted.array[: len(values)] = values
            ghosted.scatter_forward()
            if self._rows:
                probed[self._rows] = (ghosted.array[np.array(self._nodes)] * self._weights).sum(
                    axis=1
                )
            self._quadrature.comm.Allreduce(MPI.IN_PLACE, probed)
        return probed

    def matrix(self) -> Any:
        """Return the sparse interpolation matrix: a row per point, and a column per owned node."""
        from scipy import sparse

        quadrature, index_map = self._quadrature, self._quadrature.space.dofmap.index_map
        numbers = np.concatenate([np.arange(*index_map.local_range), index_map.ghosts])
        entries = [
            (row, number, weight)
            for row, nodes, weights in zip(self._rows, self._nodes, self._weights, strict=True)
            for number, weight in zip(numbers[nodes].tolist(), weights.tolist(), strict=True)
        ]
        rows, columns, values = np.reshape(quadrature.comm.allreduce(entries), (-1, 3)).T
        columns = columns - index_map.local_range[0]
        mine = (columns >= 0) & (columns < quadrature.nodes)
        at = rows[mine].astype(int), columns[mine].astype(int)
        return sparse.csr_array((values[mine], at), (self._count, quadrature.nodes))

    def _candidates(self, points: list[Sequence[float]], axes: int) -> list[Any]:
        """Return, for each point, the cells that may contain it."""
        if len(points) <= FEW_POINTS or not len(self._size):
            return [np.arange(len(self._size))] * len(points)
        from scipy.spatial import KDTree

        axes = min(axes, *map(len, points))
        tree = KDTree(np.nan_to_num([p[:axes] for p in points]).clip(-1e100, 1e100))
        centres = (self._low + self._high)[:, :axes] / 2
        reach = (0.501 + self._slack) * self._size
        cells = np.flatnonzero(tree.query_ball_point(centres, reach, np.inf, return_length=True))
        found: list[list[int]] = [[] for _ in points]
        for cell in cells.tolist():
            for row in tree.query_ball_point(centres[cell], reach[cell], np.inf):
                found[row].append(cell)
        return [np.array(own, np.intp) for own in found]

    def _nearest(self, point: Array, near: np.ndarray) -> tuple[float, int]:
        """Return (distance, cell) for the nearest cell of `near`, or (inf, -1) if none is close.

        Bounding boxes rule out most cells. Distances to the rest come from the GJK algorithm
        (Gilbert, Johnson and Keerthi 1988).
        """
        for axis, at in enumerate(point):
            beyond = np.maximum(self._low[near, axis] - at, at - self._high[near, axis])
            near = near[beyond <= self._slack * self._size[near]]
        found = [(np.inf, -1)]
        for cell in near:
            offsets = np.zeros_like(self._corners[cell])
            offsets[:, : len(point)] = (self._corners[cell, :, : len(point)] - point) / self._size[
                cell
            ]
            gap = float(np.linalg.norm(geometry.compute_distance_gjk(offsets, np.zeros((1, 3)))))
            if gap <= (
                self._slack
                if len(point) > self._quadrature.domain.mesh.topology.dim
                else ON_THE_EDGE
            ):
                found.append((gap * self._size[cell], int(cell)))
        return min(found)

    def _basis(self, point: Array, cell: int) -> Array:
        """Return the values of the cell's basis functions at a point.

        Gauss–Newton iteration inverts the cell's map, to find the point's reference coordinates.
        """
        element = self._quadrature.space.element.basix_element
        shape = self._quadrature.domain.mesh.ufl_domain().ufl_coordinate_element().basix_element
        corners = self._corners[cell, :, : len(point)] - point
        reference = shape.points.mean(axis=0, keepdims=True)
        for _ in range(12):
            table = shape.tabulate(1, reference)[:, 0, :, 0] @ corners
            reference -= (step := np.linalg.lstsq(table[1:].T, table[0])[0])
            if np.abs(step).max() < 1e-14:
                break
        return np.asarray(element.tabulate(0, reference)[0, 0, :, 0])

    def _outside(self, point: Sequence[float]) -> str:
        """Return the message for a point outside the domain."""
        comm, axes = self._quadrature.comm, self._quadrature.domain.mesh.geometry.dim
        low = np.min(comm.allgather(self._low.min(axis=0, initial=np.inf)), axis=0)
        high = np.max(comm.allgather(self._high.max(axis=0, initial=-np.inf)), axis=0)
        spans = ", ".join(f"{'xyz'[k]} from {low[k]:.6g} to {high[k]:.6g}" for k in range(axes))
        return (
            f"({', '.join(f'{c:.6g}' for c in point)}) is outside the domain, which spans {spans} "
            "km"
        )
