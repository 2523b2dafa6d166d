"""The Gauss-Newton approximation to the Hessian of the misfit, in low-rank form.

With G the Jacobian of the predictions and W their Fisher information, it is Gᵀ W G = Rᵀ R. Each row
of R costs one adjoint solve. With few observations and a field, each has a row. Otherwise a
randomised range finder (Halko, Martinsson and Tropp 2011) applies √W G to draws from the prior, to
find the combinations of observations that matter, and Rᵀ R leaves out the rest. No dense matrix of
the mesh's size is formed.
"""

from dataclasses import dataclass

import numpy as np

from femal.inference.data import Data
from femal.inference.predictor import Prediction, Predictor
from femal.inference.prior import Covariance, Prior
from femal.kernels.pointwise import Array

# With up to FEW observations, each gets a row. With more, the rank starts at FIRST_RANK and may
# double up to MOST_RANK.
FEW, FIRST_RANK, MOST_RANK = 600, 250, 2000
# The rank is enough when the smallest tenth of the eigenvalues of R C Rᵀ are below this, where C is
# the prior's covariance.
NEGLIGIBLE = 0.1


@dataclass(frozen=True)
class GaussNewtonHessian:
    """The factor R = Vᵀ √W G, held in `rows`.

    The `basis` V has orthonormal columns, or is None for the identity. `is_whole` is false if
    MOST_RANK was not enough.
    """

    rows: Array
    basis: Array | None
    roots: Array  # √W
    covariance: Covariance  # of R times the unknowns, under the prior
    is_whole: bool = True


def curvature_at(
    at: Prediction, predictor: Predictor, prior: Prior, data: Data, seed: int, rank: int = 0
) -> GaussNewtonHessian:
    """Return the curvature at a prediction. `rank` is one that sufficed before. Collective."""
    roots, count = np.sqrt(data.information(at.values)), len(at.values)
    most = MOST_RANK if prior.fields else len(prior.numbers)
    if count <= min(FEW, most) or count <= rank:
        rows = predictor.adjoint(at, np.diag(roots))
        return GaussNewtonHessian(rows, None, roots, prior.covariance(rows))
    basis, rows = np.zeros((count, 0)), np.zeros((0, len(prior.mean)))
    rank = min(rank or FIRST_RANK, most, count)
    while True:
        directions = prior.draws((seed, 1, k) for k in range(len(rows), rank))
        images = (roots * predictor.tangent(at, directions)).T
        more = prior.comm.bcast(np.linalg.qr(np.hstack([basis, images]))[0][:, len(rows) :])
        basis = np.hstack([basis, more])
        rows = np.vstack([rows, predictor.adjoint(at, more.T * roots)])
        covariance = prior.covariance(rows)
        decile = np.linalg.eigvalsh(covariance.at())[rank // 10]
        is_whole = not prior.fields or rank == count or prior.comm.bcast(decile < NEGLIGIBLE)
        if is_whole or rank == most:
            return GaussNewtonHessian(rows, basis, roots, covariance, bool(is_whole))
        rank = min(2 * rank, most, count)
