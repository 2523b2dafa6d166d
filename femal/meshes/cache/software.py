"""The versions of the code that makes a mesh, both femal's own and the libraries'."""

import hashlib
import importlib.util
import os
import platform
import re
import sys
from importlib.metadata import distributions
from pathlib import Path

import numpy as np
import pyproj
import scipy
import shapely

import femal

SOURCE = Path(femal.__file__).parent
# These libraries read rasters and tables. They are slow to import, so their versions are taken
# from the packages' metadata.
READERS = ("rasterio", "netCDF4", "openpyxl", "arro3-io", "pyreadstat", "python-calamine", "xlrd")


def software() -> list[str] | None:
    """Return the versions, or None if they may not be enough to determine the mesh."""
    own, gmsh = _own_code(), _gmsh_version()
    if own is None or gmsh is None:
        return None
    return [
        *(own, gmsh, np.__version__, scipy.__version__),
        *(shapely.__version__, shapely.geos_version_string),
        *(pyproj.__version__, pyproj.proj_version_str),
        *(platform.python_version(), platform.machine(), sys.platform),
        *(found.version for name in READERS for found in distributions(name=name)),
    ]


def _own_code() -> str | None:
    """Return a checksum of femal's source, or None if it is unreadable or changed since import.

    It covers every module, since a list of those that affect meshes would fall out of date.
    """
    digests = {}
    try:
        for folder, _, names in SOURCE.walk():
            inside = folder.relative_to(SOURCE)
            for name in (name for name in names if name.endswith(".py")):
                with (folder / name).open("rb", buffering=0) as file:
                    digests[f"{inside}/{name}"] = hashlib.sha256(file.read()).hexdigest()
                    if os.fstat(file.fileno()).st_ctime > femal._IMPORTED:
                        return None  # this process may be running the older code
    except OSError:
        return None
    return hashlib.sha256(repr(sorted(digests.items())).encode()).hexdigest() if digests else None


def _gmsh_version() -> str | None:
    """Return Gmsh's version, or None if it is unknown or the user has already initialised Gmsh."""
    if gmsh := sys.modules.get("gmsh"):
        # A user who initialised Gmsh may have changed any of its options.
        return None if gmsh.isInitialized() else str(gmsh.GMSH_API_VERSION)
    # Importing Gmsh is slower than reading a cached mesh, so its source is searched instead.
    spec = importlib.util.find_spec("gmsh")
    try:
        code = Path(spec.origin).read_bytes() if spec and spec.origin else b""
    except OSError:
        return None
    found = re.search(rb'^GMSH_API_VERSION = "(.+)"', code, re.MULTILINE)
    return found[1].decode() if found else None
