"""An outline's `resolution`, a field like any other but needed before there is a mesh."""

import numpy as np
from numpy.typing import NDArray

from femal.coefficients.quadrature import LoosePoints
from femal.coefficients.sampler import Sampler
from femal.errors import ignore
from femal.kernels.pointwise import Array
from femal.meshes.groups import Groups
from femal.scenario.domains import Outline
from femal.scenario.scenario import Scenario
from femal.scenario.values import POSITIVE


def cell_size(
    scenario: Scenario, points: Array, regions: Groups, patches: NDArray[np.int32], crs: str
) -> Array:
    """Return the resolution in km, at points in or near these patches. Not collective."""
    assert isinstance(scenario.domain, Outline)
    # Some points lie outside the outline, so warnings about missing data would mislead.
    sampler = Sampler(scenario, LoosePoints(points, regions, patches, crs), ignore)
    size = sampler.within(scenario.domain.resolution, POSITIVE, "domain.resolution")
    return np.full(len(points), size.at(0.0))
