"""Whether the discrete equations obey a maximum principle and a comparison principle.

The first keeps values within their bounds. The second keeps ordered initial states ordered. Both
rest on a stiffness matrix with no positive entry off its diagonal (Ciarlet and Raviart 1973).
"""

from typing import Any

import numpy as np

from femal.fem.problem import Problem
from femal.fem.transport import Stiffness


def positive_couplings(problem: Problem) -> int:
    """Count the pairs of nodes whose entry in a stiffness matrix is positive. Collective.

    With none, and degree 1, values provably stay in their bounds and ordered starts stay ordered.
    """
    stiffness = Stiffness(problem.quadrature)
    pattern = stiffness.pattern
    positive = np.zeros(len(pattern.rows), bool)
    for c in {(c.species, c.diffusion): c for c in problem.model.compartments}.values():
        entries = stiffness.of(problem.diffusion(c), problem.density(c.species))(0.0)
        positive |= entries > 1e-9 * entries[pattern.diagonal][pattern.rows]
    positive[pattern.diagonal] = False
    return int(problem.comm.allreduce(positive.sum())) // 2


def bounds_condition(problem: Problem, couplings: int) -> str:
    """Return a phrase that says whether, and why, this mesh lets values leave their bounds."""
    if problem.quadrature.degree > 1:
        return "elements of degree 2 do not keep values within their bounds"
    if couplings:
        return (
            f"the stiffness matrix has a positive entry on {couplings} edges (obtuse or stretched "
            "cells, or a jump in diffusion), so values need not stay within their bounds"
        )
    return "the mesh is not the cause: its stiffness matrix has no positive entry off the diagonal"


def is_cooperative(scenario: dict[str, Any]) -> bool:
    """Whether a resolved scenario's model is known to be cooperative.

    Only in such a model does more infection at the start always mean more of it later.
    """
    latent = any(scenario["parameters"].get(f"{host}_latency") for host in ("human", "mosquito"))
    return scenario["model"]["kind"] in ("full", "reduced") and not latent
