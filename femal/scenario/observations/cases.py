"""Routine surveillance: the new infections that were reported, by region and period."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from types import SimpleNamespace as Names
from typing import Annotated, Any

from femal.errors import Warn
from femal.model.compartments import Model, Term
from femal.readers.counts import read_counts
from femal.readers.sheets import Sheet
from femal.scenario import values
from femal.scenario.limits import NOT_NEGATIVE
from femal.scenario.observations.kind import ByRegion, Counts
from femal.scenario.observations.likelihoods import Likelihood, NegativeBinomial
from femal.scenario.parser import parse


def _reporting(value: Any, key: str) -> Any:
    """Check that a value is an expression or a positive number, and return it unchanged."""
    if isinstance(value, str):
        parse(value, key, term=True)
    else:
        values.real(value, key, values.POSITIVE)
    return value


@dataclass(frozen=True)
class Cases(ByRegion):
    """Reported cases by region and period, from the file `cases`.

    Args:
        key: the column, or columns, that name the regions.
        column: the column of counts, which need not be whole. An empty cell is skipped. Leave
            it and `time` out if there is a column for each period.
        time: the column of periods. Without one, each count is of the whole run.
        reporting: an expression for the cases that are reported for each new infection.
        dispersion: a count's variance is its mean plus this times its mean squared, so 0 is
            Poisson. By default it is learnt.
        match, columns, dates, weeks, calendar, missing, decimal, add_rows, sheet, where: as for
            a `Table`.
    """

    cases: Annotated[str | Path, values.existing]
    _: KW_ONLY
    key: Annotated[str | Sequence[str], values.names]
    column: Annotated[str | None, values.text] = None
    reporting: Annotated[str | float, _reporting] = 1.0
    dispersion: Annotated[float | None, NOT_NEGATIVE] = None
    match: Annotated[str | Sequence[str] | None, values.names] = None

    _file_key, _formula_key = "cases", "reporting"
    _observed_name = "cases"

    def _counts(self, sheet: Sheet, warn: Warn) -> tuple[Sheet, Counts]:
        sheet, (cases,) = read_counts(sheet, [str(self.column)], warn)
        return sheet, {"observed": cases}

    def _likelihood(self, counts: Counts) -> Likelihood:
        return NegativeBinomial(counts["observed"])

    def _events(self, model: Model, y: Names, p: Names) -> Term:
        return model.new_infections(y, p)
