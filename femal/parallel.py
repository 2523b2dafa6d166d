"""Raising on all ranks together, so that no rank waits in a collective for one that failed."""

import logging
import pickle
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import TYPE_CHECKING

from femal.errors import FemalError, describe, log

if TYPE_CHECKING:
    from mpi4py import MPI

# A failed rank waits this many seconds for the others to fail too, before it aborts the job.
PATIENCE = 4.0


@contextmanager
def together(comm: "MPI.Comm", order: int = 0) -> Iterator[None]:
    """If any rank raises in the block, raise the same error on every rank.

    If several ranks fail, the error with the lowest `order` is chosen, and then the lowest rank's.

    Collective. The block itself must hold no collective after a line that can fail.
    """
    failure: Exception | None = None
    try:
        yield
    except Exception as error:
        failure = error
    if comm.size > 1 and comm.allreduce(failure is not None):
        failures = comm.allgather((order, comm.rank, _portable(failure, comm.rank)))
        _, first, shared = min(entry for entry in failures if entry[2] is not None)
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


@contextmanager
def on_root_throughout(
    comm: "MPI.Comm", context: AbstractContextManager[object] | None
) -> Iterator[None]:
    """Enter `context`, if it is given, on rank 0 only, and hold it during the block.

    An error in entering it is raised on every rank.
    """
    with ExitStack() as entered:
        with together(comm):
            if context and comm.rank == 0:
                entered.enter_context(context)
        yield


def before(comm: "MPI.Comm", count: int) -> int:
    """Return the sum of `count` over the lower ranks, which is an exclusive scan. Collective."""
    return int(sum(comm.allgather(count)[: comm.rank]))


@contextmanager
def or_abort(
    comm: "MPI.Comm", on_abort: Callable[[BaseException], None] | None = None
) -> Iterator[None]:
    """Abort the whole job if some ranks fail in the block while others still wait for them.

    Collective. An error that every rank raises passes through as usual. A rank that aborts first
    calls `on_abort` with its error.
    """
    if comm.size == 1:
        yield
        return
    # A separate communicator keeps the barrier apart from the collectives that others wait in.
    failure_comm = comm.Dup()
    try:
        yield
    except BaseException as error:
        # The lowest failed rank has the earliest deadline, so only it prints a message.
        deadline = time.monotonic() + PATIENCE + comm.rank * min(0.5, PATIENCE / comm.size)
        everyone = failure_comm.Ibarrier()
        while not everyone.Test():
            if time.monotonic() > deadline:
                _abort(comm, error, on_abort)
            time.sleep(0.005)
        failure_comm.Free()
        raise
    failure_comm.Free()


def _abort(
    comm: "MPI.Comm", error: BaseException, on_abort: Callable[[BaseException], None] | None
) -> None:
    try:
        if log.isEnabledFor(logging.DEBUG):
            traceback.print_exception(error)
        print(f"\nfemal: error on rank {comm.rank}: {describe(error)}", file=sys.stderr, flush=True)
        if on_abort:
            on_abort(error)
        time.sleep(0.1)  # on an abort, mpirun drops any output that it has not yet forwarded
    finally:
        comm.Abort(getattr(error, "exit_status", 1))


def _portable(error: Exception | None, rank: int) -> Exception | None:
    """Return a copy of the error that can be pickled, or else a `FemalError` that describes it."""
    try:
        copy: Exception | None = pickle.loads(pickle.dumps(error))
    except Exception:
        return FemalError(f"rank {rank} failed: {describe(error) if error else ''}")
    return copy
