"""A run's fields at the nodes that the page draws."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from femal.output.files import ARRIVAL
from femal.output.kinds import GRADIENT, kind_of
from femal.output.quantiles import ENDS
from femal.output.saved import SavedRun
from femal.report import measures
from femal.report.explorer.packing import pack_numbers
from femal.report.explorer.shapes import Drawn
from femal.report.figures import main_field
from femal.report.maps import is_flat
from femal.report.style import label
from femal.report.words import area_unit


def field_names(run: SavedRun) -> list[str]:
    """Return the names of the fields that the map offers, with the main one first."""
    if not kind_of(run.record).is_solved:
        return [key for key, read in run.record.get("data", {}).items() if "series" in read]
    if not len(run.summary["time"]) or not run.names:
        return []
    # Nodal coverages are blended along borders, so a flat map uses the districts' values instead.
    blended = [f"coverage_{name}" for name in measures.coverages(run)] if is_flat(run) else []
    return [name for name in dict.fromkeys([main_field(run), *run.names]) if name not in blended]


def output_times(run: SavedRun) -> list[float]:
    return run.times.tolist() if len(run.summary["time"]) else [0.0]


def packed_fields(run: SavedRun, times: Sequence[float], drawn: Drawn) -> list[dict[str, Any]]:
    """Return each field's description, and its packed values at these times and the drawn nodes."""
    names = field_names(run)
    bases = {f"{name}_{end}": (name, end) for name in names for end in ENDS}
    packed = []
    for name in names:
        base, end = bases.get(name, (name, ""))
        frames, ranges = [], []
        for t in times:
            values = run.field(name, t)
            frames.append(values[drawn.nodes])
            ranges.append(extremes(values))
        quantile = f", {ENDS[end]:.0%} quantile" if end else ""
        # A value needs three digits and a date four. Interpolating on the page loses one more.
        digits = 5 if base == ARRIVAL else 4 if drawn.is_whole else 3
        packed.append(
            {"name": name, "base": base, "end": end, "title": _title(run, base) + quantile}
            | {"unit": "day" if base == ARRIVAL else measures.unit_of(run, base)}
            | {"scale": _scale(run, base), "range": extremes(np.array(ranges, float))}
            | {"values": pack_numbers(frames, digits)}
        )
    return packed


def extremes(values: Any) -> list[float | None]:
    """Return the least, the least positive and the greatest finite value. Each may be None."""
    finite = values[np.isfinite(values)]
    least = finite.min(initial=np.inf)
    found = least, least if least > 0 else finite[finite > 0].min(initial=np.inf)
    return [float(v) if np.isfinite(v) else None for v in (*found, finite.max(initial=-np.inf))]


def _title(run: SavedRun, name: str) -> str:
    if kind_of(run.record) is GRADIENT:
        return f"∂ {run.record['findings']['of']} / ∂ {name}, for each {area_unit(run)}"
    if not kind_of(run.record).is_solved:
        read = run.record["data"][name]
        unit = f"for each {area_unit(run)}" if "total" in read else read["unit"]
        return name + f" ({unit})" * bool(unit) + ", mean over time" * bool(read["dates"])
    if (chosen := name.removeprefix("coverage_")) in measures.coverages(run):
        return measures.title_of(run, chosen)
    return label(name, run.counts)


def _scale(run: SavedRun, name: str) -> str:
    """Return the name of the field's palette."""
    if kind_of(run.record) is GRADIENT:
        return "signed"
    return {ARRIVAL: "arrival", "local_r0": "threshold"}.get(name, "plain")
