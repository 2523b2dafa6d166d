"""A scenario's observations, each table with what the model predicts of it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from types import SimpleNamespace as Names
from typing import Any

import numpy as np
from scipy import sparse

from femal.coefficients.layers import reading
from femal.derivatives.observables import Observable, by_patches
from femal.errors import InputError, Warn, prefixed, suggestion
from femal.fem.problem import Problem
from femal.inference.sites import interpolation, on_the_mesh
from femal.kernels.pointwise import Array, Values, symbols
from femal.meshes.domain import projection_of
from femal.model.compartments import Term
from femal.readers import observations, places
from femal.readers.headers import read_sheet
from femal.readers.layouts import read_table
from femal.readers.sheets import Indices, Sheet, first, groups
from femal.readers.sources import TableKeys, TimeColumns, as_list
from femal.readers.time_columns import time_columns
from femal.readers.times import read_times, without_undated
from femal.readers.unused_columns import (
    check_sums,
    check_unused,
    how_rows_differ,
    refuse_own_totals,
)
from femal.scenario.checks.fields import VARIABLES
from femal.scenario.equations import TermReader, as_terms
from femal.scenario.observations.kind import AtSites, ByRegion, Counts
from femal.scenario.observations.likelihoods import Likelihood
from femal.scenario.observations.surveys import Surveys
from femal.scenario.parser import parse


@dataclass(frozen=True)
class Observed:
    """One table of observations, with its prediction and its likelihood.

    `columns` identify each observation in the output. `dispersion` is None if it is estimated.
    `rows` says how many rows of the file were used, and how many left out.
    """

    key: str
    sheet: Sheet
    observable: Observable
    likelihood: Likelihood
    dispersion: float | None
    columns: dict[str, Any]
    rows: tuple[int, int]
    is_dated: bool


class ObservationReader:
    """Reads observations of a run, a cycle over `window`, or else a steady state. Collective."""

    def __init__(self, problem: Problem, is_run: bool, window: tuple[float, float] | None) -> None:
        self._problem, self._is_run, self._window = problem, is_run, window
        self._box = problem.quadrature.bounds()
        self._quadrature, self._end = problem.quadrature, problem.scenario.time.end

    def read(self, entry: AtSites | ByRegion, key: str) -> Observed:
        if isinstance(entry, AtSites):
            return self._at_sites(entry, key)
        return self._by_region(entry, key)

    def sites(self, path: Path, like: Surveys | None) -> tuple[Observable, dict[str, Any], Any]:
        """Read the sites at which to predict a survey's result.

        Return the observable of the sites in the domain, the output columns of all sites, and a
        mask of those in the domain.
        """
        key, like = "--predict", like or Surveys(path)
        with reading(self._problem.comm, key):
            whole = read_table(path, like := _for_sites(like, path), self._warning(key)).sheet
            sheet, sites, spans = self._located(whole, like, key)
        observable, columns, inside = self._placed(sheet, sites, spans, like, key)
        placed = np.isin(whole.ids, sheet.ids[inside])
        every = {name: np.full(len(placed), np.nan) for name in columns}
        for name, column in columns.items():
            every[name][placed] = column
        return observable, every | {"line": whole.lines}, placed

    def _at_sites(self, entry: AtSites, key: str) -> Observed:
        warn = self._warning(key)
        with reading(self._problem.comm, key):
            whole = read_table(entry._file, entry, warn).sheet
            located, sites, spans = self._located(whole, entry, key)
            sheet, counts = entry._counts(located, warn)
            counted, sizes = np.isin(located.ids, sheet.ids), np.ones(len(sheet), np.intp)
            # A constant column, such as examined = 1, means that each row is one person.
            by_person = not all(isinstance(name, str) for name in (entry.columns or {}).values())
            firsts, group = groups([*sites[counted].T, *spans[counted].T])
            refuse_own_totals(sheet, group)
            if by_person if entry.add_rows is None else entry.add_rows:
                counts, sizes = _added(entry, sheet, counts, group, warn), np.bincount(group)
                sheet = sheet.take(firsts)
                counted = np.isin(located.ids, sheet.ids)
            exposure = entry._exposure(counts)
            if (idle := ~(np.broadcast_to(exposure, len(sheet)) > 0)).any():
                raise sheet.error(first(idle), "its effort, or exposure, must be above 0")
        observable, columns, inside = self._placed(
            sheet, sites[counted], spans[counted], entry, key, exposure
        )
        counts = {name: column[inside] for name, column in counts.items()}
        used, likelihood = int(sizes[inside].sum()), entry._likelihood(counts)
        rows, sheet = (used, len(whole) - used), sheet.without(~inside)
        return Observed(
            key,
            sheet,
            observable,
            likelihood,
            entry.dispersion,
            columns | counts,
            rows,
            bool(entry.time),
        )

    def _located(self, sheet: Sheet, entry: AtSites, key: str) -> tuple[Sheet, Array, Array]:
        """Return the rows that have a position and a time, those positions, and their spans."""
        crs, warn = self._quadrature.crs, self._warning(key)
        placed, sites = places.row_sites(
            sheet, lambda: projection_of(crs, key), crs is not None, self._box, warn
        )
        sheet = without_undated(placed, entry.time, warn)
        spans = self._spans(sheet, entry, entry.time, key, lasting=False)
        return sheet, sites[np.isin(placed.ids, sheet.ids)], spans

    def _placed(
        self,
        sheet: Sheet,
        sites: Array,
        spans: Array,
        entry: AtSites,
        key: str,
        exposure: Values = 1.0,
    ) -> tuple[Observable, dict[str, Any], Any]:
        """Return the observable of the rows in the domain, their columns, and their mask."""
        problem, warn = self._problem, self._warning(key)
        shore, distance = on_the_mesh(self._quadrature, sites, key)
        inside = ~np.isnan(shore[:, 0])
        if not inside.any():
            cause = "no site is in the domain; are lon and lat swapped, or x and y not in km?"
            raise InputError(f"{sheet.path}: {cause}", key)
        moved = inside & (distance > 0)
        for rows, fate in ((moved, "is moved to the shore"), (~inside, "is left out")):
            if rows.any():
                warn(
                    "site-outside",
                    f"a site up to {distance[rows].max():,.3g} km outside the domain {fate} "
                    f"({sheet.where(rows)})",
                )
        sites, spans = sites[inside], spans[inside]
        self._refuse_outside_run(sheet.without(~inside), spans, entry.time, key)
        columns: dict[str, Any] = {"x": sites[:, 0], "y": sites[:, 1]}
        if crs := self._quadrature.crs:
            lon, lat = np.round(projection_of(crs, key).degrees(*sites.T), 7)
            columns = {"lon": lon, "lat": lat}
        if entry.time:
            columns["time"] = spans[:, 0]
        weights = interpolation(self._quadrature, shore[inside], key)
        weights = sparse.diags_array(np.broadcast_to(exposure, len(inside))[inside]) @ weights
        term = self._term(entry._formula, f"{key}.{entry._formula_key}")
        observable = Observable(problem, term, weights, np.arange(len(sites)), spans, means=True)
        return observable, columns, inside

    def _by_region(self, entry: ByRegion, key: str) -> Observed:
        problem, regions, warn = self._problem, self._quadrature.regions, self._warning(key)
        keys = as_list(entry.key)
        with reading(problem.comm, key):
            table = read_table(entry._file, entry, warn, keys, entry.column)
            placed, found = places.row_regions(
                table.sheet, keys, as_list(entry.match), table.time, table.column, regions, warn
            )
            placed, found = places.known_regions(
                placed, found, keys, regions, len(regions.names), warn
            )
            dated = without_undated(placed, table.time, warn)
            spans = self._spans(dated, entry, table.time, key, lasting=True)
            sheet, counts = replace(entry, column=table.column)._counts(dated, warn)
            found = found.take(np.flatnonzero(np.isin(placed.ids, dated.ids)))
            counted, used = np.isin(dated.ids, sheet.ids), len(sheet)
            rows = np.flatnonzero(counted)
            if entry.add_rows:
                every = groups([found.codes, *spans.T])[1]
                if (short := counted & np.isin(every, every[~counted])).any():
                    warn(
                        "sums-incomplete",
                        "some sums lack a row that has no count, and so are too low "
                        f"({dated.where(short)})",
                    )
                firsts, group = groups([every[counted]])
                counts = _added(entry, sheet, counts, group, warn)
                sheet, rows = sheet.take(firsts), rows[firsts]
            found, spans = found.take(rows), spans[rows]
            _refuse_overlaps(sheet, table.column, found.codes, spans, entry)
        self._refuse_outside_run(sheet, spans, table.time, key)
        patches = [regions.patches_in(place) for place in found.places]
        people = self._quadrature.weights * problem.density("humans")
        factor = self._term(entry._formula, f"{key}.{entry._formula_key}")
        observable = Observable(
            problem,
            lambda y, p: factor(y, p) * entry._events(problem.model, y, p),
            by_patches(problem, people, patches),
            found.codes,
            spans,
        )
        names = [" + ".join(regions.names[k] for k in place) for place in found.places]
        columns = {
            "region": [names[code] for code in found.codes.tolist()],
            "time": spans[:, 0],
            "until": spans[:, 1],
        }
        likelihood, tally = entry._likelihood(counts), (used, len(table.sheet) - used)
        return Observed(
            key,
            sheet,
            observable,
            likelihood,
            entry.dispersion,
            columns | counts,
            tally,
            bool(table.time),
        )

    def _spans(
        self, sheet: Sheet, keys: TableKeys, time: TimeColumns | None, key: str, lasting: bool
    ) -> Array:
        """Return the start and end of each row's time. Unless `lasting`, a time is an instant."""
        calendar, warn = self._problem.sampler.calendar, self._warning(key)
        times = read_times(sheet, time, keys._conventions, calendar, warn) if time else None
        check_unused(sheet, keys, times, lasting or self._is_run or bool(self._window), warn)
        if times:
            spans = observations.spans(sheet, times, calendar, key, warn, lasting)
            return spans if lasting else spans.mean(axis=1, keepdims=True).repeat(2, axis=1)
        if lasting and not (self._is_run or 365 <= self._end <= 366):
            warn(
                "period-assumed",
                f"the counts have no period, so they are taken to cover time.end = {self._end:g} "
                "days. If they are a year's, say which with `time`, or set time.end = 365",
            )
        whole = (0.0, self._end) if lasting else self._window or (self._end, self._end)
        return np.tile(whole, (len(sheet), 1))

    def _refuse_outside_run(
        self, sheet: Sheet, spans: Array, time: TimeColumns | None, key: str
    ) -> None:
        outside = ((spans < -1e-6) | (spans > self._end + 1e-6)).any(axis=1)
        if self._is_run and outside.any():
            row, start = first(outside), self._problem.sampler.calendar.start
            cells = " ".join(column[row] for column in time_columns(sheet, time).values())
            cause = (
                f'"{cells}" is outside the run, which lasts {self._end:g} days'
                f"{f' from {start}' if start else ''}; change time.start or time.end, or "
                "leave it out"
            )
            raise InputError(sheet.error(row, cause).cause, key)

    def _term(self, text: str, key: str) -> Callable[[Names, Names], Term]:
        """Parse an observation's formula into a function of (y, p).

        It may use the compartments, the model's written fields, and whatever an equation may use.
        """
        problem, model, scenario = self._problem, self._problem.model, self._problem.scenario
        y, p = (
            Names(**dict(zip(n, symbols(len(n)), strict=True)))
            for n in (model.names, problem.parameters)
        )
        states, definitions = [*model.names, *model.written(y, p)], scenario.model.definitions or {}
        parameters = [name for name in problem.parameters if not name.startswith("_")]
        named = [*scenario.fields, *scenario.unknowns, *VARIABLES]
        known = [*states, *definitions, *parameters, *named]
        if undefined := parse(text, key, term=True).names - {*known}:
            name = min(undefined)
            raise InputError(
                f'unknown name "{name}"; {suggestion(name, dict.fromkeys(known))}', key
            )
        reader = TermReader(states, parameters, definitions, f"_{key}_")
        terms = as_terms({"": reader.term(text, key)})
        for name, (formula, _) in reader.coefficients.items():
            problem.parameters[name] = problem.sampler.formula(formula, key, problem.parameters)
        return lambda y, p: terms(Names(**{**vars(y), **model.written(y, p)}), p)[""]

    def _warning(self, key: str) -> Warn:
        return prefixed(key, self._problem.warn)


def _for_sites(like: Surveys, path: Path) -> Surveys:
    """Return the keys of a table of surveys that apply to this table of sites to predict at."""
    sheet = read_sheet(path)
    given = (like.columns or {}).items()
    columns = {ours: name for ours, name in given if isinstance(name, str) and sheet.find(name)}
    needed = [like.time] if isinstance(like.time, str) else (like.time or {}).values()
    time = like.time if all(name in columns or sheet.find(name) for name in needed) else None
    return replace(like, columns=columns, time=time, sheet=None, where=None)


def _added(
    entry: AtSites | ByRegion, sheet: Sheet, counts: Counts, group: Indices, warn: Warn
) -> Counts:
    check_sums(sheet, group, next(iter(counts.values())), "", warn)
    return entry._added({name: np.bincount(group, column) for name, column in counts.items()})


def _refuse_overlaps(
    sheet: Sheet, column: str, place: Indices, spans: Array, entry: ByRegion
) -> None:
    order = np.lexsort([spans[:, 0], place])
    earlier, later = order[:-1], order[1:]
    overlaps = (place[earlier] == place[later]) & (spans[later, 0] < spans[earlier, 1] - 1e-6)
    if overlaps.any():
        pair = [earlier[first(overlaps)], later[first(overlaps)]]
        choice = how_rows_differ(sheet, np.isin(np.arange(len(sheet)), pair), [column])[1]
        is_same = (spans[pair[0]] == spans[pair[1]]).all()
        raise sheet.error(
            pair[1],
            f"another row has the same region and an overlapping period, so {entry._file_key} "
            "would count twice"
            + "; to add such rows up, give add_rows = true" * bool(is_same)
            + (choice or "; or choose among them with `where`"),
        )
