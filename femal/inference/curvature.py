"""Gauss and Newton's approximation to the likelihood's curvature, which has a low rank.

With G the derivative of the predictions and W their information, it is Gᵀ W G = Rᵀ R. The rows of R
are adjoints: one for each observation, or where there are many, one for each combination of them
that the prior lets vary. No matrix of the mesh's size is formed.
"""

from dataclasses import dataclass

import numpy as np

from femal.inference.data import Data
from femal.inference.predictor import Prediction, Predictor
from femal.inference.prior import Covariance, Prior
from femal.kernels.pointwise import Array

# Up to this many observations each get a row. Beyond it the rank starts at the first of these, and
# may double up to the second.
FEW, FIRST_RANK, MOST_RANK = 600, 250, 2000
# The rank is enough when the data narrow the last tenth of its directions by less than this.
NEGLIGIBLE = 0.1


@dataclass(frozen=True)
class Curvature:
    """R = Vᵀ √W G. The `basis` V has orthonormal columns, or is None for the identity."""

    rows: Array
    basis: Array | None
    roots: Array  # √W
    covariance: Covariance  # of R times the unknowns, under the prior
    is_whole: bool = True


def curvature_at(
    at: Prediction, predictor: Predictor, prior: Prior, data: Data, seed: int, rank: int = 0
) -> Curvature:
    """`rank` is one that was enough before. Collective."""
    roots, count = np.sqrt(data.information(at.values)), len(at.values)
    most = MOST_RANK if prior.fields else len(prior.numbers)
    if count <= min(FEW, most) or count <= rank:
        rows = predictor.adjoint(at, np.diag(roots))
        return Curvature(rows, None, roots, prior.covariance(rows))
    basis, rows = np.zeros((count, 0)), np.zeros((0, len(prior.mean)))
    rank = min(rank or FIRST_RANK, most, count)
    while True:
        directions = prior.draws((seed, 1, k) for k in range(len(rows), rank))
        images = (roots * predictor.tangent(at, directions)).T
        more = prior.comm.bcast(np.linalg.qr(np.hstack([basis, images]))[0][:, len(rows) :])
        basis = np.hstack([basis, more])
        rows = np.vstack([rows, predictor.adjoint(at, more.T * roots)])
        covariance = prior.covariance(rows)
        weakest = np.linalg.eigvalsh(covariance.at())[rank // 10]
        is_whole = not prior.fields or rank == count or prior.comm.bcast(weakest < NEGLIGIBLE)
        if is_whole or rank == most:
            return Curvature(rows, basis, roots, covariance, bool(is_whole))
        rank = min(2 * rank, most, count)
