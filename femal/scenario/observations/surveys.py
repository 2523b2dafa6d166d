"""Prevalence surveys: how many of those who were tested at a site were positive."""

from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import Annotated

import numpy as np

from femal.errors import InputError, Warn
from femal.readers.counts import find_column, read_counts, with_results_as_counts
from femal.readers.sheets import Sheet
from femal.scenario import values
from femal.scenario.limits import Between
from femal.scenario.observations.kind import AtSites, Counts, formula
from femal.scenario.observations.likelihoods import BetaBinomial, Likelihood

# The other names that files usually give these columns.
USUAL = {
    "examined": ("tested", "ex", "nexamined"),
    "positive": ("positives", "pos", "npositive"),
}


@dataclass(frozen=True)
class Surveys(AtSites):
    """Tests at sites, from the file `surveys`.

    It has the columns lon and lat (or x and y in km), examined and positive.

    Args:
        columns: what the file calls any of those, such as {"examined": "Ex"}. A table with a row
            for each person has {"examined": 1}, and its rows for one site and time are added up.
        of: an expression for the chance of a positive test.
        time: a column of times. Without one, a cycle's mean or a run's end is taken.
        dispersion: the correlation between two tests at a site, from 0 for a binomial count to
            0.99. By default it is learnt.
        dates, weeks, calendar, missing, decimal, add_rows, sheet, where: as for a `Table`.
    """

    surveys: Annotated[str | Path, values.existing]
    _: KW_ONLY
    of: Annotated[str, formula] = "humans"
    dispersion: Annotated[float | None, Between(0, 0.99)] = None

    _file_key, _formula_key, _counted = "surveys", "of", tuple(USUAL)
    _rows_name, _observed_name, _pooled_by = "surveys", "share positive", "examined"

    def _counts(self, sheet: Sheet, warn: Warn) -> tuple[Sheet, Counts]:
        names = [find_column(sheet, name, usual) for name, usual in USUAL.items()]
        sheet = with_results_as_counts(sheet, names[1])
        sheet, (examined, positive) = read_counts(sheet, names, warn)
        if too_many := np.flatnonzero(positive > examined).tolist():
            row = too_many[0]
            raise sheet.error(
                row, f"{positive[row]:g} positive, but only {examined[row]:g} examined"
            )
        if not examined.any():
            raise InputError(f"{sheet.path}: nobody was examined at any site")
        if (nobody := examined == 0).any():
            warn(
                "values-missing",
                f"a site at which nobody was examined is left out ({sheet.where(nobody)})",
            )
        if (positive <= 1).all() and (positive % 1).any():
            raise InputError(f'{sheet.path}: column "{names[1]}" holds shares, not counts')
        counts = {"examined": examined[~nobody], "positive": positive[~nobody]}
        return sheet.without(nobody), self._added(counts)

    @property
    def _summed_columns(self) -> dict[str, str]:
        return {name: name for name in USUAL}

    def _added(self, sums: Counts) -> Counts:
        return sums | {"observed": sums["positive"] / sums["examined"]}

    def _likelihood(self, counts: Counts) -> Likelihood:
        return BetaBinomial(counts["positive"], counts["examined"])
