"""Moving the rows of distributed arrays between ranks, by their global numbers. All collective.

A distributed array is split into contiguous blocks, one for each rank, in rank order. A rank's
block is called its run.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from femal.parallel import before

type Rows = NDArray[Any]


def share_of(comm: MPI.Comm, count: int) -> range:
    """Return the numbers of this rank's rows, when `count` rows are divided evenly."""
    return range(count * comm.rank // comm.size, count * (comm.rank + 1) // comm.size)


def fetch(comm: MPI.Comm, run: Rows, numbers: Rows) -> Rows:
    """Return the rows with these global `numbers`, from an array of which this rank holds `run`."""
    if comm.size == 1:
        return np.asarray(run.take(numbers, axis=0))
    rows = Halo(comm, len(run), numbers.ravel()).of(run)
    return rows.reshape(numbers.shape + run.shape[1:])


class Halo:
    """A reusable `fetch`, which gets the rows with the same `numbers` from one array after another.

    `size` is the length of this rank's run of each array.
    """

    def __init__(self, comm: MPI.Comm, size: int, numbers: Rows) -> None:
        starts = np.cumsum([0, *comm.allgather(size)])
        self._route = _Route(comm, starts, numbers)
        # These are the local indices of the rows that the ranks ask of this one.
        self.wanted = self._route.send(numbers) - starts[comm.rank]

    def of(self, run: Rows) -> Rows:
        """Return the requested rows of the array of which this rank holds `run`."""
        return self._route.reply(run.take(self.wanted, axis=0))

    def of_each(self, runs: Sequence[Rows]) -> Rows:
        """Return the requested entries of several vectors, as columns, in a single exchange."""
        return self._route.reply(np.array([run.take(self.wanted) for run in runs]).T)


def deliver(comm: MPI.Comm, rows: Rows, numbers: Rows, count: int) -> Rows:
    """Send `rows` to their global `numbers` in an evenly divided array of `count` rows.

    Return this rank's run of that array.
    """
    mine = share_of(comm, count)
    if comm.size > 1:
        route = _Route(comm, _even(comm, count), numbers)
        rows, numbers = route.send(rows), route.send(numbers) - mine.start
    run = np.empty((len(mine), *rows.shape[1:]), rows.dtype)
    run[numbers] = rows
    return run


def balanced(comm: MPI.Comm, run: Rows) -> Rows:
    """Redistribute an array evenly among the ranks, and return this rank's new run."""
    if comm.size == 1:
        return run
    numbers = before(comm, len(run)) + np.arange(len(run))
    return deliver(comm, run, numbers, comm.allreduce(len(run)))


def least(comm: MPI.Comm, numbers: Rows, values: Rows, count: int) -> Rows:
    """Return, for each of the `numbers`, the least of the `values` that any rank gives for it.

    The numbers must be below `count`, and distinct on each rank.
    """
    if comm.size == 1:
        return values
    mine, route = share_of(comm, count), _Route(comm, _even(comm, count), numbers)
    places, run = route.send(numbers) - mine.start, np.empty(len(mine), values.dtype)
    run[places] = arrived = route.send(values)
    np.minimum.at(run, places, arrived)
    return route.reply(run[places])


def quantiles(comm: MPI.Comm, keys: Rows, count: int) -> Rows:
    """Return the splitters that divide all ranks' keys into `count` nearly equal parts.

    Each splitter is the first key of its part. The keys must be integers that are not negative.
    """
    ordered, starts = np.sort(keys), np.zeros(count, np.int64)
    wanted = comm.allreduce(len(keys)) * np.arange(count) // count
    # Bisection finds each splitter bit by bit, as the largest with at most `wanted` keys below it.
    for bit in reversed(range(comm.allreduce(int(keys.max(initial=0)), MPI.MAX).bit_length())):
        below = np.searchsorted(ordered, tried := starts | 1 << bit)
        comm.Allreduce(MPI.IN_PLACE, below)
        starts = np.where(below <= wanted, tried, starts)
    return starts


def sorted_runs(comm: MPI.Comm, keys: Rows, arrays: Sequence[Rows]) -> list[Rows]:
    """Sort distributed arrays stably by `keys`, and return this rank's nearly even run of each.

    The keys must be integers that are not negative.
    """
    if comm.size > 1:
        route = _Route(comm, quantiles(comm, keys, comm.size), keys)
        keys, arrays = route.send(keys), [route.send(rows) for rows in arrays]
    order = np.argsort(keys, kind="stable")
    return [rows.take(order, axis=0) for rows in arrays]


def number_keys(comm: MPI.Comm, keys: Rows, bound: int) -> tuple[Rows, Rows]:
    """Number the distinct rows of `keys`, whose entries are below `bound`, in sorted order.

    Returns each row's number, and this rank's run of the distinct rows. Neither the numbers nor
    the order depend on which rank held what.
    """
    local, inverse = distinct_rows(keys)
    route = _Route(comm, _even(comm, bound), local[:, 0])
    run, numbers = distinct_rows(route.send(local))
    return route.reply(numbers + before(comm, len(run)))[inverse], run


def distinct_rows(rows: Rows) -> tuple[Rows, Rows]:
    """Return `np.unique(rows, axis=0, return_inverse=True)`, but several times quicker."""
    order = np.lexsort(rows.T[::-1])
    ordered = rows[order]
    first = np.ones(len(rows), bool)
    first[1:] = (ordered[1:] != ordered[:-1]).any(axis=1)
    inverse = np.empty(len(rows), np.int64)
    inverse[order] = np.cumsum(first) - 1
    return ordered[first], inverse


def _even(comm: MPI.Comm, count: int) -> Rows:
    """Return the start of each rank's run, and then `count`, when the rows are divided evenly."""
    return count * np.arange(comm.size + 1) // comm.size


class _Route:
    """An all-to-all pattern that sends each row to the rank whose run holds its number.

    `starts` are the first numbers of the runs. `send` returns the rows that this rank receives.
    `reply` takes an answer for each of those, and returns the answers to this rank's own rows.
    """

    def __init__(self, comm: MPI.Comm, starts: Rows, numbers: Rows) -> None:
        owners = np.searchsorted(starts, numbers, side="right") - 1
        owners = owners.astype(np.min_scalar_type(comm.size))  # small integers sort in linear time
        in_order = (owners[1:] >= owners[:-1]).all()
        self._comm, self._order = comm, None if in_order else np.argsort(owners, kind="stable")
        self._sent: list[int] = np.bincount(owners, minlength=comm.size).tolist()
        self._received: list[int] = comm.alltoall(self._sent)

    def send(self, rows: Rows) -> Rows:
        ordered = rows if self._order is None else rows.take(self._order, axis=0)
        return self._swap(ordered, self._sent, self._received)

    def reply(self, rows: Rows) -> Rows:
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
