"""Richardson extrapolation (Richardson 1911) of a quantity, from meshes whose cells halve in turn.

If the error is C h^p, two successive changes d₁ and d₂ of the quantity give the observed order p =
log₂(d₁ / d₂). The limit is then the finest value plus d₂ / (2^p - 1). The rules for noisy or
irregular sequences are femal's own.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

# The least and the greatest order expected of a smooth solution, by the elements' degree.
ORDERS = {1: (2.0, 2.0), 2: (3.0, 4.0)}
# An observed order is *regular* if it is within this of the expected range. A steady order of 1 is
# not regular, since a jump between nodes gives it too, while converging to a wrong limit.
NEAR_THEORY = 0.5
# A change between meshes is significant if it exceeds this many times the time steps' error.
SIGNIFICANT = 3.0


class Trend(NamedTuple):
    """How a quantity converges. `regular` is None if the changes are too small to tell."""

    order: float  # observed on the finest three meshes that differ significantly
    coarse_order: float  # observed on the coarsest three
    regular: bool | None
    remaining: float  # the extrapolated limit minus the finest mesh's value
    error_floor: float  # the least error to report: the last change if irregular, and otherwise 0


def trend(values: Sequence[float], noise: float, degree: int) -> Trend:
    """Return the trend of `values`, coarsest first. `noise` is the time steps' error in each."""
    changes = [finer - coarser for coarser, finer in pairwise(values)]
    orders = [_order(*pair) for pair in pairwise(changes)]
    usable = [
        k for k, pair in enumerate(pairwise(changes)) if min(map(abs, pair)) > SIGNIFICANT * noise
    ]
    # Much of the noise is the same on every mesh, so an order that meets theory is no accident.
    if not usable and orders and is_expected(orders[0], degree) and abs(changes[1]) > noise / 100:
        usable = [0]
    order, regular = math.nan, None
    if usable:
        order = orders[usable[-1]]
        regular = is_expected(order, degree)
    elif orders and abs(changes[-1]) > SIGNIFICANT * noise:
        regular = False  # only the last refinement made a difference

    least, most = ORDERS[degree]
    if regular is False:
        # Changes that grow, or that alternate in sign, cannot be extrapolated.
        remaining = changes[-1] / (2 ** min(max(order, 1), most) - 1) if order > 0 else 0.0
        return Trend(order, orders[0], False, remaining, abs(changes[-1]))
    remaining = changes[-1] / (2 ** (order if regular else least) - 1)
    return Trend(order, orders[0] if usable else math.nan, regular, remaining, 0.0)


def is_expected(order: float, degree: int) -> bool:
    """Whether an observed order is regular for elements of this degree."""
    least, most = ORDERS[degree]
    return least - NEAR_THEORY <= order <= most + NEAR_THEORY


def _order(change: float, next_change: float) -> float:
    return math.log2(change / next_change) if change * next_change > 0 else math.nan
