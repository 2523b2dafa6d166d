"""Compiling forms and kernels into a cache that survives kills, power cuts and concurrent runs."""

import ctypes
import fcntl
import functools
import hashlib
import os
import shlex
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import ufl
from dolfinx import default_scalar_type, fem, jit
from mpi4py import MPI
from numpy.typing import NDArray

from femal.errors import FemalError
from femal.parallel import together

KERNEL_FLAGS = "-O3 -fno-math-errno -fno-trapping-math -fopenmp-simd -shared -fPIC"


@functools.cache
def cache_folder() -> Path:
    """Return the user's cache folder, or a private temporary one if that is not writable."""
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path("~/.cache").expanduser())
    for folder in (home / "femal", Path(tempfile.gettempdir()) / f"femal-cache-{os.getuid()}"):
        with suppress(OSError):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            # Code is loaded from here, so the folder must not be someone else's.
            if folder.stat().st_uid == os.getuid():
                tempfile.TemporaryFile(dir=folder).close()
                return folder
    raise FemalError("no folder to compile forms in; set XDG_CACHE_HOME to a writable one")


def compile_form(form: Any, comm: MPI.Comm) -> Any:
    """Call `dolfinx.fem.form` with femal's cache. Collective."""
    source = form if isinstance(form, ufl.Form) else None  # a zero has nothing to compile
    return _compiled(source, comm, lambda options: fem.form(form, jit_options=options))


def compile_expression(expression: Any, points: NDArray[np.float64], comm: MPI.Comm) -> Any:
    """Build a `dolfinx.fem.Expression` with femal's cache. Collective."""
    return _compiled(
        (expression, points),
        comm,
        lambda options: fem.Expression(expression, points, comm=comm, jit_options=options),
    )


@functools.cache
def compile_library(source: str) -> ctypes.CDLL:
    """Compile and load C source. Not collective: a library appears whole or not at all."""
    # The nodes of a cluster share a cache, but not always a processor.
    flags = KERNEL_FLAGS + " -mavx2" * _has_avx2()
    name = hashlib.sha256((flags + source).encode()).hexdigest()[:32]
    library = cache_folder() / f"kernel_{name}.so"
    if not library.exists():
        compiler = shlex.split(os.environ.get("CC", "cc"))
        try:
            with tempfile.TemporaryDirectory(dir=library.parent) as scratch:
                built = Path(scratch) / library.name
                command = [*compiler, *flags.split(), "-x", "c", "-", "-lm", "-o", str(built)]
                subprocess.run(command, input=source, text=True, capture_output=True, check=True)
                with built.open("rb") as file:  # or a power cut could leave it empty for good
                    os.fsync(file.fileno())
                built.replace(library)
        except (OSError, subprocess.CalledProcessError) as error:
            raise _compile_error(getattr(error, "stderr", None) or error) from error
    return ctypes.CDLL(str(library))


@functools.cache
def _has_avx2() -> bool:
    with suppress(OSError), Path("/proc/cpuinfo").open() as lines:
        return "avx2" in next((line for line in lines if line.startswith("flags")), "").split()
    return False


def _compiled[T](source: Any, comm: MPI.Comm, load: Callable[[dict[str, Any]], T]) -> T:
    """Compile a form or an expression into every rank's cache, and then `load` it. Collective.

    DOLFINx would compile on rank 0 alone, but each host may have its own cache. Hosts may also
    share one, so no lock is held during a collective call, where it could deadlock.
    """
    with together(comm):
        folder = cache_folder()
    options = {"cache_dir": folder, "timeout": 120}
    if comm.size == 1:
        return _in_cache(folder, lambda: load(options))
    caches = comm.allgather((MPI.Get_processor_name(), folder))
    compiles = source is not None and caches.index(caches[comm.rank]) == comm.rank
    # Rank 0 goes first, for a shared file system whose locks hold only within a host.
    for has_turn in (comm.rank == 0, comm.rank > 0):
        with together(comm):
            if compiles and has_turn:
                scalars = {"scalar_type": default_scalar_type}
                _in_cache(
                    folder, functools.partial(jit.ffcx_jit, MPI.COMM_SELF, source, scalars, options)
                )
    # DOLFINx raises on every rank, but gives only rank 0 the cause.
    with together(comm), _as_compile_error():
        loaded = load(options)
    return loaded


def _in_cache[T](folder: Path, build: Callable[[], T]) -> T:
    """Call `build` under the cache's lock, while FFCx finds or compiles its code."""
    with _as_compile_error(), (folder / "lock").open("w") as lock:
        with suppress(OSError):  # a file system without locks
            fcntl.flock(lock, fcntl.LOCK_EX)
            _remove_killed_compiles(folder)
        try:
            built = build()
        except ImportError as error:  # a power cut can empty a library that is marked as ready
            if not error.path or Path(error.path).parent != folder.absolute():
                raise
            for path in folder.glob(Path(error.path).name.partition(".")[0] + ".*"):
                path.unlink()
            built = build()
        return built


@contextmanager
def _as_compile_error() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise _compile_error(error) from error


def _remove_killed_compiles(folder: Path) -> None:
    """Delete the C sources that a killed compilation left without a `.cached` marker.

    FFCx would take such a file for a compilation in progress, and wait for it.
    """
    names = set(os.listdir(folder))  # noqa: PTH208 - far quicker than globbing a large cache
    for name in names:
        if name.endswith(".c") and f"{name}.cached" not in names:
            (folder / name).unlink()


def _compile_error(cause: object) -> FemalError:
    return FemalError(
        f"the equations could not be compiled: {str(cause).strip()}. femal needs a C compiler "
        f"and Python's headers, and room in {cache_folder()}"
    )
