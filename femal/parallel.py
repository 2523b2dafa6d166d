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

# Seconds that a failed rank waits for the others to fail too.
PATIENCE = 4.0


@contextmanager
def together(comm: "MPI.Comm", order: int = 0) -> Iterator[None]:
    """Raise on every rank what one raised in the block: the lowest by `order`, and then by rank.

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
    """Have rank 0 hold a context, if there is one. Every rank gets an error in entering it."""
    with ExitStack() as entered:
        with together(comm):
            if context and comm.rank == 0:
                entered.enter_context(context)
        yield


def before(comm: "MPI.Comm", count: int) -> int:
    """The sum of the counts of the lower ranks. Collective."""
    return int(sum(comm.allgather(count)[: comm.rank]))


@contextmanager
def or_abort(
    comm: "MPI.Comm", last_act: Callable[[BaseException], None] | None = None
) -> Iterator[None]:
    """End the whole job if some ranks fail in the block while others still wait for them.

    Collective. An error that every rank raises passes through as usual.
    """
    if comm.size == 1:
        yield
        return
    aside = comm.Dup()
    try:
        yield
    except BaseException as error:
        # The lowest failed rank runs out of patience first, so there is one message.
        deadline = time.monotonic() + PATIENCE + comm.rank * min(0.5, PATIENCE / comm.size)
        everyone = aside.Ibarrier()
        while not everyone.Test():
            if time.monotonic() > deadline:
                _abort(comm, error, last_act)
            time.sleep(0.005)
        aside.Free()
        raise
    aside.Free()


def _abort(
    comm: "MPI.Comm", error: BaseException, last_act: Callable[[BaseException], None] | None
) -> None:
    try:
        if log.isEnabledFor(logging.DEBUG):
            traceback.print_exception(error)
        print(f"\nfemal: error on rank {comm.rank}: {describe(error)}", file=sys.stderr, flush=True)
        if last_act:
            last_act(error)
        time.sleep(0.1)  # mpirun drops what it has not yet passed on
    finally:
        comm.Abort(getattr(error, "exit_status", 1))


def _portable(error: Exception | None, rank: int) -> Exception | None:
    try:
        copy: Exception | None = pickle.loads(pickle.dumps(error))
    except Exception:
        return FemalError(f"rank {rank} failed: {describe(error) if error else ''}")
    return copy
