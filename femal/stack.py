"""Loading MPI, PETSc and DOLFINx in the order, and with the settings, that they need."""

import ctypes
import functools
import gc
import importlib
import importlib.util
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType
from typing import TYPE_CHECKING

from femal.errors import FemalError, log

if TYPE_CHECKING:
    from mpi4py import MPI

_SLURM_SIZE = "SLURM_STEP_NUM_TASKS"
# The environment variables for the rank and the number of ranks, in MPICH, Open MPI, MVAPICH
# and Slurm.
_LAUNCHERS = {
    "PMI_RANK": "PMI_SIZE",
    "OMPI_COMM_WORLD_RANK": "OMPI_COMM_WORLD_SIZE",
    "MV2_COMM_WORLD_RANK": "MV2_COMM_WORLD_SIZE",
    "SLURM_PROCID": _SLURM_SIZE,
}


@functools.cache
def load() -> None:
    """Prepare the process for DOLFINx and PETSc. Call it before importing either."""
    # Each rank has one core, so BLAS threads would only compete with the other ranks.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if importlib.util.find_spec("dolfinx_solver"):
        # One machine needs no network card, and probing some cloud hosts' cards aborts MPI.
        if launched_as()[1] in (1, int(os.environ.get("MPI_LOCALNRANKS", 0))):
            os.environ.setdefault("UCX_TLS", "self,sm,tcp")
        else:
            # PETSc receives from MPI_ANY_SOURCE. Over UCX, MPICH 5.0.2 never completes such a
            # receive if the message from another host arrived first. Over libfabric it does.
            os.environ.setdefault("MPIR_CVAR_CH4_NETMOD", "ofi")
        importlib.import_module("dolfinx_solver")
    elif not importlib.util.find_spec("dolfinx"):
        raise FemalError("DOLFINx is not installed; here it comes from conda's fenics-dolfinx")
    from petsc4py import PETSc

    if PETSc.ScalarType(0).dtype != float:
        raise FemalError(
            f"this PETSc computes in {PETSc.ScalarType(0).dtype}, but femal needs a real-valued "
            "one in double precision, not a complex one. In DOLFINx's image, run `source "
            'dolfinx-real-mode`; with conda, install "petsc=*=real*"'
        )


def keep_freed_memory() -> None:
    """Make glibc keep freed arrays for reuse.

    By default it returns them to the system, so that each new array costs page faults.
    """
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        trim_threshold, mmap_threshold = -1, -3
        mallopt(trim_threshold, 128 * 2**20)
        mallopt(mmap_threshold, 32 * 2**20)


@contextmanager
def uncollected() -> Iterator[None]:
    """Pause the garbage collector during the block, and then freeze all existing objects.

    This is meant for imports. Their objects live to the end, so scanning them would waste time.
    """
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def launched_as() -> tuple[int, int]:
    """Return this process's rank and the number of ranks from its environment, without MPI."""
    for rank, size in _LAUNCHERS.items():
        if os.environ.get(size, "").isdecimal():
            return int(os.environ.get(rank, 0)), int(os.environ[size])
    return 0, 1


def world() -> "MPI.Comm":
    """Load the libraries, check that the launcher matches femal's MPI, and return `COMM_WORLD`."""
    load()
    _refuse_serial_copies()
    from mpi4py import MPI

    return MPI.COMM_WORLD


def import_hdf5_user(name: str) -> ModuleType:
    """Import a package that carries its own HDF5, such as h5py, rasterio or netCDF4.

    `dolfinx.fem.petsc` makes PETSc's HDF5 visible to every library loaded after it. Deep binding
    makes the package prefer its own copy.
    """
    flags = sys.getdlopenflags()
    if "dolfinx.fem.petsc" in sys.modules:
        sys.setdlopenflags(flags | getattr(os, "RTLD_DEEPBIND", 0))
    try:
        return importlib.import_module(name)
    finally:
        sys.setdlopenflags(flags)


def _refuse_serial_copies() -> None:
    """Raise an error if several processes were launched, but MPI sees each one by itself.

    Under Slurm alone, the first task carries on, and only the others raise.
    """
    rank, launched = launched_as()
    if launched == 1:
        return
    from mpi4py import MPI

    if MPI.COMM_WORLD.size > 1:
        return
    mpi, own = (
        MPI.get_vendor()[0],
        f"the mpirun that came with femal, usually {sys.prefix}/bin/mpirun",
    )
    if any(size in os.environ for size in _LAUNCHERS.values() if size != _SLURM_SIZE):
        raise FemalError(
            f"{launched} ranks were launched, but each sees only itself: this mpirun belongs to "
            f"another MPI than femal's ({mpi}), and would start {launched} serial copies. Use {own}"
        )
    # A shell from `srun --pty` is the first of its step's tasks, and has no others beside it.
    cause = f"this Slurm step has {launched} tasks, but femal's MPI ({mpi}) does not join them"
    if rank:
        raise FemalError(cause)
    if "SLURM_PTY_PORT" not in os.environ:
        _warn_once(f"{cause}, so only the first one works. To use them all, start femal with {own}")


_warn_once = functools.cache(log.warning)
