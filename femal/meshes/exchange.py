"""Moving rows of distributed arrays between ranks, by their number in the whole. All collective."""

from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from femal.parallel import before

type Rows = NDArray[Any]


def share_of(comm: MPI.Comm, count: int) -> range:
    """This rank's run, of `count` rows divided evenly."""
    return range(count * comm.rank // comm.size, count * (comm.rank + 1) // comm.size)


def fetch(comm: MPI.Comm, run: Rows, numbers: Rows) -> Rows:
    """The rows with these numbers, of an array that each rank holds a run of."""
    if comm.size == 1:
        return np.asarray(run[numbers])
    starts = np.cumsum([0, *comm.allgather(len(run))])
    route = _Route(comm, starts, numbers.ravel())
    rows = route.back(run[route.there(numbers.ravel()) - starts[comm.rank]])
    return rows.reshape(numbers.shape + run.shape[1:])


def deliver(comm: MPI.Comm, rows: Rows, numbers: Rows, count: int) -> Rows:
    """This rank's even share of an array whose rows are scattered, with their numbers."""
    mine = share_of(comm, count)
    if comm.size > 1:
        route = _Route(comm, _even(comm, count), numbers)
        rows, numbers = route.there(rows), route.there(numbers) - mine.start
    run = np.empty((len(mine), *rows.shape[1:]), rows.dtype)
    run[numbers] = rows
    return run


def balanced(comm: MPI.Comm, run: Rows) -> Rows:
    """The same array, in even runs."""
    if comm.size == 1:
        return run
    numbers = before(comm, len(run)) + np.arange(len(run))
    return deliver(comm, run, numbers, comm.allreduce(len(run)))


def number_keys(comm: MPI.Comm, keys: Rows, bound: int) -> tuple[Rows, Rows]:
    """Number the distinct rows of `keys`, whose entries are below `bound`, in sorted order.

    Returns each row's number, and this rank's run of the distinct rows. Neither the numbers nor
    the order depend on which rank held what.
    """
    local, inverse = distinct_rows(keys)
    route = _Route(comm, _even(comm, bound), local[:, 0])
    run, numbers = distinct_rows(route.there(local))
    return route.back(numbers + before(comm, len(run)))[inverse], run


def distinct_rows(rows: Rows) -> tuple[Rows, Rows]:
    """`np.unique` along the first axis, with the inverse; several times quicker."""
    order = np.lexsort(rows.T[::-1])
    ordered = rows[order]
    first = np.ones(len(rows), bool)
    first[1:] = (ordered[1:] != ordered[:-1]).any(axis=1)
    inverse = np.empty(len(rows), np.int64)
    inverse[order] = np.cumsum(first) - 1
    return ordered[first], inverse


def _even(comm: MPI.Comm, count: int) -> Rows:
    return count * np.arange(comm.size + 1) // comm.size


class _Route:
    """Sends each row to the rank whose run holds its number, and replies back."""

    def __init__(self, comm: MPI.Comm, starts: Rows, numbers: Rows) -> None:
        owners = np.searchsorted(starts, numbers, side="right") - 1
        owners = owners.astype(np.min_scalar_type(comm.size))  # small integers sort in linear time
        self._comm, self._order = comm, np.argsort(owners, kind="stable")
        self._sent = np.bincount(owners, minlength=comm.size)
        self._received = np.array(comm.alltoall(self._sent.tolist()))

    def there(self, rows: Rows) -> Rows:
        return self._swap(rows[self._order], self._sent, self._received)

    def back(self, rows: Rows) -> Rows:
        arrived = self._swap(rows, self._received, self._sent)
        replies = np.empty_like(arrived)
        replies[self._order] = arrived
        return replies

    def _swap(self, rows: Rows, sent: Rows, received: Rows) -> Rows:
        width = int(np.prod(rows.shape[1:]))
        arrived = np.empty((received.sum(), *rows.shape[1:]), rows.dtype)
        self._comm.Alltoallv(
            [np.ascontiguousarray(rows), sent * width], [arrived, received * width]
        )
        return arrived
