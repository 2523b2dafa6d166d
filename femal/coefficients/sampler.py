"""From the fields of a scenario to their values at the quadrature points."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI

from femal.coefficients.coefficient import Coefficient, Role, checked, combine, static, watched
from femal.coefficients.data_fields import DataFields
from femal.coefficients.nodal_quadrature import NodalQuadrature
from femal.coefficients.patchwork import patchwork
from femal.coefficients.quadrature import Quadrature
from femal.coefficients.readings import Reading, warn_of_population
from femal.coefficients.subcell import subcell_correction
from femal.coefficients.unknowns import Unknowns, as_graph
from femal.errors import InputError, Warn, describe, ignore
from femal.kernels.pointwise import Array, Values
from femal.meshes.domain import Domain, projection_of
from femal.model.compartments import Parameter
from femal.model.temperature import HOTTEST
from femal.parallel import together
from femal.readers.calendar import Calendar
from femal.scenario.checks.fields import names_used
from femal.scenario.expressions import Expression, number
from femal.scenario.expressions import name as variable
from femal.scenario.fields import Chosen, Field, MeshData, Monthly, Regions, identity, nested
from femal.scenario.parser import parse
from femal.scenario.scenario import Scenario

AXES = ("x", "y", "z")
_TIME = Coefficient(lambda t: t, lambda times: times[None, :], uniform=True, varies=True)


def quadrature_for(scenario: Scenario, domain: Domain) -> NodalQuadrature:
    """A quadrature that is split along every jump in the scenario's coefficients."""
    coverages = [intervention.coverage for intervention in scenario.interventions]
    fields = list(nested([*scenario.parameters.values(), *scenario.fields.values(), *coverages]))
    formulas = dict.fromkeys(f for f in fields if isinstance(f, str))
    own = scenario.model.equations.coefficients.values() if scenario.model.equations else ()
    parsed = [*(parse(f, "fields") for f in formulas), *(formula for formula, _ in own)]
    switches = [s for formula in parsed for s in formula.switches]

    def side(switch: Expression) -> Callable[[Array], Any]:
        return lambda x: np.greater(switch.evaluate(dict(zip(AXES, x, strict=True)), ignore), 0)

    return NodalQuadrature(
        domain,
        scenario.model.degree,
        sides=[side(s) for s in switches if s.names and s.names <= set(AXES)],
        cell_data=[
            f.data for f in fields if isinstance(f, MeshData) and f.data in domain.cell_data
        ],
    )


class Varying(NamedTuple):
    """A coefficient that varies in time, with the key that names it and its allowed range."""

    key: str
    field: Coefficient
    allowed: Parameter
    role: Role


class Sampler:
    """Samples fields, keeping the named ones so that each is computed once. Collective."""

    def __init__(
        self,
        scenario: Scenario,
        quadrature: Quadrature,
        warn: Warn,
        fitted: Mapping[str, Values] | None = None,
    ) -> None:
        """`fitted` has values for the unknowns, in place of their means."""
        self.scenario, self.quadrature, self.warn = scenario, quadrature, warn
        self.varying: list[Varying] = []
        time = scenario.time
        self.calendar = Calendar(time.start, time.end, time.period, warn)
        self._data = DataFields(quadrature, self.calendar, scenario.domain)
        self.readings: dict[str, Reading] = {}  # by key
        self._named = {"t": _TIME} | {axis: static(quadrature.x[k]) for k, axis in enumerate(AXES)}
        means = {
            name: np.full(quadrature.size, unknown.mean) if unknown.range else unknown.mean
            for name, unknown in scenario.unknowns.items()
        }
        self.unknowns = Unknowns({**means, **(fitted or {})})
        self._named |= self.unknowns.coefficients
        # The variables that are formulas in position alone, written out.
        self._spatial = {axis: variable(axis) for axis in (*AXES, "lon", "lat")}

    def within(
        self, field: Field, allowed: Parameter, key: str, role: Role = Role.PARAMETER
    ) -> Coefficient:
        """Sample a field whose values must stay in a range."""
        return self.check(self.sample(field, key), allowed, key, role)

    def check(
        self, field: Coefficient, allowed: Parameter, key: str, role: Role = Role.PARAMETER
    ) -> Coefficient:
        """Wrap a field to refuse values out of range, and add it to `varying` if it varies."""
        field = checked(field, allowed, key, self.quadrature)
        if field.varies:
            self.varying.append(Varying(key, field, allowed, role))
        return field

    def sample(self, field: Field, key: str) -> Coefficient:
        """Sample any form of field. `key` names it in errors."""
        if isinstance(field, int | float):
            return static(field)
        if isinstance(field, str):
            return self.formula(parse(field, key), key, {})
        if isinstance(field, Regions):
            return self._by_region(field, key)
        if isinstance(field, Chosen):
            self.unknowns.add(field.name, np.zeros(self.quadrature.size))
            return self.unknowns.coefficients[field.name]
        if callable(field):
            return self._function(field, key)
        layers = self._data.sample(field, key, self.warn)
        if not isinstance(field, Monthly):
            self.readings[key] = Reading(
                key, field, layers, self.quadrature, self.scenario.time.end
            )
        return layers.coefficient()

    def check_population(self, field: Field, key: str) -> None:
        """Warn if the one file that a sampled population comes from may be misread."""
        keys = [key, *(f"fields.{name}" for name in names_used([field], self.scenario.fields))]
        sources = [r for k, r in self.readings.items() if k.partition(".regions.")[0] in keys]
        if len(sources) == 1:
            warn_of_population(sources[0], self._data, self.warn)

    def named(self, name: str, key: str) -> Coefficient:
        """A variable of expressions: a coordinate, the time, an unknown or an entry of [fields]."""
        if name in ("lon", "lat") and name not in self._named:
            lon, lat = projection_of(self.quadrature.crs, key).degrees(*self.quadrature.x[:2])
            self._named |= {"lon": static(lon), "lat": static(lat)}
        if name not in self._named:
            field, key = self.scenario.fields[name], f"fields.{name}"
            formula = parse(field, key) if isinstance(field, str) else None
            parts = {n: self.named(n, key) for n in sorted(formula.names)} if formula else {}
            if formula and formula.names <= (spatial := self._spatial_among(parts)).keys():
                # Narrow features are sought in the formulas that use this one, since they may use
                # it only in a comparison.
                self._refuse_kelvin(formula, parts, key)
                self._spatial[name] = formula.substituted(spatial)
                self._named[name] = self._evaluated(formula, parts)
            else:
                self._named[name] = self.sample(field, key)
        return self._named[name]

    def has_sampled(self, name: str) -> bool:
        return name in self._named

    def points_in(self, regions: Iterable[str | int], key: str) -> np.ndarray:
        """This rank's points in these regions."""
        held = self.quadrature.regions.patches_named(regions, key, self.warn)
        by_patch = self.quadrature.points_by_patch
        return np.concatenate([np.empty(0, np.intp), *(by_patch[patch] for patch in held)])

    def formula(
        self, expression: Expression, key: str, given: Mapping[str, Coefficient]
    ) -> Coefficient:
        """Sample an expression, looking up its names in `given` and then among the named fields."""
        parts = {
            name: given.get(name) or self.named(name, key) for name in sorted(expression.names)
        }
        self._refuse_kelvin(expression, parts, key)
        expression = self._with_subcell_means(expression, parts, key)
        parts = {name: parts[name] for name in sorted(expression.names)}
        sampled = self._evaluated(expression, parts)
        if not sampled.dependence:
            return sampled

        def known(part: Expression) -> Coefficient:
            return self._evaluated(part, {name: parts[name] for name in sorted(part.names)})

        graph = as_graph(expression, parts, known, self.quadrature.size, key)
        return replace(sampled, at=graph.at, dependence=graph.dependence)

    def _spatial_among(self, parts: Mapping[str, Coefficient]) -> dict[str, Expression]:
        """Return the parts that are constants or formulas in position alone, as expressions."""
        fixed = {n: part for n, part in parts.items() if not (part.varies or part.dependence)}
        return {
            name: number(part.at(0.0)) if part.uniform else self._spatial[name]
            for name, part in fixed.items()
            if part.uniform or (name in self._spatial and part is self._named.get(name))
        }

    def _with_subcell_means(
        self, formula: Expression, parts: dict[str, Coefficient], key: str
    ) -> Expression:
        """Replace each spatial subexpression that has a subcell feature by its local means.

        The means are added to `parts` under new names. With degree 2, this only warns.
        """
        quadrature, spatial = self.quadrature, self._spatial_among(parts)
        if not isinstance(quadrature, NodalQuadrature):
            return formula

        def checked(part: Expression) -> Expression:
            whole = part.substituted(spatial)

            def variables(x: Array) -> dict[str, Array]:
                found = dict(zip(AXES, x, strict=True))
                if whole.names & {"lon", "lat"}:
                    found["lon"], found["lat"] = projection_of(quadrature.crs, key).degrees(*x[:2])
                return found

            if not (
                whole.names
                and whole.operands
                and (found := subcell_correction(whole, variables, quadrature))
            ):
                return part
            is_averaged = quadrature.degree == 1
            self.warn(
                "narrow-feature",
                f"{key} has a feature narrower than the cells: its integral is {found.true:.4g}, "
                f"but its values at the nodes make {found.sampled:.4g}. "
                + (
                    "Means over the cells are used instead, which keep the total but not the shape"
                    if is_averaged
                    else "Use smaller cells, or degree 1, which keeps the total"
                ),
            )
            parts[name := f"_means{len(parts)}"] = static(found.values)
            return variable(name) if is_averaged else part

        return formula.with_parts_in(spatial, checked)

    def _evaluated(self, expression: Expression, parts: Mapping[str, Coefficient]) -> Coefficient:
        """Return an expression's coefficient, with the traces that locate its events in time."""
        varying = {name: part for name, part in parts.items() if part.varies}
        fixed = {n: part for n, part in parts.items() if not (part.varies or part.dependence)}
        bound = expression.bind({name: part.at(0.0) for name, part in fixed.items()}, self.warn)

        def evaluate(*values: Values) -> Values:
            return bound.evaluate(dict(zip(parts, values, strict=True)), self.warn)

        def traces(formulas: Iterable[Expression]) -> tuple[Callable[[Array], Array], ...]:
            return tuple(
                lambda times, f=f: np.atleast_2d(
                    f.evaluate({name: parts[name].trace(times) for name in f.names}, ignore)
                )
                for f in formulas
                if f.names & set(varying) and all(parts[name].uniform for name in f.names)
            )

        sampled = combine(evaluate, list(parts.values()), self.quadrature.size)
        if not (sampled.varies or sampled.dependence):
            return sampled

        # Cache the latest trace, which fields that use one another would evaluate many times.
        latest: list[Array] = []

        def trace(times: Array) -> Array:
            if not latest or latest[0] is not times:
                values = {name: part.trace(times) for name, part in parts.items()}
                latest[:] = times, np.atleast_2d(expression.evaluate(values, ignore))
            return latest[1]

        # The trace from `combine` would use `bound`, which holds values at every point and not just
        # at the watched ones.
        if not sampled.varies:
            return replace(sampled, trace=trace)
        uniform = {name for name, part in parts.items() if part.uniform}
        # An unknown that is 0 now could hide a seasonal factor that it multiplies, so the
        # subexpressions without unknowns are traced as well.
        certain = {name for name in uniform if not parts[name].dependence}
        bending = dict.fromkeys([*expression.parts_in(uniform), *expression.parts_in(certain)])
        moving = (trace,) if "t" in parts and not sampled.uniform else ()
        return replace(
            sampled,
            trace=trace,
            signals=sampled.signals + moving + traces(bending),
            switches=sampled.switches + traces(expression.switches),
            corners=sampled.corners + traces(expression.kinks),
        )

    def _refuse_kelvin(self, formula: Expression, parts: dict[str, Coefficient], key: str) -> None:
        for curve, degrees in formula.temperatures():
            values = degrees.evaluate(
                {name: parts[name].at(0.0) for name in sorted(degrees.names)}, ignore
            )
            least = self.quadrature.comm.allreduce(np.min(values, initial=np.inf), MPI.MIN)
            if least > HOTTEST:
                raise InputError(
                    f"{curve} takes °C, but is given {least:.4g} or more, which looks like Kelvin; "
                    "subtract 273.15, or divide by 10 if it is in tenths of a degree",
                    key,
                )

    def _by_region(self, field: Regions, key: str) -> Coefficient:
        regions = self.quadrature.regions
        options: list[Coefficient] = []
        numbers: dict[Any, int] = {}
        choice = np.full(len(regions.members), -1)
        for name, value in field.regions.items():
            if (number := numbers.setdefault(identity(value), len(options))) == len(options):
                options.append(self.sample(value, f"{key}.regions.{name}"))
            choice[regions.patches_named([name], f"{key}.regions", self.warn)] = number
        choice[choice < 0] = len(options)
        chosen = choice[self.quadrature.patches]
        if field.default is not None:
            options.append(self.sample(field.default, f"{key}.default"))
        elif self.quadrature.comm.allreduce(int((chosen == len(options)).sum())):
            names = regions.describe(choice == len(options))
            raise InputError(f"no value for {names}; give one, or a default", key)
        return patchwork(options, chosen)

    def _function(self, function: Callable[..., Any], key: str) -> Coefficient:
        def call(x: Array, *time: float) -> Array:
            try:
                values = np.asarray(function(x, *time), dtype=float) if x.size else 0.0
                return np.array(np.broadcast_to(values, x.shape[1]))
            except Exception as error:
                raise InputError(
                    f"the function failed on points of shape {x.shape}: {describe(error)}", key
                ) from error

        @lru_cache(maxsize=1)
        def at(*time: float) -> Array:
            with together(self.quadrature.comm):
                return call(self.quadrature.x.copy(), *time)

        if not _takes_time(function):
            return static(at())
        few = self.quadrature.x[:, watched(self.quadrature.size)]

        def trace(times: Array) -> Array:
            return np.stack([call(few.copy(), float(t)) for t in times], axis=1)

        return Coefficient(at, trace, uniform=False, varies=True, signals=(trace,))


def _takes_time(function: Callable[..., Any]) -> bool:
    """Whether it is f(x, t) and not f(x)."""
    try:
        arguments = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        return False
    if len(arguments) < 2 or arguments[1].kind > inspect.Parameter.POSITIONAL_OR_KEYWORD:
        return False
    return arguments[1].default is inspect.Parameter.empty or arguments[1].name in ("t", "time")
