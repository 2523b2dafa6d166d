"""Means and central 90% intervals, from the snapshots of many draws."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from femal.output.quantiles import ENDS, ends
from femal.output.writer import Snapshot

# The columns that are the same in every draw.
_EXACT = ("time", "probe", "region", "area")


def interval_headers(headers: Mapping[str, Sequence[str]]) -> dict[str, list[str]]:
    return {
        table: [*names, *(f"{name}_{end}" for name in names if _is_uncertain(name) for end in ENDS)]
        for table, names in headers.items()
    }


def with_intervals(draws: Sequence[Snapshot]) -> Snapshot:
    """Return a snapshot of the draws' means, with `_lower` and `_upper` beside them."""
    first = draws[0]
    fields = dict(first.fields)
    for name in draws[0].fields:
        every = np.array([draw.fields[name] for draw in draws])
        fields[name] = every.mean(axis=0, dtype=float)
        fields |= {f"{name}_{end}": values.astype(float) for end, values in ends(every).items()}

    def rows(
        own: Sequence[Mapping[str, Any]], tables: Sequence[Sequence[Mapping[str, Any]]]
    ) -> list[dict[str, Any]]:
        names = [name for name in own[0] if name not in _EXACT] if own else []
        every = np.array([[[row[name] for name in names] for row in table] for table in tables])
        result, limits = [dict(row) for row in own], ends(every) if own else {}
        for k, row in enumerate(result):
            row |= dict(zip(names, every[:, k].mean(axis=0).tolist(), strict=True))
            for j, name in enumerate(names):
                if _is_uncertain(name):
                    row |= {f"{name}_{end}": float(values[k, j]) for end, values in limits.items()}
        return result

    return Snapshot(
        first.time,
        fields,
        rows([first.summary], [[draw.summary] for draw in draws])[0],
        rows(first.probes, [draw.probes for draw in draws]),
        rows(first.regions, [draw.regions for draw in draws]),
    )


def _is_uncertain(name: str) -> bool:
    return name not in _EXACT and not name.endswith(("_min", "_max"))
