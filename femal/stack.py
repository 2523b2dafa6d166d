"""Loading the compiled libraries in an order, and with settings, that work."""

import importlib
import importlib.util
import os
import sys
from types import ModuleType


def load() -> None:
    """Prepare the process for DOLFINx and PETSc. Call it before importing either."""
    # A rank is one core: BLAS threads would only fight the other ranks for theirs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if importlib.util.find_spec("dolfinx_solver"):
        importlib.import_module("dolfinx_solver")


def import_hdf5_user(name: str) -> ModuleType:
    """Import a package that carries its own HDF5, such as h5py, rasterio or netCDF4.

    `dolfinx.fem.petsc` makes PETSc's HDF5 visible to every library loaded after it. Deep binding
    has the package prefer its own copy.
    """
    flags = sys.getdlopenflags()
    if "dolfinx.fem.petsc" in sys.modules:
        sys.setdlopenflags(flags | getattr(os, "RTLD_DEEPBIND", 0))
    try:
        return importlib.import_module(name)
    finally:
        sys.setdlopenflags(flags)
