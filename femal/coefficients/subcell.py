"""Detecting features of a formula that are narrower than the cells, by adaptive quadrature.

A release site or a town may be narrower than a cell. If it is sampled at the nodes, its total
depends on where they happen to fall. So the integral of the nodal values is compared with an
accurate one. If they differ, node i is given the mean ∫ f φᵢ dx / ∫ φᵢ dx of the formula f under
its hat function φᵢ. That is the L² projection with a lumped mass matrix, which keeps the total.

The tests for where to refine, and their thresholds, are femal's own heuristics.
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

# The nodal integral may be in error by this fraction of the feature's integral. The second limit is
# for formulas with jumps, since a jump between nodes always causes some error.
TOLERANCE, TOLERANCE_WITH_JUMPS = 0.02, 0.3
# Thresholds on the formula's departure from its linear interpolant, as fractions of its range.
# Above `BENT`, a cell is integrated adaptively. Unless some cell exceeds `NARROW`, the nodal values
# are kept. Above `SHARP`, the error is compared with the feature's own integral, however small.
BENT, NARROW, SHARP = 1e-3, 0.1, 0.4
# A box is split if an exponent varies in it by more than `STEEP`, unless the exponent stays
# `NEGLIGIBLE` or more below its greatest value anywhere.
STEEP, NEGLIGIBLE = 3.0, 15.0
# Limits on the boxes in one level of refinement over all ranks, on the levels, and on a box's
# score, which is its priority for splitting.
MOST_BOXES, MOST_HALVINGS, TOP_SCORE = 20_000, 24, 8

# A function that returns the variables of formulas at points of shape (3, ...).
type Variables = Callable[[Array], dict[str, Array]]


@dataclass(frozen=True)
class Correction:
    """A formula's nodal and accurate integrals, and point values that give the accurate one."""

    sampled: float
    true: float
    values: Array


def subcell_correction(
    formula: Expression, variables: Variables, quadrature: NodalQuadrature
) -> Correction | None:
    """Return a correction if the nodal values misjudge the integral, or else None. Collective."""
    with np.errstate(invalid="ignore"):  # a formula may be infinite, and is then left alone
        return _Integral(formula, variables, quadrature).subcell_correction()


class _Integral:
    def __init__(
        self, formula: Expression, variables: Variables, quadrature: NodalQuadrature
    ) -> None:
        self._formula, self._variables, self._quadrature = formula, variables, quadrature
        self._comm, self._mesh = quadrature.comm, quadrature.domain.mesh
        # A narrow feature can underflow to 0 at every sample, but these smooth subexpressions still
        # show where it is.
        self._exponents = list(_exponents(formula))
        self._edges = [*formula.switches, *formula.kinks]
        self._steps = [p.operands[0] for p in formula.parts() if p.operation == "tanh"]
        self._peaks = [-np.inf] * len(self._exponents)
        self._low, self._high = np.inf, -np.inf

    def subcell_correction(self) -> Correction | None:
        quadrature, comm = self._quadrature, self._comm
        corners, points = quadrature.domain.corners, self._mesh.geometry.x.T
        centres = np.array([sum(axis[column] for column in corners.T) for axis in points])
        centres /= corners.shape[1]
        at_points, at_centres = self._variables(points), self._variables(centres)

        def around(formula: Expression) -> Array:
            ends = _values(formula, at_points, points.shape[1])[corners.T]
            return np.vstack([ends, _values(formula, at_centres, len(corners))])

        found = around(self._formula)
        bends, suspect = np.abs(found[:-1].mean(axis=0) - found[-1]), self._scores(around) > 0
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
        # The feature's integral is measured from the least value for a peak, and from the greatest
        # for a dip.
        feature = min(true - self._low * size, self._high * size - true)
        # A mild feature matters only if its error is large relative to the whole integral.
        if departure < SHARP * (self._high - self._low):
            feature = max(feature, abs(true))
        allowed = TOLERANCE_WITH_JUMPS if any(self._formula.switches) else TOLERANCE
        if not abs(sampled - true) > max(allowed * feature, 1e-9 * abs(true)):
            return None
        return Correction(float(sampled), float(true), values)

    def _hat_means(self, cells: NDArray[np.intp], at_corners: Array) -> tuple[Array, float]:
        """Return the hat-weighted means by cell and corner, and the largest interpolation error.

        Each cell starts as the unit cube, which the Duffy transformation (Duffy 1982) maps to a
        simplex where needed. Boxes are halved along every axis where they may hide a feature, and
        are integrated by a tensor product of three-point Gauss–Legendre rules.
        """
        mesh, dimension = self._mesh, self._mesh.topology.dim
        hats = basix.create_element(basix.ElementFamily.P, mesh.basix_cell(), 1)
        line, rule = basix.make_quadrature(basix.CellType.interval, 5)
        # The box's corners are sampled with zero weight, to see beyond its Gauss points.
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
            score, least = np.where(bent, TOP_SCORE, self._scores(inside).clip(max=TOP_SCORE)), 1
            # A long discontinuity needs many boxes. If there are too many, split only those of
            # higher priority, such as where several discontinuities cross.
            while self._comm.allreduce((score >= least).sum()) * len(halves) > MOST_BOXES:
                least += 1
            split = (score >= least) & (depth < MOST_HALVINGS)
            for total, factor in zip(sums, (found * measure, measure), strict=True):
                np.add.at(total, owner[~split], np.einsum("qb,qbk->bk", factor, table)[~split])
            if not self._comm.allreduce(split.sum()):
                break
            owner = owner[split].repeat(len(halves))
            origins = (origins[split][:, None] + halves / 2 ** (depth + 1)).reshape(-1, dimension)
        return sums[0] / sums[1], largest(self._comm, float(np.nan_to_num(departure)))

    def _scores(self, sampled: Callable[[Expression], Array]) -> Array:
        """Count, for each box, the subexpressions that may hide a feature between its samples.

        `sampled(expression)` returns the expression's values, with shape (samples, boxes).
        """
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
        """Add these values to the running extremes, and return greatest - least. Collective."""
        self._high = largest(self._comm, np.nanmax(found, initial=self._high))
        self._low = -largest(self._comm, -np.nanmin(found, initial=self._low))
        return self._high - self._low


def _exponents(formula: Expression) -> Iterator[Expression]:
    """Yield the exponents of the formula's exponentials and variable powers.

    The exponents within one product are summed, since two ridges that cross make a single peak.
    """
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
