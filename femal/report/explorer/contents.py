"""The JSON that the page's scripts read, in as much detail as there is room for."""

import json
import math
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import matplotlib
import numpy as np

from femal.output.files import ARRIVAL
from femal.output.kinds import STEADY, kind_of, solved_kind_of
from femal.output.saved import SavedRun
from femal.report import measures, words
from femal.report.curves import evenly
from femal.report.explorer.fields import field_names, output_times, packed_fields
from femal.report.explorer.series import DistrictSeries
from femal.report.explorer.shapes import Shape
from femal.report.maps import mesh_key
from femal.report.style import COLOURS, DIVERGING, SEQUENTIAL

# A map drops output times before it is thinned below FEWEST_NODES. The other two limit the nodes of
# one map, and the border segments of all maps together.
FEWEST_NODES, MOST_NODES, MOST_BORDERS = 6_000, 250_000, 200_000
# At most MOST_READ values are read, to limit the time taken. Opening one field at one time counts
# as reading OPENING values.
MOST_READ, OPENING = 350_000_000, 80_000
# Estimates of the packed size of a node, a value of 3 digits, and one of 6. `contents` measures the
# true size, and tries again if it is too large.
NODE_BYTES, VALUE_BYTES, LONG_VALUE_BYTES = 16, 1.5, 3.5


class _Detail(NamedTuple):
    """How much the page keeps. `map_times` and `series_times` are shares of the output times."""

    nodes: int
    map_times: float
    series_times: float
    series_digits: int


def contents(runs: Mapping[str, SavedRun], room: int) -> dict[str, Any]:
    """Return the data in at most `room` bytes of JSON, unless even the least detail takes more.

    The least detail is two times on a hundred nodes.
    """
    keys = {name: mesh_key(run) for name, run in runs.items()}
    meshes = {keys[name]: run for name, run in runs.items()}
    shapes = {key: Shape(run, MOST_BORDERS // len(meshes)) for key, run in meshes.items()}
    series = {name: DistrictSeries(run) for name, run in runs.items()}
    allowed = float(room - sum(shape.border_bytes for shape in shapes.values()))
    while True:
        detail = _detail(runs.values(), shapes.values(), series.values(), max(allowed, 1.0))
        drawn = {key: shape.drawn(detail.nodes) for key, shape in shapes.items()}
        data: dict[str, Any] = {"colours": COLOURS, "palettes": _palettes(), "runs": []}
        data["shapes"] = [own.data for own in drawn.values()]
        for name, run in runs.items():
            times, own = _thinned(output_times(run), detail.map_times), drawn[keys[name]]
            data["runs"].append(
                _facts(name, run, times, own.notes)
                | {"shape": list(drawn).index(keys[name]), "fields": packed_fields(run, times, own)}
                | {"series": series[name].packed(detail.series_times, detail.series_digits, times)}
            )
        size = len(json.dumps(data))
        if size <= room or allowed <= 1:
            return data
        allowed = 0.9 * allowed * room / size - 0.02 * room


def _detail(
    runs: Collection[SavedRun],
    shapes: Collection[Shape],
    series: Collection[DistrictSeries],
    room: float,
) -> _Detail:
    """Return the detail that is estimated to fit in `room` bytes.

    The time series get up to a third of the room, and lose digits before they lose times.
    """
    values = sum(own.size for own in series) or 1
    digits, each = (
        (6, LONG_VALUE_BYTES) if LONG_VALUE_BYTES * values < room / 3 else (3, VALUE_BYTES)
    )
    series_times = min(1.0, room / 3 / (each * values))
    room -= series_times * each * values

    frames, read, node_bytes = 0, 0, NODE_BYTES * len(shapes)
    for run in runs:
        names, times = field_names(run), len(output_times(run))
        # A node's arrival time never changes once set, so all its frames compress to about one.
        frames += sum(1 if name.startswith(ARRIVAL) else times for name in names)
        read += len(names) * times * (len(run.points) + OPENING)
    fewest = max(100, min(FEWEST_NODES, room / (4 * node_bytes)))
    spare = max(0.0, room / min(max(shape.size for shape in shapes), fewest) - node_bytes)
    map_times = min(1.0, spare / (VALUE_BYTES * frames), MOST_READ / read)
    nodes = math.ceil(room / (VALUE_BYTES * map_times * frames + node_bytes))
    return _Detail(min(max(nodes, 100), MOST_NODES), map_times, series_times, digits)


def has_map(run: SavedRun) -> bool:
    return bool(field_names(run))


def _thinned(times: list[float], share: float) -> list[float]:
    return times if share == 1 else evenly(times, max(2, int(share * len(times))))


def _facts(name: str, run: SavedRun, times: list[float], notes: list[str]) -> dict[str, Any]:
    """Return what the scripts need to know of a run, apart from its mesh and its values."""
    start, notes = words.origin(run), list(notes)
    if len(times) < len(every := output_times(run)):
        notes.append(f"The map shows {len(times):,} of the {len(every):,} output times.")
    if not kind_of(run.record).is_solved:
        notes.append("Where the data jumps, as at a border, the map blends the two sides.")
    timeless = words.is_timeless(run)
    return {
        "name": name,
        "start": start and start.date().isoformat(),
        "times": times,
        "labels": ["steady state" * (solved_kind_of(run.record) is STEADY)]
        if timeless
        else [words.moment(run, t) for t in times],
        "timeless": timeless,
        "prevalence": measures.PREVALENCE,
        "opensOn": [
            key for n in measures.coverages(run) for key in (f"district {n}", f"field coverage_{n}")
        ],
        "constants": [measures.PEOPLE, "area"],
        "notes": notes,
    }


def _palettes() -> dict[str, Any]:
    names = {"plain": SEQUENTIAL, "arrival": "plasma", "signed": DIVERGING, "threshold": DIVERGING}
    return {
        scale: matplotlib.colormaps[name](np.arange(256), bytes=True)[:, :3].tolist()
        for scale, name in names.items()
    }
