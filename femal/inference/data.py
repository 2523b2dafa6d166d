"""All the tables of observations as one likelihood."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from femal.inference.observed import Observed
from femal.kernels.pointwise import Array
from femal.scenario.observations.likelihoods import Likelihood


@dataclass(frozen=True)
class Data:
    """The joint likelihood. Its methods take the predicted values of all tables, concatenated.

    `used` is 0 for the observations that are held out, and 1 for the rest.
    """

    tables: Sequence[Observed]
    dispersions: tuple[float, ...]
    used: Array

    @classmethod
    def of(cls, tables: Sequence[Observed]) -> "Data":
        dispersions = tuple(
            table.likelihood.USUAL_DISPERSION if table.dispersion is None else table.dispersion
            for table in tables
        )
        return cls(tables, dispersions, np.ones(sum(table.observable.count for table in tables)))

    def without(self, held_out: Array) -> "Data":
        return replace(self, used=1.0 - held_out)

    def log(self, values: Array) -> float:
        """Return the log-likelihood."""
        return float(self.used @ np.concatenate([of.log(v, d) for of, v, d in self.parts(values)]))

    def score(self, values: Array) -> Array:
        """Return the log-likelihood's derivative by each value."""
        return self.used * np.concatenate([of.score(v, d) for of, v, d in self.parts(values)])

    def information(self, values: Array) -> Array:
        """Return the Fisher information of each value."""
        return self.used * np.concatenate([of.information(v, d) for of, v, d in self.parts(values)])

    def parts(self, values: Array) -> Iterator[tuple[Likelihood, Array, float]]:
        """Yield each table's likelihood, its part of the values' last axis, and its dispersion."""
        for table, own, dispersion in zip(
            self.tables, self.split(values), self.dispersions, strict=True
        ):
            yield table.likelihood, table.likelihood.possible(own), dispersion

    def split(self, values: Array) -> list[Array]:
        ends = np.cumsum([table.observable.count for table in self.tables])
        return np.split(values, ends, axis=-1)[:-1]
