"""The tables of a scenario that say what is unknown, and what has been observed."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from pathlib import Path


@dataclass(frozen=True, kw_only=True)
class Unknown:
    """A name for expressions to use, whose value `fit` finds. Until then it is its `mean`.

    Args:
        mean, sd: the mean and standard deviation of its normal prior.
        range: makes it a Matérn field, whose correlation falls to 0.13 at this many km. By default
            it is one number.
        learn: whether `fit` learns a field's sd and range, starting from these.
    """

    mean: float = 0.0
    sd: float = 1.0
    range: float | None = None
    learn: bool = True


@dataclass(frozen=True)
class Surveys:
    """Tests at sites, from the CSV or .xlsx file `surveys`.

    It has the columns lon and lat (or x and y in km), examined and positive.

    Args:
        columns: what the file calls any of those, such as {"examined": "Ex"}.
        of: an expression for the chance of a positive test.
        time: a column of times. Without one, a cycle's mean or a run's end is taken.
        dispersion: the correlation between two tests at a site, from 0 for a binomial count to
            below 1. By default it is learnt.
        sheet, where: as for a `Table`.
    """

    surveys: str | Path
    _: KW_ONLY
    columns: Mapping[str, str] | None = None
    of: str = "humans"
    time: str | None = None
    dispersion: float | None = None
    sheet: str | int | None = None
    where: Mapping[str, str | float] | None = None


@dataclass(frozen=True)
class Cases:
    """Reported cases by region and period, from the CSV or .xlsx file `cases`.

    Args:
        key: the column, or columns, that name the regions.
        column: the column of counts, which need not be whole. An empty cell is skipped.
        time: the column of periods. Without one, each count is of the whole run.
        reporting: an expression for the cases that are reported for each new infection.
        dispersion: a count's variance is its mean plus this times its mean squared, so 0 is
            Poisson. By default it is learnt.
        match, sheet, where: as for a `Table`.
    """

    cases: str | Path
    _: KW_ONLY
    key: str | Sequence[str]
    column: str
    time: str | None = None
    reporting: str | float = 1.0
    dispersion: float | None = None
    match: str | Sequence[str] | None = None
    sheet: str | int | None = None
    where: Mapping[str, str | float] | None = None


@dataclass(frozen=True, kw_only=True)
class Fit:
    """The settings of a fit, such as which solution the observations are compared with.

    Args:
        state: "steady", which is the cycle where there is a `time.period`; or "run".
        draws: how many draws from the posterior make the intervals of predictions and maps.
        iterations: the most that the search for the mode may take in all.
        method: "normal" for Laplace's approximation, or "chain" for Markov chain Monte Carlo
            however costly a solve is. By default a chain runs where the approximation fails.
    """

    state: str = "steady"
    draws: int = 200
    iterations: int = 400
    method: str | None = None
