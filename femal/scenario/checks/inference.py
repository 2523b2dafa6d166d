"""Checking a scenario's unknowns and observations."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

from femal.errors import InputError
from femal.model.compartments import Parameter
from femal.model.parameters import POPULATION
from femal.scenario import values
from femal.scenario.inference import Cases, Fit, Surveys, Unknown
from femal.scenario.parser import parse

_COLUMNS = ("lon", "lat", "x", "y", "examined", "positive")


def checked_unknowns(given: Any) -> dict[str, Unknown]:
    unknowns = {}
    for name, unknown in values.table(given, "unknowns").items():
        key = f"unknowns.{name}"
        if not isinstance(unknown, Unknown):
            raise InputError(f"must be an Unknown, not {values.shown(unknown)}", key)
        unknowns[name] = Unknown(
            mean=values.real(unknown.mean, f"{key}.mean"),
            sd=values.real(unknown.sd, f"{key}.sd", values.POSITIVE),
            range=values.optional(unknown.range, f"{key}.range", values.POSITIVE),
            learn=bool(values.optional_flag(unknown.learn, f"{key}.learn")),
        )
    return unknowns


def checked_observations(given: Any, parameters: Collection[str]) -> tuple[Surveys | Cases, ...]:
    entries = enumerate(values.items(given, "observations"))
    return tuple(_observed(entry, f"observations.{k}", parameters) for k, entry in entries)


def checked_fit(fit: Any) -> Fit:
    if not isinstance(fit, Fit):
        raise InputError(f"must be a Fit, not {values.shown(fit)}", "fit")
    return Fit(
        state=values.choice(fit.state, "fit.state", ("steady", "run")),
        draws=values.whole(fit.draws, "fit.draws", 20, 10_000),
        iterations=values.whole(fit.iterations, "fit.iterations", 1, 100_000),
        method=None
        if fit.method is None
        else values.choice(fit.method, "fit.method", ("normal", "chain")),
    )


def _observed(entry: Any, key: str, parameters: Collection[str]) -> Surveys | Cases:
    if not isinstance(entry, Surveys | Cases):
        raise InputError(f"must be Surveys or Cases, not {values.shown(entry)}", key)
    allowed = Parameter(0.0, high=0.99) if isinstance(entry, Surveys) else values.NOT_NEGATIVE
    entry = replace(
        entry,
        time=values.optional_text(entry.time, f"{key}.time"),
        dispersion=values.optional(entry.dispersion, f"{key}.dispersion", allowed),
        sheet=None if entry.sheet is None else values.label(entry.sheet, f"{key}.sheet"),
        where=None if entry.where is None else values.selection(entry.where, f"{key}.where"),
    )
    if isinstance(entry, Surveys):
        parse(values.text(entry.of, f"{key}.of"), f"{key}.of", term=True)
        columns = values.table(entry.columns or {}, f"{key}.columns", _COLUMNS)
        return replace(
            entry,
            surveys=values.existing(entry.surveys, f"{key}.surveys"),
            columns={n: values.text(c, f"{key}.columns.{n}") for n, c in columns.items()} or None,
        )
    if POPULATION not in parameters:
        raise InputError("counts of cases need parameters.population", key)
    if isinstance(entry.reporting, str):
        parse(entry.reporting, f"{key}.reporting", term=True)
    else:
        values.real(entry.reporting, f"{key}.reporting", values.POSITIVE)
    return replace(
        entry,
        cases=values.existing(entry.cases, f"{key}.cases"),
        key=values.names(entry.key, f"{key}.key"),
        column=values.text(entry.column, f"{key}.column"),
        match=None if entry.match is None else values.names(entry.match, f"{key}.match"),
    )
