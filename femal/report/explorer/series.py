"""The time series of a run's districts and of its whole domain."""

from typing import Any

import numpy as np

from femal.output.quantiles import ENDS
from femal.output.saved import SavedRun
from femal.report import measures
from femal.report.curves import evenly
from femal.report.explorer.fields import extremes
from femal.report.explorer.packing import pack_numbers
from femal.report.words import moment


class DistrictSeries:
    """A table for each measure, with a row for each time and a column for each district.

    The last column is the whole domain. `size` counts the values of all the tables.
    """

    def __init__(self, run: SavedRun) -> None:
        self._run, self._count = run, len(run.record["mesh"]["regions"])
        self._whole, self._districts = measures.whole(run), measures.districts(run)
        self._times = self._whole["time"]
        every = dict.fromkeys([*self._whole, *(self._districts if self._count else ())])
        self._columns = {name: None for name in every if name not in ("time", "region")}
        self.size = len(self._times) * (self._count + 1) * len(self._columns)

    def packed(self, share: float, digits: int, wanted: list[float]) -> dict[str, Any]:
        """Return the packed series at this share of the output times.

        The times are chosen among the map's, `wanted`, if there are enough of those.
        """
        times = self._times.tolist()
        if share < 1 and times:
            count = max(2, int(share * len(times)))
            known = [t for t in wanted if t in self._times]
            times = evenly(known if len(known) >= count else times, count)
        rows = np.searchsorted(self._times, times)
        packed = []
        for name in measures.without_ends(self._columns) if times else ():
            parts = [name, *(n for end in ENDS if (n := f"{name}_{end}") in self._columns)]
            tables = [self._table(part)[rows] for part in parts]
            packed.append(
                {"name": name, "title": measures.title_of(self._run, name)}
                | {"unit": measures.unit_of(self._run, name)}
                | {"range": extremes(tables[0][:, :-1]), "ofWhole": name in self._whole}
                | {"parts": [pack_numbers(table, digits) for table in tables]}
            )
        notes = []
        if len(times) < len(self._times):
            notes = [f"Time series show {len(times):,} of the {len(self._times):,} output times."]
        labels = [moment(self._run, t) for t in times]
        return {"times": times, "labels": labels, "measures": packed, "notes": notes}

    def _table(self, name: str) -> Any:
        table = np.full((len(self._times), self._count + 1), np.nan)
        if name in self._whole:
            table[:, -1] = self._whole[name]
        if self._count and name in self._districts:
            rows = self._districts[name].reshape(-1, self._count)[: len(table)]
            table[: len(rows), :-1] = rows
        return table
