"""Each quantity's error, by its sources, and the warnings that an estimate may be rough."""

import math
import re
from collections.abc import Iterator, Sequence
from typing import Any

from femal.errors import listed
from femal.studies.convergence.extrapolation import NEAR_THEORY, ORDERS, Trend, is_expected, trend
from femal.studies.convergence.repeats import Halved, Quantities, Quantity

# The warnings of an estimate start so, and a resumed study gives them anew.
PREFIX = "convergence: "
# As shares of the largest value of a field. No order is questioned for an error below the first.
# Above the second, it matters that a regular order is reached only on finer meshes.
NEGLIGIBLE, LARGE = 1e-5, 1e-2
# As a share of a value: what rounding and Newton's method leave, however tight the steps.
ROUNDING = 1e-11
# Simplifying cuts off triangles of area ∝ h², so a curve's chords are ∝ h^(2/3) long, and stray
# from it as the square of that.
OUTLINE_ORDER = 4 / 3


class Budget:
    """`given` are the scenario's own values, and `exact_steps` those of its mesh without the error
    of steps. `halved` are the runs whose cells halve in turn, from that mesh on. `redrawn` is like
    the last of them, but follows the outline more closely.
    """

    def __init__(
        self,
        given: Quantities,
        exact_steps: Quantities,
        halved: Sequence[Halved],
        redrawn: Quantities | None,
        degree: int,
    ) -> None:
        self._degree, self._sizes = degree, dict[str, float]()
        for (_, _, column), value in given.items():
            self._sizes[_field(column)] = max(self._sizes.get(_field(column), 0.0), abs(value))
        self._trends: dict[Quantity, Trend] = {}
        self._rows: dict[Quantity, dict[str, Any]] = {}
        for quantity, value in given.items():
            coarse, finest = (halved[k].quantities[quantity] for k in (0, -1))
            stepless = exact_steps[quantity]
            noise = abs(coarse - stepless) + ROUNDING * abs(value)
            found = trend([repeat.nodal[quantity] for repeat in halved], noise, degree)
            parts = {
                "cell_error": coarse - finest - found.remaining,
                "step_error": value - stepless,
            }
            if redrawn:
                share = 1 - 2 ** (OUTLINE_ORDER * (1 - len(halved)))
                closer = redrawn.get(quantity, math.nan)
                parts["outline_error"] = (finest - closer) / share
            error = sum(part for name, part in parts.items() if not _unknown(name, part))
            self._trends[quantity] = found
            self._rows[quantity] = {
                "quantity": _name(quantity),
                "value": value,
                "error": max(abs(error), found.doubt),
                "extrapolated": value - error,
                "order": found.order,
                **parts,
                "regular": math.nan if found.regular is None else int(found.regular),
            }

    @property
    def rows(self) -> list[dict[str, Any]]:
        return list(self._rows.values())

    def warnings(self) -> Iterator[str]:
        least, most = ORDERS[self._degree]
        expected = f"{least:g}" + f" to {most:g}" * (most > least)
        trends = self._trends.items()
        if rough := [q for q, t in trends if t.regular is False and self._exceeds(q, NEGLIGIBLE)]:
            yield (
                f"{PREFIX}the order is not yet regular for "
                f"{_with_orders({q: self._trends[q].order for q in rough})}, so those errors may "
                f"be far off. A smooth solution on fine cells has order {expected}; a jump, a "
                "corner or wind can keep it lower. Try more --refinements"
            )
        if late := {
            q: t.first_order
            for q, t in trends
            if t.regular
            and self._exceeds(q, LARGE)
            and not abs(t.first_order - t.order) < NEAR_THEORY
            and not is_expected(t.first_order, self._degree)
        }:
            yield (
                f"{PREFIX}on the scenario's own cells the order is not yet regular for "
                f"{_with_orders(late)}. It is only on the finer meshes, so halving the cells "
                "once will not cut those errors as their order suggests"
            )

    def _exceeds(self, quantity: Quantity, share: float) -> bool:
        error = max(abs(self._rows[quantity]["cell_error"]), self._trends[quantity].doubt)
        return bool(error > share * self._sizes[_field(quantity[2])])


def _unknown(part: str, error: float) -> bool:
    """A probe may have fallen off the redrawn outline."""
    return part == "outline_error" and math.isnan(error)


def _field(column: str) -> str:
    return re.sub("_(mean|min|max)$", "", column)


def _name(quantity: Quantity) -> str:
    return quantity[2] if quantity[0] == "summary" else ".".join(quantity)


def _with_orders(orders: dict[Quantity, float]) -> str:
    return listed(
        [
            f"{_name(quantity)} ({'no steady trend' if math.isnan(order) else f'{order:.2f}'})"
            for quantity, order in orders.items()
        ],
        most=5,
    )
