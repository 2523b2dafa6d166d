"""The interface that each kind of observation implements.

A kind is a frozen dataclass that derives from `AtSites` or `ByRegion`. Its fields are the keys of
its TOML table, with their `limits`. It picks the counts out of its file and names their likelihood.
It needs no mesh and no MPI: `inference/observed.py` places its rows in space and time.

Its other members start with an underscore, as those of a named tuple do, which keeps them apart
from its keys and out of the public interface. The rest of femal is meant to use them.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace as Names
from typing import Any, ClassVar

from femal.errors import Warn
from femal.model.compartments import Model, Term
from femal.model.parameters import POPULATION
from femal.readers.sheets import Sheet
from femal.readers.sources import POSITION, TableKeys, as_list
from femal.scenario import values
from femal.scenario.observations.likelihoods import Array, Likelihood
from femal.scenario.parser import parse

# Columns of numbers by name, with an entry for each row of a sheet.
type Counts = dict[str, Array]


@dataclass(frozen=True, kw_only=True)
class ObservationKind(TableKeys, ABC):
    # The names of the fields that hold its file, and its formula of the state.
    _file_key: ClassVar[str]
    _formula_key: ClassVar[str]
    # The parameters that a scenario must give for the model to predict it.
    _needs: ClassVar[tuple[str, ...]] = ()
    # A report uses these names for the rows and for their "observed" column. If `_pooled_by` names
    # a column, the report also shows means of similar rows, weighted by that column.
    _rows_name: ClassVar[str] = "counts"
    _observed_name: ClassVar[str]
    _pooled_by: ClassVar[str | None] = None

    # Every kind has this key, and those of any table.
    dispersion: float | None = None

    @abstractmethod
    def _counts(self, sheet: Sheet, warn: Warn) -> tuple[Sheet, Counts]:
        """Return the usable rows, and their columns for a fit's table of observations.

        One column must be "observed", in the unit of the likelihood's mean.
        """

    @abstractmethod
    def _likelihood(self, counts: Counts) -> Likelihood:
        """Return the distribution of these counts about their predicted means."""

    def _added(self, sums: Counts) -> Counts:
        """Return the columns of rows that were added up, given the sums of theirs."""
        return sums

    @property
    @abstractmethod
    def _column_names(self) -> Sequence[str]:
        """The columns that it looks for, which the key `columns` may give other names."""

    @property
    def _summed_columns(self) -> dict[str, str]:
        """The columns whose totals `check` shows, with their labels."""
        return {"observed": self._observed_name}

    @property
    def _file(self) -> Path:
        return Path(getattr(self, self._file_key))

    @property
    def _formula(self) -> str:
        return str(getattr(self, self._formula_key))


class AtSites(ObservationKind):
    """Observations at points. A row's mean is the formula there, times the row's exposure."""

    # The names of its columns of counts, which the key `columns` may map to a file's own.
    _counted: ClassVar[tuple[str, ...]] = ()

    @property
    def _column_names(self) -> Sequence[str]:
        return *POSITION, *self._counted

    def _exposure(self, counts: Counts) -> Array | float:
        """Return the factor on each row's mean, such as the effort that went into its count."""
        return 1.0


@dataclass(frozen=True, kw_only=True)
class ByRegion(ObservationKind):
    """Observations of a region over a period.

    A row's mean is the formula times the rate of events, integrated over the region's people and
    the period's days.
    """

    _needs = (POPULATION,)

    key: str | Sequence[str]
    column: str | None = None
    match: str | Sequence[str] | None = None

    @property
    def _column_names(self) -> Sequence[str]:
        return *as_list(self.key), *as_list(self.column)

    @abstractmethod
    def _events(self, model: Model, y: Names, p: Names) -> Term:
        """Return the rate of the events that may be counted, per person and day."""


def formula(value: Any, key: str) -> str:
    """Check that a value is an expression, which may use the compartments, and return it."""
    parse(values.text(value, key), key, term=True)
    return str(value)
