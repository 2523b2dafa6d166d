"""A check that the meshes resolve a scenario's formulas, which are evaluated only at their nodes.

A jump or a narrow strip can lie between the same nodes of every mesh. The runs then agree on a
wrong answer. So each formula's integral is compared with one by Gauss quadrature, with many points
inside each cell. This check is femal's own.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import basix
import numpy as np

from femal.coefficients.quadrature import LoosePoints
from femal.coefficients.sampler import Sampler
from femal.errors import InputError, ignore
from femal.kernels.pointwise import Array
from femal.scenario.checks.fields import names_used
from femal.scenario.fields import Field, nested
from femal.scenario.scenario import Scenario
from femal.simulation.setup import Setup
from femal.studies.convergence.extrapolation import SIGNIFICANT, trend

# The most quadrature points in the whole mesh, and along one side of a cell by its dimension.
MOST_POINTS, MOST_ALONG = 2e6, {1: 200, 2: 40, 3: 12}
# A discrepancy is reported only if it exceeds both MISSED times the first mesh's error, and
# NEGLIGIBLE times the integral of the formula's absolute value.
MISSED, NEGLIGIBLE = 0.25, 1e-4
# Coefficients are evaluated at this share of the run, where a seasonal factor is unlikely to be 0.
WHEN = 0.37


def integrals(setup: Setup) -> dict[str, float]:
    """Return each formula's integral by key, from its values at this mesh's nodes. Collective."""
    sampler, weights = setup.problem.sampler, setup.problem.quadrature.integration_weights()
    with np.errstate(all="ignore"):
        return {
            key: setup.comm.allreduce(float((weights * sampler.sample(field, key).at(t)).sum()))
            for key, field, t in _formulas(setup.scenario)
        }


def missed(setup: Setup, by_mesh: Sequence[dict[str, float]]) -> dict[str, tuple[float, float]]:
    """Return the formulas whose integrals in `by_mesh` converge to a wrong limit. Collective.

    Each key has a pair of means over the domain: the extrapolated one, and the true one.
    """
    dimension, measure = setup.domain.mesh.topology.dim, setup.totals.measure
    along = min(int((MOST_POINTS / setup.cells) ** (1 / dimension)), MOST_ALONG[dimension])
    if along < 4 or not by_mesh[0]:
        return {}
    found, rules = (
        {},
        [_gauss_integrals(setup, count) for count in (along, along - 1, along * 3 // 4)],
    )
    for key in by_mesh[0]:
        values, (true, size) = [each[key] for each in by_mesh], rules[0][key]
        noise = max(abs(rule[key][0] - true) for rule in rules)
        limit = values[-1] + trend(values, 1e-12 * size, setup.scenario.model.degree).remaining
        if abs(limit - true) > max(
            MISSED * abs(values[0] - true), NEGLIGIBLE * size, SIGNIFICANT * noise
        ):
            found[key] = limit / measure, true / measure
    return found


def _formulas(scenario: Scenario) -> Iterator[tuple[str, Field, float]]:
    """Yield (key, field, time) for each field that is made of formulas and numbers alone.

    Fields that use unknowns are left out. So are those that use data, which is averaged over the
    cells.
    """
    later = WHEN * scenario.time.end
    given: list[tuple[str, Any, float]]
    given = [(f"initial.{name}", field, 0.0) for name, field in scenario.initial.items()]
    given += [(f"parameters.{name}", field, later) for name, field in scenario.parameters.items()]
    given += [
        (f"intervention.{each.name or k}.coverage", each.coverage, later)
        for k, each in enumerate(scenario.interventions)
    ]
    named: dict[str, Any] = {**scenario.fields, **scenario.unknowns}
    for key, field, t in given:
        parts = list(nested([field, *(named[name] for name in names_used([field], named))]))
        written = [part for part in parts if isinstance(part, str) or callable(part)]
        plain = sum(isinstance(part, int | float | None) for part in parts)
        if written and len(written) + plain == len(parts) and not isinstance(field, list | tuple):
            yield key, field, t


def _gauss_integrals(setup: Setup, along: int) -> dict[str, Array]:
    """Return [∫f, ∫|f|] for each formula f, by Gauss quadrature with `along` points a side."""
    domain, mesh = setup.domain, setup.domain.mesh
    cell, jacobi = mesh.basix_cell(), basix.QuadratureType.gauss_jacobi
    points, weights = basix.make_quadrature(cell, 2 * along - 1, jacobi)
    shapes = basix.create_element(basix.ElementFamily.P, cell, 1).tabulate(1, points)[..., 0]
    corners = mesh.geometry.x[domain.corners]
    # A simplex is affine, so its Jacobian is the same at all its points.
    derivatives = shapes[1:, :1] if mesh.ufl_cell().is_simplex else shapes[1:]
    jacobians = np.einsum("dpk,cka->cpda", derivatives, corners)
    weights = (weights * np.sqrt(np.linalg.det(jacobians @ jacobians.swapaxes(2, 3)))).ravel()
    x = (shapes[0] @ corners).reshape(-1, 3)[:, : mesh.geometry.dim]
    loose = LoosePoints(x, domain.regions, domain.cell_patches.repeat(len(points)), domain.crs)
    sampler, found = Sampler(setup.scenario, loose, ignore), {}
    for key, field, t in _formulas(setup.scenario):
        sums = np.full(2, math.nan)
        # A formula need only be valid at the nodes, so it may fail here.
        with suppress(InputError), np.errstate(all="ignore"):
            terms = weights * sampler.sample(field, key).at(t)
            sums = np.array([terms.sum(), np.abs(terms).sum()])
        found[key] = setup.comm.allreduce(sums)
    return found
