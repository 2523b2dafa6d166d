"""Checking what a scenario says of its domain, before any file is read."""

from dataclasses import replace
from typing import Any

from femal.errors import InputError
from femal.scenario import values
from femal.scenario.checks.fields import FieldChecks
from femal.scenario.domains import (
    UNITS,
    DomainSource,
    ExistingMesh,
    Interval,
    MeshFile,
    Outline,
    Rectangle,
)

MOST_CELLS = 2**31 - 1


def checked_domain(domain: Any, field: FieldChecks) -> DomainSource:
    if hasattr(domain, "topology") and hasattr(domain, "geometry"):
        domain = ExistingMesh(domain)
    match domain:
        case Interval():
            domain = _interval(domain)
        case Rectangle():
            domain = _rectangle(domain)
        case MeshFile():
            domain = replace(
                domain,
                mesh=values.existing(domain.mesh, "domain.mesh"),
                unit=values.choice(domain.unit, "domain.unit", UNITS),
                crs=values.crs(domain.crs, "domain.crs"),
                facets=None
                if domain.facets is None
                else values.existing(domain.facets, "domain.facets"),
            )
        case Outline():
            domain = replace(
                domain,
                outline=values.existing(domain.outline, "domain.outline"),
                resolution=field(domain.resolution, "domain.resolution", values.POSITIVE),
                crs=values.crs(domain.crs, "domain.crs"),
                layer=values.optional_text(domain.layer, "domain.layer"),
                regions=_attributes(domain.regions),
                holes=None
                if domain.holes is None
                else values.existing(domain.holes, "domain.holes"),
                holes_layer=values.optional_text(domain.holes_layer, "domain.holes_layer"),
            )
        case ExistingMesh():
            pass
        case _:
            cause = "must be an Interval, a Rectangle, a MeshFile, an Outline or a DOLFINx mesh"
            raise InputError(cause, "domain")
    checked: DomainSource = replace(
        domain, refine=values.whole(domain.refine, "domain.refine", 0, 30)
    )
    return checked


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
    cells = 1000 if domain.cells is None else domain.cells
    return replace(
        domain, interval=(left, right), cells=values.whole(cells, "domain.cells", 1, MOST_CELLS)
    )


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
