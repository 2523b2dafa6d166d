"""The nodal quadrature: the points where coefficients are sampled and reactions are evaluated.

Every node is a point. A node on a jump is split into one point for each of its cells, so that its
reaction is a mass-weighted sum over both sides, not a product of averaged coefficients.
"""

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any

import basix
import numpy as np
import ufl
from dolfinx import fem, la
from dolfinx.common import IndexMap
from numpy.typing import NDArray

from femal.coefficients.quadrature import Quadrature
from femal.errors import InputError, suggestion
from femal.kernels.compiler import compile_expression
from femal.kernels.pointwise import Array, Values
from femal.meshes.domain import Domain
from femal.meshes.numbering import corner_weights
from femal.parallel import before

# A split point sits this share of the way to its cell's centre, to be on one side of the jump.
NUDGE = 1e-7


class NodalQuadrature(Quadrature):
    """This rank's points: a Lagrange space's owned nodes, then the extra points of split nodes.

    The extra points are sorted by node, and `extra_nodes` has the node of each. `sides` are
    functions of position, shape (3, n), whose changes of value mark jumps. Region borders and
    changes in the named `cell_data` are jumps too.
    """

    def __init__(
        self,
        domain: Domain,
        degree: int = 1,
        sides: Iterable[Callable[[Array], NDArray[Any]]] = (),
        cell_data: Iterable[str] = (),
    ) -> None:
        self.domain, self.degree, self.comm = domain, degree, domain.comm
        self.regions, self.crs, self.axes = domain.regions, domain.crs, domain.mesh.geometry.dim
        self.space = fem.functionspace(domain.mesh, ("Lagrange", degree))
        self._node_map = self.space.dofmap.index_map
        self._cell_nodes = self.space.dofmap.list[: len(domain.corners)]
        self._corner_table = corner_weights(self.space)
        self.nodes: int = self._node_map.size_local

        labels: list[NDArray[Any]] = [domain.cell_data[name][:, None] for name in cell_data]
        if len(domain.regions.members) > 1:
            labels.append(domain.cell_patches[:, None])
        nudged = [side(self._nudged()).reshape(self._cell_nodes.shape) for side in sides]
        split = self._where_cells_differ([*labels, *nudged])
        self._number(split)

        self.weights = self.gather_sum(self._shares)  # positive, for averaging
        self.x = self._positions(split if nudged else np.zeros_like(split))

    @property
    def size(self) -> int:
        return self.nodes + len(self.extra_nodes)

    @cached_property
    def patches(self) -> NDArray[np.int32]:
        if len(self.domain.regions.members) == 1:
            return np.zeros(self.size, np.int32)
        return np.rint(self.from_cells(self.domain.cell_patches)).astype(np.int32)

    @cached_property
    def cell_volumes(self) -> Array:
        """The exact length, area or volume of each cell."""
        if self.domain.mesh.ufl_cell().is_simplex:
            return np.asarray(self._shares.sum(axis=1))
        return np.asarray(self._rule_weights(self._gauss_rule(3)).sum(axis=1))

    def footprints(self) -> tuple[Array, NDArray[np.int32], Array]:
        mesh = self.domain.mesh
        if mesh.topology.dim != 2:
            return super().footprints()
        return mesh.geometry.x[:, :2], self.domain.corners, self.cell_volumes

    def from_footprints(self, values: Array) -> Array:
        flat = self.domain.mesh.topology.dim == 2
        return self.from_cells(values) if flat else super().from_footprints(values)

    def mesh_data(self, name: str, key: str) -> Array:
        domain = self.domain
        if name in domain.cell_data:
            return self.from_cells(domain.cell_data[name])
        if name in domain.point_data:
            return self.from_cells(domain.point_data[name][domain.corners])
        known = suggestion(name, [*domain.point_data, *domain.cell_data])
        raise InputError(f'the mesh has no data called "{name}"; {known}', key)

    def from_cells(self, values: NDArray[Any]) -> Array:
        """Average values given by cell, or by cell and vertex, onto the points. Collective."""
        if values.ndim == 1:
            values = values[:, None]
        elif self.degree > 1:
            values = values @ self._corner_table.T
        return self.gather_sum(self._shares * values) / self.weights

    def to_cells(self, values: Array) -> Array:
        """Return point values by cell and local node, as in a discontinuous space. Collective."""
        vector = la.vector(self._point_map)
        vector.array[: self.size] = values
        vector.scatter_forward()
        return np.asarray(vector.array[self._cell_points])

    def gather_sum(self, values: Array) -> Array:
        """Sum values given by cell and local node onto the points. Collective."""
        return _summed(self._point_map, self._cell_points, values)[: self.size]

    def node_sum(self, values: Array) -> Array:
        """Sum point values, on their last axis, by node."""
        if self.size == self.nodes:
            return values
        split, starts = self.splits
        total = values[..., : self.nodes].copy()
        total[..., split] += np.add.reduceat(values[..., self.nodes :], starts, axis=-1)
        return total

    @cached_property
    def splits(self) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """The nodes that are split, and where each one's extra points start among `extra_nodes`."""
        return np.unique(self.extra_nodes, return_index=True)

    def node_mean(self, values: Values, density: Values = 1.0) -> Array:
        """The mass-weighted mean of point values at each node."""
        if not isinstance(values, np.ndarray):
            return np.full(self.nodes, values)
        if self.size == self.nodes:
            return values.copy()
        mass = self.weights * density
        mean = self.node_sum(mass * values) / self.node_sum(mass)
        # Rounding must not move a value that has nothing to be averaged with.
        result = values[: self.nodes].copy()
        result[self.extra_nodes] = mean[self.extra_nodes]
        return result

    def spread(self, values: Array) -> Array:
        """Nodal values, repeated at each node's points."""
        if self.size == self.nodes:
            return values
        return np.concatenate([values, values.take(self.extra_nodes, axis=-1)], axis=-1)

    def integration_weights(self, density: Values = 1.0) -> Array:
        """Weights that integrate density times a field as the weak form does. Collective."""
        if self.degree == 1:
            return self.weights * density
        table = self.space.element.basix_element.tabulate(0, self.rule[0])[0, :, :, 0]
        if isinstance(density, np.ndarray):
            density = self.to_cells(density) @ table.T
        return self.gather_sum((self._rule_weights(self.rule) * density) @ table)

    @cached_property
    def rule(self) -> tuple[Array, Array]:
        """The (points, weights) for time derivatives and reactions on the reference cell.

        Degree 1 uses vertex quadrature, which lumps the mass matrix.
        """
        return self._nodal_rule if self.degree == 1 else self._gauss_rule(2 * self.degree + 1)

    @cached_property
    def _nodal_rule(self) -> tuple[Array, Array]:
        points = self.space.element.interpolation_points
        volume = basix.cell.volume(self.domain.mesh.basix_cell())
        return points, np.full(len(points), volume / len(points))

    def _gauss_rule(self, degree: int) -> tuple[Array, Array]:
        points, weights = basix.make_quadrature(self.domain.mesh.basix_cell(), degree)
        return points, weights

    def _rule_weights(self, rule: tuple[Array, Array]) -> Array:
        """Return a reference rule's weights times |det J| in each cell; shape (cells, points)."""
        mesh, cells = self.domain.mesh, np.arange(len(self._cell_nodes), dtype=np.int32)
        scale = compile_expression(abs(ufl.JacobianDeterminant(mesh)), rule[0], self.comm)
        return np.asarray(scale.eval(mesh, cells).reshape(len(cells), len(rule[1])) * rule[1])

    @cached_property
    def _shares(self) -> Array:
        """The part of each cell's volume given to each of its nodes; shape (cells, nodes)."""
        return self._rule_weights(self._nodal_rule)

    def _nudged(self) -> Array:
        """The nodes of every cell, each moved a little into it; shape (3, n)."""
        geometry, table = self.domain.mesh.geometry, self._corner_table
        inside = (1 - NUDGE) * table + NUDGE / table.shape[1]
        return np.asarray((geometry.x.T[:, self.domain.corners] @ inside.T).reshape(3, -1))

    def node_points(self) -> Array:
        """Return the coordinates of the owned nodes, with no nudge; shape (n, 3)."""
        geometry = self.domain.mesh.geometry
        count, corners = self._node_map.size_local + self._node_map.num_ghosts, self.domain.corners
        if self.degree == 1:
            vertices = np.zeros(count, np.int32)
            vertices[self._cell_nodes] = corners
            return np.asarray(geometry.x.take(vertices[: self.nodes], axis=0))
        x = np.zeros((3, count))
        for axis in range(geometry.dim):
            x[axis][self._cell_nodes] = geometry.x[:, axis][corners] @ self._corner_table.T
        return x[:, : self.nodes].T

    def _positions(self, nudge: NDArray[np.bool_]) -> Array:
        """Return the points' coordinates, moving those of the `nudge` nodes into their cells."""
        x = np.ascontiguousarray(self.spread(self.node_points().T))
        if self.comm.allreduce(nudge.any()):
            moved = self.spread(nudge[: self.nodes].astype(float)) > 0
            for axis, inside in enumerate(self._nudged()):
                total = self.gather_sum(self._shares * inside.reshape(self._shares.shape))
                x[axis, moved] = (total / self.weights)[moved]
        return x

    def _where_cells_differ(self, labels: Iterable[NDArray[Any]]) -> NDArray[np.bool_]:
        """For each local node, whether the cells around it, on any rank, disagree on a label."""
        differ = np.zeros(self._cell_nodes.shape)
        chosen = la.vector(self._node_map)
        for label in labels:
            chosen.array[self._cell_nodes] = label
            chosen.scatter_forward()
            differ += chosen.array[self._cell_nodes] != label
        return _summed(self._node_map, self._cell_nodes, differ) > 0

    def _number(self, split: NDArray[np.bool_]) -> None:
        """Give each cell of a split node a point of its own, on the rank that owns the node.

        Each rank asks the owners for one point for each such cell, and is sent the points' numbers.
        This sets `extra_nodes`, the points' index map, and each cell's points. Collective.
        """
        self._point_map, self._cell_points = self._node_map, self._cell_nodes
        self.extra_nodes: NDArray[np.intp] = np.empty(0, np.intp)
        if not self.comm.allreduce(split.any()):
            return
        comm, nodes = self.comm, self._node_map
        owners = np.concatenate([np.full(self.nodes, comm.rank), nodes.owners]).astype(np.int32)
        numbers = np.concatenate([np.arange(*nodes.local_range), nodes.ghosts])
        apart = split[self._cell_nodes]
        asking = self._cell_nodes[apart]
        by_owner = [np.flatnonzero(owners[asking] == rank) for rank in range(comm.size)]
        asked = comm.alltoall([numbers[asking[mine]] for mine in by_owner])

        wanted = np.concatenate(asked) - nodes.local_range[0]
        order = np.argsort(wanted, kind="stable")
        extra = np.diff(wanted[order], prepend=-1) == 0  # the first to ask keeps the node itself
        self.extra_nodes = wanted[order][extra]
        wanted[order[extra]] = self.nodes + np.arange(len(self.extra_nodes))

        first_node, first_point = np.array(
            comm.allgather((nodes.local_range[0], before(comm, self.size)))
        ).T
        granted = comm.alltoall(np.split(wanted, np.cumsum([len(a) for a in asked])[:-1]))
        quadrature = (numbers + (first_point - first_node)[owners])[self._cell_nodes]
        answers = np.empty(len(asking), np.int64)
        answers[np.concatenate(by_owner)] = np.concatenate(granted)
        quadrature[apart] = answers + first_point[owners[asking]]

        point_owners = owners[self._cell_nodes]
        remote = point_owners != comm.rank
        ghosts, first, local = np.unique(quadrature[remote], return_index=True, return_inverse=True)
        self._point_map = IndexMap(comm, self.size, ghosts, point_owners[remote][first], 0)
        self._cell_points = (quadrature - first_point[comm.rank]).astype(np.int32)
        self._cell_points[remote] = self.size + local


def _summed(index_map: Any, indices: NDArray[np.int32], values: Array) -> Array:
    """The sum over all ranks of the values at each local index, ghosts included."""
    vector = la.vector(index_map)
    vector.array[:] = np.bincount(indices.ravel(), values.ravel(), len(vector.array))
    vector.scatter_reverse(la.InsertMode.add)
    vector.scatter_forward()
    return np.array(vector.array)
