"""A scenario's observations, each table with what the model predicts of it."""

from collections.abc import Callable
from dataclasses import dataclass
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
from femal.readers.sheets import Sheet, read_sheet
from femal.readers.sources import as_list
from femal.scenario.checks.fields import VARIABLES
from femal.scenario.equations import TermReader, as_terms
from femal.scenario.observations.kind import AtSites, ByRegion
from femal.scenario.observations.likelihoods import Likelihood
from femal.scenario.observations.surveys import Surveys
from femal.scenario.parser import parse


@dataclass(frozen=True)
class Observed:
    """One table of observations, with its prediction and its likelihood.

    `columns` identify each observation in the output. `dispersion` is None if it is estimated.
    """

    key: str
    sheet: Sheet
    observable: Observable
    likelihood: Likelihood
    dispersion: float | None
    columns: dict[str, Any]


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
            whole = read_sheet(path)
            named = {n: c for n, c in (like.columns or {}).items() if whole.find(c)}
            whole = observations.read_sites(path, named, [], None, {})
        time = like.time if like.time and whole.find(like.time) else None
        sheet, observable, columns = self._placed(whole, like, time, key)
        placed = np.isin(whole.lines, sheet.lines)
        every = {name: np.full(len(placed), np.nan) for name in columns}
        for name, column in columns.items():
            every[name][placed] = column
        return observable, every | {"line": whole.lines}, placed

    def _at_sites(self, entry: AtSites, key: str) -> Observed:
        with reading(self._problem.comm, key):
            whole = observations.read_sites(
                entry._file,
                entry.columns or {},
                as_list(entry.time),
                entry.sheet,
                entry.where or {},
            )
            counted, counts = entry._counts(self._located(whole, key)[0], self._warning(key))
        exposure = entry._exposure(counts)
        sheet, observable, columns = self._placed(counted, entry, entry.time, key, exposure)
        inside = np.isin(counted.lines, sheet.lines)
        counts = {name: column[inside] for name, column in counts.items()}
        likelihood = entry._likelihood(counts)
        return Observed(key, sheet, observable, likelihood, entry.dispersion, columns | counts)

    def _placed(
        self, sheet: Sheet, entry: AtSites, time: str | None, key: str, exposure: Values = 1.0
    ) -> tuple[Sheet, Observable, dict[str, Any]]:
        """Return the rows in the domain, their observable, and their columns of place and time."""
        exposures = dict(zip(sheet.lines, np.broadcast_to(exposure, len(sheet.lines)), strict=True))
        problem, warn = self._problem, self._warning(key)
        with reading(problem.comm, key):
            sheet, sites = self._located(sheet, key)
        shore, distance = on_the_mesh(self._quadrature, sites, key)
        far = np.isnan(shore[:, 0])
        if far.all():
            cause = "no site is in the domain; are lon and lat swapped, or x and y not in km?"
            raise InputError(f"{sheet.path}: {cause}", key)
        for rows, fate in ((~far & (distance > 0), "is moved to the shore"), (far, "is left out")):
            if rows.any():
                where = sheet.where(np.flatnonzero(rows).tolist())
                most = distance[rows].max()
                warn(
                    "site-outside",
                    f"a site up to {most:,.3g} km outside the domain {fate} ({where})",
                )
        sheet, sites = sheet.without(np.flatnonzero(far).tolist()), sites[~far]
        columns: dict[str, Any] = {"x": sites[:, 0], "y": sites[:, 1]}
        if crs := self._quadrature.crs:
            lon, lat = np.round(projection_of(crs, key).degrees(*sites.T), 7)
            columns = {"lon": lon, "lat": lat}
        spans = np.tile(self._window or (self._end, self._end), (len(sites), 1))
        if time:
            columns["time"] = self._spans(sheet, time, key, lasting=False).mean(axis=1)
            spans = np.repeat(columns["time"][:, None], 2, axis=1)
        weights = interpolation(self._quadrature, shore[~far], key)
        weights = sparse.diags_array([exposures[line] for line in sheet.lines]) @ weights
        term = self._term(entry._formula, f"{key}.{entry._formula_key}")
        observable = Observable(problem, term, weights, np.arange(len(sites)), spans, means=True)
        return sheet, observable, columns

    def _by_region(self, entry: ByRegion, key: str) -> Observed:
        problem, regions, warn = self._problem, self._quadrature.regions, self._warning(key)
        keys, where = as_list(entry.key), entry.where or {}
        with reading(problem.comm, key):
            wanted = [*keys, entry.column, *as_list(entry.time), *where]
            sheet = read_sheet(entry._file, wanted, entry.sheet).chosen(where)
            sheet, found = places.known_regions(
                sheet, keys, as_list(entry.match), entry.time, regions, len(regions.names), warn
            )
            by_line = dict(zip(sheet.lines, found, strict=True))
            sheet, counts = entry._counts(sheet, warn)
        found = [by_line[line] for line in sheet.lines]
        spans = np.tile([0.0, self._end], (len(found), 1))
        if entry.time:
            spans = self._spans(sheet, entry.time, key, lasting=True)
        elif not (self._is_run or 365 <= self._end <= 366):
            warn(
                "period-assumed",
                f"the counts have no period, so they are taken to cover time.end = {self._end:g} "
                "days. If they are a year's, say which with `time`, or set time.end = 365",
            )
        ended: dict[tuple[int, ...], float] = {}
        for row in np.argsort(spans[:, 0], kind="stable").tolist():
            if spans[row, 0] < ended.get(found[row], -np.inf) - 1e-6:
                cause = (
                    "another row has the same region and an overlapping period, so "
                    f"{entry._file_key} would count twice; add such rows up, or choose among them "
                    "with `where`"
                )
                raise InputError(sheet.error(row, cause).cause, key)
            ended[found[row]] = spans[row, 1]
        numbers = {groups: k for k, groups in enumerate(dict.fromkeys(found))}
        patches = [regions.patches_in(groups) for groups in numbers]
        people = self._quadrature.weights * problem.density("humans")
        factor = self._term(entry._formula, f"{key}.{entry._formula_key}")
        observable = Observable(
            problem,
            lambda y, p: factor(y, p) * entry._events(problem.model, y, p),
            by_patches(problem, people, patches),
            np.array([numbers[groups] for groups in found]),
            spans,
        )
        names = [" + ".join(regions.names[k] for k in groups) for groups in found]
        columns = {"region": names, "time": spans[:, 0], "until": spans[:, 1]}
        likelihood = entry._likelihood(counts)
        return Observed(key, sheet, observable, likelihood, entry.dispersion, columns | counts)

    def _located(self, sheet: Sheet, key: str) -> tuple[Sheet, Array]:
        crs = self._quadrature.crs
        return places.row_sites(
            sheet, lambda: projection_of(crs, key), crs is not None, self._box, self._warning(key)
        )

    def _spans(self, sheet: Sheet, column: str, key: str, lasting: bool) -> Array:
        calendar = self._problem.sampler.calendar
        with reading(self._problem.comm, key):
            spans = observations.spans(sheet, column, calendar, key, self._warning(key), lasting)
            times = spans if lasting else spans.mean(axis=1, keepdims=True)
            outside = ((times < -1e-6) | (times > self._end + 1e-6)).any(axis=1) & self._is_run
            if outside.any():
                row = int(outside.argmax())
                start = f" from {calendar.start}" if calendar.start else ""
                raise sheet.error(
                    row,
                    f'"{sheet.texts(column)[row]}" is outside the run, which lasts {self._end:g} '
                    f"days{start}; change time.start or time.end, or leave it out",
                )
        return spans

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
