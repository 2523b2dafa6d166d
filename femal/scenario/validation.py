"""Everything that can be checked without a mesh, for scenarios from files and from code alike."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from femal.errors import InputError
from femal.model.compartments import Compartment, Parameter
from femal.model.parameters import parameters_of
from femal.model.ross_macdonald import full_model
from femal.scenario import values
from femal.scenario.checks.domains import checked_domain
from femal.scenario.checks.fields import FieldChecks
from femal.scenario.checks.inference import checked_observations, checked_unknowns
from femal.scenario.checks.models import (
    checked_interventions,
    checked_model,
    checked_parameters,
    checked_travel,
)
from femal.scenario.control import checked_optimise
from femal.scenario.inference import Fit
from femal.scenario.limits import checked
from femal.scenario.scenario import Boundary, LonLat, ModelOptions, Output, Scenario, Time

MOST_SNAPSHOTS = 20_000
MOST_STEPS = 100_000_000


def validate(scenario: Scenario) -> Scenario:
    """Return the scenario with every value in its plain form, or raise at the first bad key."""
    with error_context(scenario.source):
        unknowns = checked_unknowns(scenario.unknowns)
        field = FieldChecks(scenario.fields, list(unknowns))
        model, time = checked_model(scenario.model, field), _time(scenario.time)
        boundaries = enumerate(values.items(scenario.boundaries, "boundary"))
        if scenario.initial_from is not None and scenario.initial:
            raise InputError(
                "give either an earlier run or initial values, not both", "initial.from"
            )
        parameters = checked_parameters(scenario.parameters, model, field)
        interventions = checked_interventions(scenario.interventions, model.custom, time.end, field)
        travel = scenario.travel
        if travel is not None and "pc_type" in (n.lstrip("-") for n in _petsc(scenario.petsc)):
            raise InputError("cannot go with solver.petsc.pc_type, which assembles", "travel")
        return replace(
            scenario,
            domain=checked_domain(scenario.domain, field),
            time=time,
            model=model,
            fields=field.named,
            parameters=parameters,
            unknowns=unknowns,
            observations=checked_observations(scenario.observations, parameters),
            fit=None if scenario.fit is None else checked(scenario.fit, Fit, "fit"),
            fitted=None
            if scenario.fitted is None
            else values.existing(scenario.fitted, "--fitted"),
            travel=None if travel is None else checked_travel(travel, model, parameters),
            initial=_initial(scenario.initial, model, field),
            initial_from=None
            if scenario.initial_from is None
            else values.existing(scenario.initial_from, "initial.from"),
            boundaries=tuple(_boundary(b, f"boundary.{k}", model, field) for k, b in boundaries),
            interventions=interventions,
            optimise=None
            if scenario.optimise is None
            else checked_optimise(scenario.optimise, interventions, field),
            output=_output(
                scenario.output, time.end, [*parameters_of(model.custom), *field.own_names]
            ),
            petsc=_petsc(scenario.petsc),
        )


@contextmanager
def error_context(file: Path | None) -> Iterator[None]:
    """Name the scenario's file in any error about one of its keys."""
    try:
        yield
    except InputError as error:
        if error.key and not error.file:
            error.file = file
        raise


def _time(time: Any) -> Time:
    time = checked(time if isinstance(time, Time) else Time(time), Time, "time")
    if time.step and time.end / time.step > MOST_STEPS:
        raise InputError(f"gives more than the limit of {MOST_STEPS:,} steps", "time.step")
    return time


def _compartments(model: ModelOptions) -> dict[str, Compartment]:
    return {c.name: c for c in (model.custom or full_model()).compartments}


def _initial(initial: Any, model: ModelOptions, field: FieldChecks) -> dict[str, Any]:
    allowed = {name: c.allowed for name, c in _compartments(model).items()}
    if not model.custom:
        allowed |= {f"{name}_latent": values.SHARE for name in allowed}
    given = values.table(initial, "initial", [*allowed, "from"])
    return {
        name: field(value, f"initial.{name}", allowed[name])
        for name, value in values.table(given, "initial", allowed).items()
    }


def _boundary(entry: Any, key: str, model: ModelOptions, field: FieldChecks) -> Boundary:
    entry = checked(entry, Boundary, key)
    kind, compartments = entry.kind, _compartments(model)
    species = tuple(dict.fromkeys(c.species for c in compartments.values()))
    if entry.species is not None:
        named = values.labels(entry.species, f"{key}.species")
        species = tuple(values.choice(name, f"{key}.species", species) for name in named)
    values.table(entry.values, key, [*compartments, "where", "kind", "species", "rate"])
    outside = {
        name: field(value, f"{key}.{name}", compartments[name].allowed)
        for name, value in values.table(entry.values, key, compartments).items()
    }
    for name in (name for name, value in outside.items() if value != 0):
        if kind == "no-flux":
            raise InputError('has no effect unless kind is "fixed" or "exchange"', f"{key}.{name}")
        if compartments[name].species not in species:
            raise InputError("has no effect, since `species` leaves it out", f"{key}.{name}")
        if model.kind == "reduced" and name == "mosquitoes":
            raise InputError("the reduced model has no equation for mosquitoes", f"{key}.{name}")
    if (entry.rate is None) == (kind == "exchange"):
        raise InputError(
            'an "exchange" boundary needs a rate in km/day, and no other takes one', f"{key}.rate"
        )
    return replace(
        entry,
        species=species,
        rate=None if entry.rate is None else field(entry.rate, f"{key}.rate", values.NOT_NEGATIVE),
        values=outside,
    )


def _output(output: Any, end: float, fields: list[str]) -> Output:
    output = checked(output, Output, "output")
    every, times = output.every, values.items(output.times, "output.times")
    if len(times) + (end / every if every else 0) > MOST_SNAPSHOTS:
        key = "output.every" if every else "output.times"
        raise InputError(f"gives more than the limit of {MOST_SNAPSHOTS:,} snapshots", key)
    return replace(
        output,
        times=tuple(values.real(t, "output.times", values.NOT_NEGATIVE) for t in times),
        probes={
            values.text(name, "output.probes"): _place(place, f"output.probes.{name}")
            for name, place in values.table(output.probes, "output.probes").items()
        },
        fields=tuple(
            values.choice(n, "output.fields", fields)
            for n in values.items(output.fields, "output.fields")
        ),
    )


def _place(place: Any, key: str) -> tuple[float, ...] | LonLat:
    if isinstance(place, Mapping):
        given = values.table(place, key, ("lon", "lat"))
        place = LonLat(given.get("lon"), given.get("lat"))  # type: ignore[arg-type]
    if isinstance(place, LonLat):
        lon = values.real(place.lon, f"{key}.lon", Parameter(0.0, low=-360, high=360))
        if abs(lat := values.real(place.lat, f"{key}.lat")) > 90:
            raise InputError(f"{lat:g} is no latitude; are lon and lat swapped?", f"{key}.lat")
        return LonLat(lon, lat)
    coordinates = [place] if values.is_number(place) else values.items(place, key)
    if not 1 <= len(coordinates) <= 3:
        raise InputError("must have one, two or three coordinates", key)
    return tuple(values.real(c, key) for c in coordinates)


def _petsc(options: Any) -> dict[str, Any]:
    for name, value in values.table(options, "solver.petsc").items():
        word = isinstance(name, str) and name.isascii() and name.lstrip("-").isidentifier()
        if not word or not (value is None or isinstance(value, str | int | float)):
            raise InputError(
                "must be a PETSc option, with a number or text", f"solver.petsc.{name}"
            )
    return dict(options)
