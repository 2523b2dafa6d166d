"""A fit's own check: its predicted totals beside the observed ones."""

import datetime
from collections.abc import Iterator

import numpy as np

from femal.errors import listed
from femal.inference.data import Data
from femal.kernels.pointwise import Array

# A total is far off if it is wrong both by a factor of FAR and by SDS sds. An estimated dispersion
# would excuse any misfit, so a whole table is judged without it. Regions and years are judged with
# it.
FAR, SDS = 1.25, 4.0


def misfits(data: Data, values: Array, start: datetime.date | None) -> Iterator[str]:
    """Yield a warning for each table whose total, or a region's or a year's, is far off.

    `start` is the date of t = 0.
    """
    for table, (of, means, dispersion) in zip(data.tables, data.parts(values), strict=True):
        expected, plain = of.moments(means, 0.0)
        if _is_far(of.counts.sum(), expected.sum(), plain.sum()):
            yield (
                f"{table.key}: the fit gives {_beside(expected.sum(), of.counts.sum())} in all. "
                "The model may be unable to reach the data, or the priors may hold it back; check "
                "the rates, the reporting and the periods"
            )
            continue
        kinds, parts = {}, []
        if "region" in table.columns:
            kinds["{}"] = table.columns["region"]
        if "time" in table.columns:
            middles = (
                table.columns["time"] + table.columns.get("until", table.columns["time"])
            ) / 2
            kinds["year {}"] = [
                (start + datetime.timedelta(day)).year if start else int(day // 365) + 1
                for day in middles.tolist()
            ]
        for name, labels in kinds.items():
            groups, group = np.unique(labels, return_inverse=True)
            sums = (np.bincount(group, x) for x in (of.counts, *of.moments(means, dispersion)))
            parts += [
                f"{name.format(label)} has {_beside(mean, seen)}"
                for label, seen, mean, variance in zip(groups, *sums, strict=True)
                if _is_far(seen, mean, variance)
            ]
        if parts:
            yield f"{table.key}: the fit is far from some totals: {listed(parts, 5)}"


def _is_far(observed: float, expected: float, variance: float) -> bool:
    larger, smaller = max(observed, expected), min(observed, expected)
    # One is added for small counts, which are far from normal.
    return larger > FAR * smaller and larger - smaller > SDS * (np.sqrt(variance) + 1)


def _beside(expected: float, observed: float) -> str:
    return f"{expected:,.0f} against {observed:,.0f} observed"
