"""Using Gmsh without disturbing its global state, which the user's own script may share."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from femal.errors import FemalError


@contextmanager
def gmsh_model(options: Mapping[str, float] | None = None) -> Iterator[Any]:
    """Yield the gmsh module, silenced and with a new model. Restore its state afterwards."""
    try:
        import gmsh
    except OSError as error:
        raise FemalError(f"Gmsh needs a system library, such as libGLU: {error}") from error
    ours = not gmsh.isInitialized()
    if ours:
        gmsh.initialize(readConfigFiles=False, interruptible=False)
    options = {"General.Terminal": 0, **(options or {})}
    current, earlier = (
        gmsh.model.getCurrent(),
        {name: gmsh.option.getNumber(name) for name in options},
    )
    for name, value in options.items():
        gmsh.option.setNumber(name, value)
    gmsh.model.add("femal")
    try:
        yield gmsh
    finally:
        if ours:
            gmsh.finalize()
        else:
            gmsh.model.remove()
            gmsh.model.setCurrent(current)
            for name, value in earlier.items():
                gmsh.option.setNumber(name, value)
