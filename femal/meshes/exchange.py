"""Moving rows of distributed arrays between ranks, by their number in the whole. All collective."""

import math
from collections.abc import Sequence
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
        return np.asarray(run.take(numbers, axis=0))
    rows = Halo(comm, len(run), numbers.ravel()).of(run)
    return rows.reshape(numbers.shape + run.shape[1:])


class Halo:
    """`fetch`, for the same rows of one array after another. This rank's runs are `size` long."""

    def __init__(self, comm: MPI.Comm, size: int, numbers: Rows) -> None:
        starts = np.cumsum([0, *comm.allgather(size)])
        self._route = _Route(comm, starts, numbers)
        self.wanted = self._route.there(numbers) - starts[comm.rank]  # by the ranks, of this run

    def of(self, run: Rows) -> Rows:
        return self._route.back(run.take(self.wanted, axis=0))

    def of_each(self, runs: Sequence[Rows]) -> Rows:
        """In one exchange, with a column for each of these vectors."""
        return self._route.back(np.array([run.take(self.wanted) for run in runs]).T)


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


def least(comm: MPI.Comm, numbers: Rows, values: Rows, count: int) -> Rows:
    """For each of these distinct numbers below `count`, the least value that any rank gives it."""
    if comm.size == 1:
        return values
    mine, route = share_of(comm, count), _Route(comm, _even(comm, count), numbers)
    places, run = route.there(numbers) - mine.start, np.empty(len(mine), values.dtype)
    run[places] = arrived = route.there(values)
    np.minimum.at(run, places, arrived)
    return route.back(run[places])


def quantiles(comm: MPI.Comm, keys: Rows, count: int) -> Rows:
    """The first keys of `count` nearly even runs of all ranks' keys, which are not negative."""
    ordered, starts = np.sort(keys), np.zeros(count, np.int64)
    wanted = comm.allreduce(len(keys)) * np.arange(count) // count
    # Each is found bit by bit, as the largest that has few enough keys below it.
    for bit in reversed(range(comm.allreduce(int(keys.max(initial=0)), MPI.MAX).bit_length())):
        below = np.searchsorted(ordered, tried := starts | 1 << bit)
        comm.Allreduce(MPI.IN_PLACE, below)
        starts = np.where(below <= wanted, tried, starts)
    return starts


def sorted_runs(comm: MPI.Comm, keys: Rows, arrays: Sequence[Rows]) -> list[Rows]:
    """These arrays, stably sorted by keys that are not negative, in nearly even runs."""
    if comm.size > 1:
        route = _Route(comm, quantiles(comm, keys, comm.size), keys)
        keys, arrays = route.there(keys), [route.there(rows) for rows in arrays]
    order = np.argsort(keys, kind="stable")
    return [rows.take(order, axis=0) for rows in arrays]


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
        in_order = (owners[1:] >= owners[:-1]).all()
        self._comm, self._order = comm, None if in_order else np.argsort(owners, kind="stable")
        self._sent: list[int] = np.bincount(owners, minlength=comm.size).tolist()
        self._received: list[int] = comm.alltoall(self._sent)

    def there(self, rows: Rows) -> Rows:
        ordered = rows if self._order is None else rows.take(self._order, axis=0)
        return self._swap(ordered, self._sent, self._received)

    def back(self, rows: Rows) -> Rows:
        arrived = self._swap(rows, self._received, self._sent)
        if self._order is None:
            return arrived
        replies = np.empty_like(arrived)
        replies[self._order] = arrived
        return replies

    def _swap(self, rows: Rows, sent: list[int], received: list[int]) -> Rows:
        arrived = np.empty((sum(received), *rows.shape[1:]), rows.dtype)
        if rows.ndim > 1:
            width = math.prod(rows.shape[1:])
            sent, received = [n * width for n in sent], [n * width for n in received]
        self._comm.Alltoallv([np.ascontiguousarray(rows), sent], [arrived, received])
        return arrived
