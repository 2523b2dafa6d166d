"""Richardson's extrapolation, from a quantity's values on meshes whose cells halve in turn."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

# By the degree of the elements, the least and the greatest order of a smooth solution.
ORDERS = {1: (2.0, 2.0), 2: (3.0, 4.0)}
# An order is regular this near to those. A steady order of 1 is not: a jump between nodes gives it
# too, on the way to a wrong limit.
NEAR_THEORY = 0.5
# A change between meshes is clear if it is this many times the error of their time steps.
CLEAR = 3.0


class Trend(NamedTuple):
    """How a quantity converges. `regular` is None where the meshes do not show that."""

    order: float  # on the finest meshes that differ clearly
    first_order: float  # on the coarsest three
    regular: bool | None
    remaining: float  # what is still to come after the finest mesh
    doubt: float  # the least error that can be claimed


def trend(values: Sequence[float], noise: float, degree: int) -> Trend:
    """`noise` is the error that time steps leave in each value."""
    changes = [finer - coarser for coarser, finer in pairwise(values)]
    orders = [_order(*pair) for pair in pairwise(changes)]
    clear = [k for k, pair in enumerate(pairwise(changes)) if min(map(abs, pair)) > CLEAR * noise]
    # Much of the noise is the same on every mesh, so an order that meets theory is no accident.
    if not clear and orders and is_expected(orders[0], degree) and abs(changes[1]) > noise / 100:
        clear = [0]
    order, regular = math.nan, None
    if clear:
        order = orders[clear[-1]]
        regular = is_expected(order, degree)
    elif orders and abs(changes[-1]) > CLEAR * noise:
        regular = False  # only the last refinement made a difference

    least, most = ORDERS[degree]
    if regular is False:
        # Changes that grow, or turn about, tell nothing of the next.
        remaining = changes[-1] / (2 ** min(max(order, 1), most) - 1) if order > 0 else 0.0
        return Trend(order, orders[0], False, remaining, abs(changes[-1]))
    remaining = changes[-1] / (2 ** (order if regular else least) - 1)
    return Trend(order, orders[0] if clear else math.nan, regular, remaining, 0.0)


def is_expected(order: float, degree: int) -> bool:
    least, most = ORDERS[degree]
    return least - NEAR_THEORY <= order <= most + NEAR_THEORY


def _order(change: float, next_change: float) -> float:
    return math.log2(change / next_change) if change * next_change > 0 else math.nan
