"""Summaries of what was read from each data file, so that users can check it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from femal.coefficients.data_fields import Data, DataFields
from femal.coefficients.layers import Layers
from femal.coefficients.quadrature import Quadrature
from femal.errors import InputError, Warn, ignore
from femal.kernels.pointwise import Array
from femal.readers.sources import Points, Raster, Table

# Warn if a population's totals as a density and as counts differ by more than this fraction.
POPULATION_TOLERANCE = 0.02


@dataclass(frozen=True)
class Reading:
    """A data field, over the domain and the times of the run. Every method is collective."""

    key: str
    field: Data
    layers: Layers
    quadrature: Quadrature
    end: float

    @cached_property
    def series(self) -> dict[str, list[float]]:
        """Its "least", "mean" and "greatest" value in the domain at each of its "times"."""
        layers, weights, comm = self.layers, self.quadrature.weights, self.quadrature.comm
        timing = layers.timing
        found = np.empty((3, len(layers.values)))
        for k, values in enumerate(map(layers.to_points, layers.values)):
            with np.errstate(invalid="ignore"):
                found[:, k] = (
                    -values.min(initial=np.inf),
                    weights @ values,
                    values.max(initial=-np.inf),
                )
        least, greatest = comm.allreduce(found[::2], op=np.maximum)
        found = np.array([-least, comm.allreduce(found[1]) / self.area, greatest])
        times, shown = np.zeros(1), np.zeros(1, int)
        if timing:
            first = max(int(np.searchsorted(timing.times, 0.0, side="right")) - 1, 0)
            used = slice(first, int(np.searchsorted(timing.times, self.end)) + 1)
            times, shown = timing.times[used], timing.layers[used]
        rows = dict(zip(("least", "mean", "greatest"), found[:, shown].tolist(), strict=True))
        return {"times": times.tolist(), **rows}

    @cached_property
    def area(self) -> float:
        return float(self.quadrature.comm.allreduce(self.quadrature.weights.sum()))

    @property
    def mean(self) -> float:
        """The field's mean over the domain and the run."""
        times, means = self.series["times"], self.series["mean"]
        if len(times) == 1:
            return means[0]
        clock = np.unique(np.clip([0.0, *times, self.end], 0, self.end))
        return float(np.trapezoid(np.interp(clock, times, means), clock) / self.end)

    @property
    def total(self) -> float:
        """Its integral over the domain, as a mean over the run."""
        return self.area * self.mean

    def mean_in_time(self) -> Array:
        """Return the unweighted mean of the data's layers at each quadrature point."""
        return np.asarray(self.layers.to_points(self.layers.values.mean(axis=0)), float)

    def facts(self) -> dict[str, Any]:
        """Return a summary that can be written as JSON."""
        layers, series = self.layers, self.series
        numbers = {
            "least": min(series["least"]),
            "mean": self.mean,
            "greatest": max(series["greatest"]),
        }
        if getattr(self.field, "counts", None):
            numbers["total"] = self.total
        facts = {
            "file": _file(self.field),
            "unit": layers.unit,
            **{name: finite(value) for name, value in numbers.items()},
            "dates": layers.timing and list(layers.timing.covers),
            "filled": layers.filled,
        }
        if layers.rows:
            facts |= {"rows_matched": layers.rows[0], "rows_unmatched": layers.rows[1]}
        return facts


def finite(value: float) -> float | None:
    """Return the value, or None if it is infinite or NaN, which JSON cannot hold."""
    return value if math.isfinite(value) else None


def warn_of_population(reading: Reading, data: DataFields, warn: Warn) -> None:
    """Warn if filling gaps added people, or if a density may really be counts. Collective."""
    field, key = reading.field, reading.key
    if not isinstance(field, Raster | Table) or field.counts:
        return

    def total(other: Data) -> float:
        return replace(reading, layers=data.sample(other, key, ignore)).total

    name = Path(str(_file(field))).name
    if isinstance(field, Raster) and reading.layers.filled > 1e-9:
        added = reading.total - total(replace(field, fill=0.0))
        if added >= 0.5:
            warn(
                "population-filled",
                f"{key}: filling where {name} has no data added {added:,.0f} people, of "
                f"{reading.total:,.0f} in all; if nobody lives there, give fill = 0",
            )
    if field.counts is None:
        try:
            unfilled = replace(field, fill=None) if isinstance(field, Raster) else field
            counted = total(replace(unfilled, counts=True))
        except InputError:  # it cannot be counts, then
            return
        if abs(counted - reading.total) > POPULATION_TOLERANCE * reading.total:
            each = "pixel" if isinstance(field, Raster) else "row"
            warn(
                "population-unit",
                f"{key}: {name} is read as people per km², which makes {reading.total:,.0f} "
                f"people. If each {each} holds a count, there are {counted:,.0f}: give "
                "counts = true. To keep this reading, give counts = false",
            )


def _file(field: Data) -> str | list[str]:
    match field:
        case Raster(files) | Table(files) | Points(files):
            return str(files) if isinstance(files, str | Path) else [str(file) for file in files]
    return "the mesh"
