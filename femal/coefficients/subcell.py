"""A formula's own check: its integral by adaptive quadrature, beside that of its nodal values.

A release site or a town may be narrower than a cell. Sampled at the nodes, its total then depends
on where they happen to fall. Each node is given the formula's mean under its hat function instead.
"""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import basix
import numpy as np
from numpy.typing import NDArray

from femal.coefficients.nodal_quadrature import NodalQuadrature
from femal.errors import ignore
from femal.kernels.pointwise import Array
from femal.reductions import largest, totals
from femal.scenario.expressions import Expression

# The nodes' integral may be off by this share of the feature's. A jump between nodes always makes
# some error, and is given more.
OFF, OFF_WITH_JUMPS = 0.02, 0.3
# As shares of the formula's range: the departure from linear at which a cell is looked into, the
# one without which the formula is merely coarse, and the one that shows a feature however small.
BENT, NARROW, SHARP = 1e-3, 0.1, 0.4
# An exponent may change by this much in a box, unless it is that far below its greatest.
STEEP, NEGLIGIBLE = 3.0, 15.0
MOST_BOXES, MOST_HALVINGS, MOST_SIGNS = 20_000, 24, 8

# The variables of formulas, at points of shape (3, ...).
type Variables = Callable[[Array], dict[str, Array]]


@dataclass(frozen=True)
class Missed:
    """A formula's integrals, by the nodes and in truth; and point values that have the true one."""

    sampled: float
    true: float
    values: Array


def missed(formula: Expression, variables: Variables, quadrature: NodalQuadrature) -> Missed | None:
    """None if the nodes' values will do. Collective."""
    with np.errstate(invalid="ignore"):  # a formula may be infinite, and is then left alone
        return _Integral(formula, variables, quadrature).missed()


class _Integral:
    def __init__(
        self, formula: Expression, variables: Variables, quadrature: NodalQuadrature
    ) -> None:
        self._formula, self._variables, self._quadrature = formula, variables, quadrature
        self._comm, self._mesh = quadrature.comm, quadrature.domain.mesh
        # A narrow feature can underflow at every point tried. These smooth parts give it away.
        self._exponents = list(_exponents(formula))
        self._edges = [*formula.switches, *formula.kinks]
        self._steps = [p.operands[0] for p in formula.parts() if p.operation == "tanh"]
        self._peaks = [-np.inf] * len(self._exponents)
        self._low, self._high = np.inf, -np.inf

    def missed(self) -> Missed | None:
        quadrature, comm = self._quadrature, self._comm
        corners, points = quadrature.domain.corners, self._mesh.geometry.x.T
        centres = np.array([sum(axis[column] for column in corners.T) for axis in points])
        centres /= corners.shape[1]
        at_points, at_centres = self._variables(points), self._variables(centres)

        def around(formula: Expression) -> Array:
            ends = _values(formula, at_points, points.shape[1])[corners.T]
            return np.vstack([ends, _values(formula, at_centres, len(corners))])

        found = around(self._formula)
        bends, suspect = np.abs(found[:-1].mean(axis=0) - found[-1]), self._signs(around) > 0
        cells = np.flatnonzero(suspect | (bends > BENT * self._range(found)))
        if not comm.allreduce(len(cells)):
            return None
        means, departure = self._hat_means(cells, found[:-1, cells].T)
        nodal = _values(self._formula, self._variables(quadrature.x), quadrature.size)
        by_cell = quadrature.to_cells(nodal)
        if quadrature.degree > 1:
            by_cell = found[:-1].T.copy()
        by_cell[cells] = means
        values, weights = quadrature.from_cells(by_cell), quadrature.integration_weights()
        sampled, true, size = totals(comm, np.array([nodal, values, 1 + 0 * weights]) @ weights)
        if not (
            np.isfinite([sampled, true]).all() and departure > NARROW * (self._high - self._low)
        ):
            return None
        # The feature stands on the least value, or hangs from the greatest.
        feature = min(true - self._low * size, self._high * size - true)
        if departure < SHARP * (self._high - self._low):  # a ripple matters only beside the whole
            feature = max(feature, abs(true))
        allowed = OFF_WITH_JUMPS if any(self._formula.switches) else OFF
        if not abs(sampled - true) > max(allowed * feature, 1e-9 * abs(true)):
            return None
        return Missed(float(sampled), float(true), values)

    def _hat_means(self, cells: NDArray[np.intp], at_corners: Array) -> tuple[Array, float]:
        """By cell and corner; and the formula's greatest departure from its interpolant.

        Boxes of the unit cube, which Duffy's map takes to a simplex, are halved where need be.
        """
        mesh, dimension = self._mesh, self._mesh.topology.dim
        hats = basix.create_element(basix.ElementFamily.P, mesh.basix_cell(), 1)
        line, rule = basix.make_quadrature(basix.CellType.interval, 5)
        # The box's corners have no weight, but show what lies between its Gauss points.
        halves = np.array(list(itertools.product([0.0, 1.0], repeat=dimension)))
        inner = np.array(list(itertools.product(line[:, 0], repeat=dimension)))
        weights = np.prod(list(itertools.product(rule, repeat=dimension)), axis=1)
        places, weights = (
            np.vstack([inner, halves.clip(1e-9, 1 - 1e-9)]),
            np.r_[weights, 0 * halves[:, 0]],
        )
        vertices = mesh.geometry.x[self._quadrature.domain.corners[cells]]
        sums, departure = np.zeros((2, *at_corners.shape)), 0.0
        owner, origins = np.arange(len(cells)), np.zeros((len(cells), dimension))
        for depth in range(MOST_HALVINGS + 1):
            cube = origins + places[:, None] / 2**depth
            measure = np.repeat(weights[:, None] / 2 ** (depth * dimension), len(owner), axis=1)
            for axis in range(1, dimension) if mesh.ufl_cell().is_simplex else ():
                cube[..., axis] *= (left := 1 - cube[..., :axis].sum(axis=-1))
                measure *= left
            table = hats.tabulate(0, cube.reshape(-1, dimension))[0, :, :, 0]
            table = table.reshape(*measure.shape, hats.dim)
            variables = self._variables(np.einsum("qbk,bkx->xqb", table, vertices[owner]))

            def inside(
                formula: Expression, at: dict[str, Array] = variables, like: Array = measure
            ) -> Array:
                return _values(formula, at, like.shape)

            found = inside(self._formula)
            linear = np.einsum("qbk,bk->qb", table, at_corners[owner])
            departure = np.abs(found - linear).max(initial=departure)
            bends = np.abs(found[len(inner) :].mean(axis=0) - found[len(inner) // 2])
            bent = bends > NARROW / 3 * self._range(found)
            signs, least = np.where(bent, MOST_SIGNS, self._signs(inside).clip(max=MOST_SIGNS)), 1
            # Long edges take many boxes. Those where several cross are the last to be given up.
            while self._comm.allreduce((signs >= least).sum()) * len(halves) > MOST_BOXES:
                least += 1
            split = (signs >= least) & (depth < MOST_HALVINGS)
            for total, factor in zip(sums, (found * measure, measure), strict=True):
                np.add.at(total, owner[~split], np.einsum("qb,qbk->bk", factor, table)[~split])
            if not self._comm.allreduce(split.sum()):
                break
            owner = owner[split].repeat(len(halves))
            origins = (origins[split][:, None] + halves / 2 ** (depth + 1)).reshape(-1, dimension)
        return sums[0] / sums[1], largest(self._comm, float(np.nan_to_num(departure)))

    def _signs(self, sampled: Callable[[Expression], Array]) -> Array:
        """For each box, how many parts may hide a feature between its samples on the first axis."""
        hides: list[NDArray[np.bool_]] = []
        with np.errstate(invalid="ignore"):
            for k, exponent in enumerate(self._exponents):
                found = sampled(exponent)
                top, spread = found.max(axis=0), np.ptp(found, axis=0)
                self._peaks[k] = largest(self._comm, np.nanmax(top, initial=self._peaks[k]))
                hides.append((spread > STEEP) & (top + spread > self._peaks[k] - NEGLIGIBLE))
            for found in map(sampled, self._edges):
                hides.append(np.abs(found).min(axis=0) < np.ptp(found, axis=0))
            for found in map(sampled, self._steps):
                spread = np.ptp(found, axis=0)
                hides.append((spread > STEEP) & (np.abs(found).min(axis=0) < spread))
        return np.asarray(np.sum(hides, axis=0))

    def _range(self, found: Array) -> float:
        """Of all the values so far."""
        self._high = largest(self._comm, np.nanmax(found, initial=self._high))
        self._low = -largest(self._comm, -np.nanmin(found, initial=self._low))
        return self._high - self._low


def _exponents(formula: Expression) -> Iterator[Expression]:
    """Those in one product are added, since two ridges that cross make one peak."""
    factors = [formula]
    own: list[Expression] = []
    while factors:
        factor = factors.pop()
        taken = {"*": len(factor.operands), "/": 1}.get(factor.operation, 0)
        factors += factor.operands[:taken]
        own += factor.operands * (factor.operation == "exp")
        if factor.operation == "**" and factor.operands[1].names:
            base, power = factor.operands
            own.append(Expression("*", (Expression("log", (base,)), power)))
        for operand in factor.operands[taken:]:
            yield from _exponents(operand)
    if own:
        yield Expression("+", tuple(own))


def _values(
    formula: Expression, variables: dict[str, Array], shape: int | tuple[int, ...]
) -> Array:
    return np.broadcast_to(formula.evaluate(variables, ignore), shape)
