"""A scenario's interventions on the mesh: what they multiply, and whom they cure.

Each one works only on the points in its own regions, so a campaign for every district costs no more
than one for the whole domain.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from femal.coefficients.coefficient import (
    Coefficient,
    Role,
    at_every_point,
    combine,
    computed,
    static,
    watched,
)
from femal.coefficients.sampler import Sampler
from femal.kernels.pointwise import Array, Values
from femal.model.compartments import Parameter
from femal.model.interventions import Intervention
from femal.scenario.fields import identity
from femal.scenario.values import SHARE

type Points = NDArray[np.intp] | None  # None is everywhere


class Campaign(NamedTuple):
    key: str
    intervention: Intervention
    # The coverage at the points of its regions alone. Its range is not checked, since it may leave
    # that range after the run's end.
    coverage: Coefficient


class _Covered(NamedTuple):
    intervention: Intervention
    coverage: Coefficient  # range-checked, and used only at `points`
    points: Points
    rows: NDArray[np.intp]  # the rows of a trace whose points are among `points`


class Campaigns:
    def __init__(self, sampler: Sampler) -> None:
        self._sampler, self._size = sampler, sampler.quadrature.size
        self._watched = watched(self._size)
        self.given: list[Campaign] = []
        sampled: dict[Any, tuple[str, Coefficient, list[Points]]] = {}
        placed = []
        for k, intervention in enumerate(sampler.scenario.interventions):
            key, field = f"intervention.{intervention.name or k}", identity(intervention.coverage)
            if field not in sampled:
                where = f"{key}.coverage"
                sampled[field] = where, sampler.sample(intervention.coverage, where), []
            points, rows = None, np.arange(len(self._watched))
            if intervention.regions is not None:
                points = sampler.points_in(intervention.regions, f"{key}.regions")
                rows = rows[np.isin(self._watched, points)]
            _, coverage, places = sampled[field]
            places.append(points)
            placed.append((intervention, field, points, rows))
            self.given.append(Campaign(key, intervention, _only_at(coverage, points, rows)))
        checked = {field: self._checked(*uses) for field, uses in sampled.items()}
        self._covered = [_Covered(i, checked[f], points, rows) for i, f, points, rows in placed]

    def apply(self, name: str, field: Coefficient, allowed: Parameter) -> Coefficient:
        """A parameter times 1 + coverage (factor - 1), for each intervention that names it."""
        acting = [covered for covered in self._covered if name in covered.intervention.multiply]
        if not acting:
            return field
        schedules: dict[tuple[float | None, ...], list[_Covered]] = {}
        for covered in acting:
            i = covered.intervention
            schedule = i.start, i.end, i.repeat, i.until, i.half_life
            schedules.setdefault(schedule, []).append(covered)
        uniform = field.uniform and all(c.points is None and c.coverage.uniform for c in acting)

        def evaluate(t: float, value_of: Callable[[Coefficient], Any]) -> Any:
            changes = [
                (covered, strength * (covered.intervention.multiply[name] - 1))
                for alike in schedules.values()
                if (strength := float(alike[0].intervention.strength(t)))
                for covered in alike
            ]
            values = value_of(field) * self._product(changes, value_of)
            return values if uniform else at_every_point(values, self._size)

        def trace(times: Array) -> Array:
            factor = np.ones((1 if uniform else len(self._watched), len(times)))
            for intervention, coverage, _, rows in acting:
                if uniform or len(rows):
                    change = intervention.strength(times) * (intervention.multiply[name] - 1)
                    share = coverage.trace(times)
                    mine: Any = slice(None) if uniform else rows
                    factor[mine] *= 1 + (share if coverage.uniform else share[rows]) * change
            return field.trace(times) * factor

        parts = [field, *dict.fromkeys(c.coverage for c in acting)]
        whole = computed(evaluate, parts, True, trace, uniform)
        return self._sampler.check(
            whole, allowed, f"parameters.{name}, with its interventions", Role.INTERVENED
        )

    def changes(self, horizon: float) -> list[float]:
        """Every time, up to the horizon, at which a round begins or ends."""
        return [float(t) for c in self._covered for t in c.intervention.changes(horizon)]

    @cached_property
    def uncured(self) -> Coefficient:
        """The share of human infections that remains after any treatment at time t, by point."""
        parts = [c.coverage for c in self._covered if c.intervention.cure]
        return computed(self._uncured, parts, True, static(1.0).trace, uniform=False)

    def _uncured(self, t: float, value_of: Callable[[Coefficient], Any]) -> Any:
        cures = [
            (c, -c.intervention.cure)
            for c in self._covered
            if c.intervention.cure
            and (np.abs(c.intervention.starts(t + 1) - t) <= 1e-9 * (1 + abs(t))).any()
        ]
        return np.broadcast_to(self._product(cures, value_of), self._size)

    def _product(
        self, changes: list[tuple[_Covered, float]], value_of: Callable[[Coefficient], Any]
    ) -> Values:
        """Return the product of 1 + coverage × change over these interventions. Collective."""
        everywhere: Values = 1.0
        regional = None
        for (_, coverage, points, _), change in changes:
            share = value_of(coverage)
            if points is None:
                everywhere = everywhere * (1 + share * change)
            else:
                regional = np.ones(self._size) if regional is None else regional
                regional = regional.astype(np.result_type(regional, share), copy=False)
                regional[points] *= 1 + (share if coverage.uniform else share[points]) * change
        return everywhere if regional is None else everywhere * regional

    def _checked(self, key: str, coverage: Coefficient, places: list[Points]) -> Coefficient:
        """Check that a coverage is from 0 to 1, but only in the regions where it is used."""
        if not coverage.uniform and all(points is not None for points in places):
            inside = np.zeros(self._size)
            for points in places:
                inside[points] = 1
            parts = [static(inside), coverage]
            coverage = combine(lambda on, c: np.where(on, c, 0.0), parts, self._size)
        return self._sampler.check(coverage, SHARE, key, Role.COVERAGE)


def _only_at(coverage: Coefficient, points: Points, rows: NDArray[np.intp]) -> Coefficient:
    """Restrict a coverage to these points, and its trace to these rows."""
    if points is None:
        return coverage

    def at(t: float) -> Values:
        values: Any = coverage.at(t)
        return np.full(len(points), values) if coverage.uniform else values[points]

    def trace(times: Array) -> Array:
        return coverage.trace(times)[slice(min(len(points), 1)) if coverage.uniform else rows]

    return replace(coverage, at=at, trace=trace, uniform=False)
