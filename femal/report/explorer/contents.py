"""All that the page's scripts are given, in as much detail as there is room for."""

import json
from collections.abc import Mapping
from typing import Any

import matplotlib
import numpy as np

from femal.output.saved import SavedRun
from femal.report import measures, words
from femal.report.curves import evenly
from femal.report.explorer.fields import ARRIVAL, field_names, output_times, packed_fields
from femal.report.explorer.series import Series
from femal.report.explorer.shapes import Shape
from femal.report.maps import mesh_key
from femal.report.style import COLOURS, DIVERGING, SEQUENTIAL

# Below this many nodes a map gives up times instead. Frames are limited for the time they take.
FEWEST_NODES, MOST_NODES, MOST_FRAMES, MOST_BORDERS = 6_000, 250_000, 4_000, 200_000
# First guesses of the bytes that a value and a node take. What they really take is then measured.
VALUE_BYTES, NODE_BYTES = 1.2, 16


def contents(runs: Mapping[str, SavedRun], room: int) -> dict[str, Any]:
    """In at most `room` bytes of JSON, unless even two times on a hundred nodes take more."""
    meshes = {mesh_key(run): run for run in runs.values()}
    shapes = {key: Shape(run, MOST_BORDERS // len(meshes)) for key, run in meshes.items()}
    series = {name: Series(run) for name, run in runs.items()}
    frames = sum(
        len(output_times(run)) * sum(not n.startswith(ARRIVAL) for n in field_names(run)) + 1
        for run in runs.values()
    )
    largest, allowed = max(shape.size for shape in shapes.values()), float(room)
    while True:
        # Series get up to a third of the room, and lose digits before they lose times.
        values = sum(own.size for own in series.values()) or 1
        digits = 6 if 3.5 * values < allowed / 3 else 3
        series_share = min(1.0, allowed / 3 / (VALUE_BYTES * values))
        left = allowed - min(allowed / 3, values * (3.5 if digits == 6 else VALUE_BYTES))
        fewest = min(largest, FEWEST_NODES, left / (4 * NODE_BYTES * len(shapes)))
        affordable = (left / fewest - NODE_BYTES * len(shapes)) / VALUE_BYTES
        share = min(1.0, min(affordable, MOST_FRAMES) / frames)
        times = {name: _some(output_times(run), share) for name, run in runs.items()}
        nodes = left / (VALUE_BYTES * share * frames + NODE_BYTES * len(shapes))
        nodes = int(np.clip(np.ceil(nodes), 100, MOST_NODES))
        drawn = {key: shape.drawn(nodes) for key, shape in shapes.items()}
        data = {
            "colours": COLOURS,
            "palettes": _palettes(),
            "shapes": [own.data for own in drawn.values()],
            "runs": [
                _facts(name, run, times[name], drawn[key].notes)
                | {"shape": list(drawn).index(key)}
                | {"fields": packed_fields(run, times[name], drawn[key])}
                | {"series": series[name].packed(series_share, digits, times[name])}
                for name, run in runs.items()
                for key in [mesh_key(run)]
            ],
        }
        size = len(json.dumps(data))
        if size <= room or nodes == 100:
            return data
        allowed *= 0.9 * room / size


def has_map(run: SavedRun) -> bool:
    return bool(field_names(run))


def _some(times: list[float], share: float) -> list[float]:
    return times if share == 1 else evenly(times, max(2, int(share * len(times))))


def _facts(name: str, run: SavedRun, times: list[float], notes: list[str]) -> dict[str, Any]:
    start, notes = words.origin(run), list(notes)
    if len(times) < len(every := output_times(run)):
        notes.append(f"The map shows {len(times):,} of the {len(every):,} output times.")
    if run.record["kind"] == "check":
        notes.append("Where the data jumps, as at a border, the map blends the two sides.")
    timeless = words.is_timeless(run)
    return {
        "name": name,
        "start": start and start.date().isoformat(),
        "times": times,
        "labels": ["steady state" * (run.solved == "steady")]
        if timeless
        else [words.moment(run, t) for t in times],
        "timeless": timeless,
        "prevalence": measures.PREVALENCE,
        "constants": [measures.PEOPLE, "area"],
        "notes": notes,
    }


def _palettes() -> dict[str, Any]:
    names = {"plain": SEQUENTIAL, "arrival": "plasma", "signed": DIVERGING, "threshold": DIVERGING}
    return {
        scale: matplotlib.colormaps[name](np.arange(256), bytes=True)[:, :3].tolist()
        for scale, name in names.items()
    }
