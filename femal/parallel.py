"""Raising on all ranks together, so that no rank waits in a collective for one that failed."""

import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from femal.errors import FemalError

if TYPE_CHECKING:
    from mpi4py import MPI


@contextmanager
def together(comm: "MPI.Comm") -> Iterator[None]:
    """Raise on every rank what the lowest failing rank raised in the block.

    Collective. The block itself must hold no collective after a line that can fail.
    """
    failure: Exception | None = None
    try:
        yield
    except Exception as error:
        failure = error
    if comm.size > 1 and comm.allreduce(failure is not None):
        failures = comm.allgather(_portable(failure, comm.rank))
        first, shared = next((r, error) for r, error in enumerate(failures) if error is not None)
        if first != comm.rank:
            failure = shared
    if failure is not None:
        raise failure


def on_root[T](comm: "MPI.Comm", job: Callable[[], T]) -> T:
    """Run `job` on rank 0; every rank gets its result or its error."""
    with together(comm):
        result = job() if comm.rank == 0 else None
    shared: T = comm.bcast(result)
    return shared


def _portable(error: Exception | None, rank: int) -> Exception | None:
    try:
        copy: Exception | None = pickle.loads(pickle.dumps(error))
    except Exception:
        return FemalError(f"rank {rank} failed: {error!r}")
    return copy
