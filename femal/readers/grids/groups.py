"""Finding a variable of a NetCDF or HDF5 file, in whichever of its groups it lies."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from femal.errors import InputError, suggestion
from femal.readers.grids.systems import axis_role


class Scope:
    """A group with what it inherits from the groups that hold it (CF conventions, 2.7)."""

    def __init__(self, group: Any, outer: "Scope | None" = None) -> None:
        self.group = group
        self.variables: dict[str, Any] = (outer.variables if outer else {}) | group.variables
        self.dimensions: dict[str, Any] = (outer.dimensions if outer else {}) | group.dimensions
        # A dimension that a group defines again is not the one that an outer axis lies on.
        for name in group.dimensions.keys() - group.variables.keys():
            self.variables.pop(name, None)
        self.axes = {
            name: axis_role(self[name]) for name in self.dimensions if name in self.variables
        }

    def __getitem__(self, name: str) -> Any:
        return self.variables[name]

    def walk(self) -> Iterator["Scope"]:
        yield self
        for group in self.group.groups.values():
            yield from Scope(group, self).walk()


def chosen_variable(file: Any, name: str | None) -> tuple[Scope, Any]:
    """Return the variable of this name or path, or else the only map, and its scope."""
    scopes = list(Scope(file).walk())
    maps = {
        f"{scope.group.path}/{own}".lstrip("/"): (scope, variable)
        for scope in scopes
        for own, variable in scope.group.variables.items()
        if {"x", "y"} <= {scope.axes.get(d) for d in variable.dimensions}
        and np.dtype(variable.dtype).kind in "iuf"
    }
    if not maps:
        bare = any(d.startswith("phony_dim") for scope in scopes for d in scope.dimensions)
        raise InputError(
            "it is an HDF5 file whose arrays have no axes attached; save the one that you want as "
            "a GeoTIFF, with gdal_translate and its options -a_srs and -a_ullr"
            if bare
            else "none of its variables lies on axes of longitude and latitude, or x and y"
        )
    if name:
        path = name.lstrip("/")
        fitting = [path] if path in maps else [p for p in maps if p.endswith(f"/{path}")]
    else:
        fitting = [path for path in maps if "/" not in path] or list(maps)
        # Leave out auxiliary coordinates, such as each pixel's longitude on a projected map.
        helpers = " ".join(str(getattr(maps[p][1], "coordinates", "")) for p in fitting).split()
        fitting = [path for path in fitting if maps[path][1].name not in helpers] or fitting
    if len(fitting) != 1:
        raise InputError(f"choose a `variable`; {suggestion(name or '', fitting or maps)}")
    return maps[fitting[0]]
