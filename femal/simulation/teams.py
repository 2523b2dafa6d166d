"""Dealing independent jobs to teams of ranks: a sweep's cases, a fit's draws, a plan's searches."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

import numpy as np
from mpi4py import MPI

from femal.parallel import or_abort, together
from femal.scenario.domains import ExistingMesh
from femal.scenario.scenario import Scenario

# From the job that a team has done, and whether all teams should halt, to that team's next job.
type Dealer = Callable[[int, bool], int]

_QUESTION, _ANSWER = 1, 2
# Seconds between looks for a message. Sleeping leaves the core to others, and hears signals.
PAUSE = 0.005


class Teams:
    """The ranks of `comm`, split into a team for each of the `jobs`, or for each rank if that is
    fewer. Team k is led by rank k. Every method is collective on `comm`."""

    def __init__(self, comm: MPI.Comm, jobs: int) -> None:
        self.comm, self.count = comm, max(1, min(jobs, comm.size))
        self.number = comm.rank % self.count  # of this rank's team
        if self.count == 1:
            self.team = comm
        else:
            self.team = MPI.COMM_SELF if self.count == comm.size else comm.Split(self.number)

    @classmethod
    def of(cls, scenario: Scenario, comm: MPI.Comm, jobs: int) -> "Teams":
        """A user's own DOLFINx mesh is spread over all ranks, which then make one team."""
        return cls(comm, 1 if isinstance(scenario.domain, ExistingMesh) else jobs)

    def share[T](
        self,
        jobs: int,
        do: Callable[[int], T],
        in_turn: bool = False,
        halts: Callable[[T], bool] = lambda result: False,
    ) -> dict[int, T]:
        """Have one team `do` each number below `jobs`. Every rank gets all results, in order.

        Team k starts with job k, and then takes the lowest that is left; or `in_turn`, every
        count-th. No job is begun once one has raised, or has given a result that `halts`. Every
        rank then raises the error of the lowest job that failed.
        """
        number, failure, done = self.number, None, {}
        with self._dealer(jobs, in_turn) as following:
            while number < jobs:
                try:
                    with or_abort(self.team):
                        done[number] = do(number)
                        halt = halts(done[number])
                except Exception as error:
                    failure, halt = error, True
                dealt = self.team.bcast(following(number, halt) if self.team.rank == 0 else None)
                if halt:
                    break
                number = dealt
        with together(self.comm, order=number):
            if failure:
                raise failure
        parts = self.comm.allgather(done if self.team.rank == 0 else {})
        every = {job: result for part in parts for job, result in part.items()}
        return {job: every[job] for job in sorted(every)}

    @contextmanager
    def _dealer(self, jobs: int, in_turn: bool) -> Iterator[Dealer]:
        def by_turns(number: int, halt: bool) -> int:
            return number + self.count

        if self.count == 1:
            yield by_turns
            return
        aside = self.comm.Dup()
        with ExitStack() as stack:
            if in_turn or jobs <= self.count or not self.comm.allreduce(_has_threads(), MPI.LAND):
                yield by_turns
            else:
                if self.comm.rank == 0:
                    stack.enter_context(_counter(self.count, jobs, aside))
                yield lambda number, halt: _ask(aside, halt)
            _wait(aside.Ibarrier())
        aside.Free()


def _has_threads() -> bool:
    return MPI.Query_thread() == MPI.THREAD_MULTIPLE


def _ask(comm: MPI.Comm, halt: bool) -> int:
    question, answer = np.array([halt], np.intc), np.zeros(1, np.intc)
    for request in (comm.Irecv(answer, 0, _ANSWER), comm.Isend(question, 0, _QUESTION)):
        _wait(request)
    return int(answer[0])


def _wait(request: MPI.Request) -> None:
    while not request.Test():
        time.sleep(PAUSE)


@contextmanager
def _counter(teams: int, jobs: int, comm: MPI.Comm) -> Iterator[None]:
    """Answer the teams' questions from a thread of rank 0, which has jobs of its own.

    A counter in an MPI window would be simpler, but over TCP it answers only when its rank next
    calls MPI. The thread waits at most for one call into PETSc to end.
    """
    closing, halts = threading.Event(), np.zeros((teams, 1), np.intc)

    def serve() -> None:
        # Each team has a receive of its own, since one from any source can hang between hosts.
        questions, following = [comm.Irecv(halts[k], k, _QUESTION) for k in range(teams)], teams
        while not closing.wait(PAUSE):
            for team in MPI.Request.Testsome(questions) or ():
                following = jobs if halts[team, 0] else following
                _wait(comm.Isend(np.array([following], np.intc), team, _ANSWER))
                questions[team], following = comm.Irecv(halts[team], team, _QUESTION), following + 1
        for question in questions:
            question.Cancel()
            question.Wait()

    thread = threading.Thread(target=serve, daemon=True)
    thread.start()
    try:
        yield
    finally:
        closing.set()
        thread.join()
