"""The error budget: each quantity's error by its sources, and warnings about the estimates."""

import math
import re
from collections.abc import Iterator, Sequence
from typing import Any

from femal.errors import listed
from femal.studies.convergence.extrapolation import NEAR_THEORY, ORDERS, Trend, is_expected, trend
from femal.studies.convergence.repeats import Halved, Quantities, Quantity

# Every warning about an estimate starts with this.
PREFIX = "convergence: "
# Errors as shares of a field's largest value. An irregular order is reported only for an error
# above NEGLIGIBLE. An order that is regular only on the finer meshes is reported above LARGE.
NEGLIGIBLE, LARGE = 1e-5, 1e-2
# The relative error that rounding and Newton's method leave, however tight the steps are.
ROUNDING = 1e-11
# The order in h of the outline's error. Simplification cuts off triangles of area ∝ h², so a
# curve's chords have length ∝ h^(2/3). They stray from the curve by the square of that.
OUTLINE_ORDER = 4 / 3


class Budget:
    """Splits each quantity's error into those of the cells, the time steps and the outline.

    `given` holds the scenario's own values, and `exact_steps` those on the same mesh with a
    negligible error of the steps. `halved` holds the runs whose cells halve in turn, starting from
    that mesh. `redrawn` is like the last of them, but follows the outline more closely.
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
                # Redrawing removes only this share of the outline's error.
                share = 1 - 2 ** (OUTLINE_ORDER * (1 - len(halved)))
                closer = redrawn.get(quantity, math.nan)
                parts["outline_error"] = (finest - closer) / share
            error = sum(part for name, part in parts.items() if not _is_missing(name, part))
            self._trends[quantity] = found
            self._rows[quantity] = {
                "quantity": _name(quantity),
                "value": value,
                "error": max(abs(error), found.error_floor),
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
            q: t.coarse_order
            for q, t in trends
            if t.regular
            and self._exceeds(q, LARGE)
            and not abs(t.coarse_order - t.order) < NEAR_THEORY
            and not is_expected(t.coarse_order, self._degree)
        }:
            yield (
                f"{PREFIX}on the scenario's own cells the order is not yet regular for "
                f"{_with_orders(late)}. It is only on the finer meshes, so halving the cells "
                "once will not cut those errors as their order suggests"
            )

    def _exceeds(self, quantity: Quantity, share: float) -> bool:
        """Whether the cells' error is above this share of the largest value of the same field."""
        error = max(abs(self._rows[quantity]["cell_error"]), self._trends[quantity].error_floor)
        return bool(error > share * self._sizes[_field(quantity[2])])


def _is_missing(part: str, error: float) -> bool:
    """Whether this is the outline's error of a probe that lies outside the redrawn outline."""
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
