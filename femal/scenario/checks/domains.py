"""Checking what a scenario says of its domain, before any file is read."""

from dataclasses import replace
from typing import Any

from femal.errors import InputError
from femal.scenario import values
from femal.scenario.checks.fields import FieldChecks
from femal.scenario.domains import (
    MOST_CELLS,
    DomainSource,
    ExistingMesh,
    Interval,
    MeshFile,
    Outline,
    Rectangle,
)
from femal.scenario.limits import checked


def checked_domain(domain: Any, field: FieldChecks) -> DomainSource:
    if hasattr(domain, "topology") and hasattr(domain, "geometry"):
        domain = ExistingMesh(domain)
    if not isinstance(domain, Interval | Rectangle | MeshFile | Outline | ExistingMesh):
        cause = "must be an Interval, a Rectangle, a MeshFile, an Outline or a DOLFINx mesh"
        raise InputError(cause, "domain")
    source: DomainSource = checked(domain, type(domain), "domain")
    match source:
        case Interval():
            return _interval(source)
        case Rectangle():
            return _rectangle(source)
        case Outline():
            resolution = field(source.resolution, "domain.resolution", values.POSITIVE)
            return replace(source, resolution=resolution, regions=_attributes(source.regions))
    return source


def _attributes(given: Any) -> str | tuple[str, ...] | None:
    key = "domain.regions"
    if not isinstance(given, list | tuple):
        return values.optional_text(given, key)
    names = tuple(values.text(name, key) for name in given)
    if not names or len(set(names)) < len(names):
        raise InputError("must name at least one attribute, and each only once", key)
    return names


def _interval(domain: Interval) -> Interval:
    key = "domain.interval"
    left, right = (values.real(end, key) for end in values.items(domain.interval, key, 2))
    if not 0 < right - left < 1e100:
        raise InputError(f"must run from left to right, not from {left:g} to {right:g}", key)
    return replace(domain, interval=(left, right), cells=domain.cells or 1000)


def _rectangle(domain: Rectangle) -> Rectangle:
    key = "domain.rectangle"
    corners = tuple(
        tuple(values.real(c, key) for c in values.items(corner, key, 2))
        for corner in values.items(domain.rectangle, key, 2)
    )
    sides = [high - low for low, high in zip(*corners, strict=True)]
    if not all(0 < side < 1e100 for side in sides):
        raise InputError("must be [[left, bottom], [right, top]], with an area", key)
    cells: Any = domain.cells
    if cells is None:
        cells = [max(1, round(128 * side / max(sides))) for side in sides]
    counts = [cells, cells] if values.is_number(cells) else values.items(cells, "domain.cells", 2)
    return replace(
        domain,
        rectangle=corners,
        cells=tuple(values.whole(count, "domain.cells", 1, MOST_CELLS) for count in counts),
    )
