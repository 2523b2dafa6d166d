"""Lagrange elements on a box of equal cubes, whole or cut into simplices about their diagonals."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import roots_jacobi

# Radon's rule for triangles and Keast's for tetrahedra: barycentric points, and their weights.
ORBITS = {
    2: [
        ((1 / 3,) * 3, 9 / 80),
        *(
            (((6 + s) / 21, (6 + s) / 21, (9 - 2 * s) / 21), (155 + s) / 2400)
            for s in (15**0.5, -(15**0.5))
        ),
    ],
    3: [
        ((1 / 4,) * 4, 0.0302836780970892),
        ((0, 1 / 3, 1 / 3, 1 / 3), 0.0060267857142857),
        ((8 / 11, 1 / 11, 1 / 11, 1 / 11), 0.011645249086029),
        ((0.4334498464263357, 0.0665501535736643) * 2, 0.0109491415613864),
    ],
}


@dataclass(frozen=True)
class Rule:
    """A quadrature over all cells. Its matrices take nodal values to its points."""

    weights: np.ndarray
    table: np.ndarray
    values: sparse.csr_array
    slopes: list

    def coefficient(self, by_cell):
        """Interpolate values given by cell and node, which may jump between cells."""
        return (by_cell @ self.table.T).ravel()

    def matrix(self, test, weight, trial):
        return test.T @ trial.multiply((self.weights * weight)[:, None])


class Elements:
    """Nodes form a lattice, numbered with x slowest. `local` is lumped for degree 1."""

    def __init__(self, shape, h, simplex, degree):
        self.shape, self.h, self.simplex, self.degree = shape, h, simplex, degree
        axes = len(shape)
        powers = itertools.product(range(degree + 1), repeat=axes)
        self._powers = np.array([p for p in powers if not simplex or sum(p) <= degree])
        edges = [np.eye(axes)]
        if simplex:
            edges = [np.cumsum(order, axis=0) for order in itertools.permutations(np.eye(axes))]
        cubes = np.array(list(np.ndindex(shape)))
        self._edges = h * np.tile(edges, (len(cubes), 1, 1))
        origins = h * cubes.repeat(len(edges), axis=0)
        self._lattice = [degree * n + 1 for n in shape]
        self.x = np.array(list(np.ndindex(*self._lattice))) * h / degree
        self.cells = self.numbers(origins[:, None] + self._powers / degree @ self._edges)
        self.east = origins[:, :1] > (shape[0] / 2 - 0.5) * h

        self.exact = self._rule(*self._gauss(4))
        volume = self._gauss(1)[1].sum()
        corners = self._powers.astype(float), np.full(len(self._powers), volume / len(self._powers))
        self.local = self._rule(*(corners if degree == 1 else self._fifth_degree()))

    def numbers(self, x):
        """Of the nodes at these places."""
        indices = np.rint(x[..., : len(self.shape)] * self.degree / self.h).astype(int)
        return np.ravel_multi_index(tuple(np.moveaxis(indices, -1, 0)), self._lattice)

    def side(self, name):
        """The nodes of the left or the right side."""
        return np.arange(len(self.x)).reshape(self._lattice[0], -1)[0 if name == "left" else -1]

    def side_mass(self, weight):
        """∫ weight y φ ds on either side, given the weight at its nodes."""
        if len(self.shape) == 1:
            return np.diag(weight)
        face = Elements(self.shape[1:], self.h, self.simplex, self.degree)
        rule = face.local if self.degree == 1 else face.exact
        return rule.matrix(rule.values, rule.values @ weight, rule.values).toarray()

    def _fifth_degree(self):
        """Reactions are of a higher degree, so on coarse simplices the choice of rule shows."""
        if not self.simplex or len(self.shape) == 1:
            return self._gauss(3)
        rows = [
            (*point[1:], weight)
            for orbit, weight in ORBITS[len(self.shape)]
            for point in sorted(set(itertools.permutations(orbit)))
        ]
        return np.array(rows)[:, :-1], np.array(rows)[:, -1]

    def _gauss(self, count):
        """On a simplex, the collapsed product of Gauss-Jacobi rules."""
        points, weights = np.empty((1, 0)), np.ones(1)
        for axis in range(len(self.shape)):
            power = axis * self.simplex
            roots, shares = roots_jacobi(count, power, 0)
            points = np.array(
                [[*p * (1 - s * self.simplex), s] for p in points for s in (roots + 1) / 2]
            )
            weights = np.outer(weights, shares / 2 ** (power + 1)).ravel()
        return points, weights

    def _rule(self, points, weights):
        def monomials(x, powers):
            return np.prod(x[:, None] ** np.maximum(powers, 0), axis=2)

        def spread(tables):
            rows = np.arange(len(self.cells) * len(points)).reshape(len(self.cells), -1, 1)
            tables, rows, columns = np.broadcast_arrays(tables, rows, self.cells[:, None])
            matrix = sparse.csr_array((tables.ravel(), (rows.ravel(), columns.ravel())))
            matrix.eliminate_zeros()
            return matrix

        powers, axes = self._powers, len(self.shape)
        basis = np.linalg.inv(monomials(powers / self.degree, powers))
        table = monomials(points, powers) @ basis
        slopes = [powers @ e * monomials(points, powers - e) @ basis for e in np.eye(axes)]
        slopes = np.einsum("cij,jqn->icqn", np.linalg.inv(self._edges), slopes)
        weights = np.tile(weights, len(self.cells)) * self.h**axes
        return Rule(weights, table, spread(table), [spread(slope) for slope in slopes])
