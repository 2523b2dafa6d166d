"""Scheduling independent jobs on teams of ranks: sweep cases, posterior draws, plan searches."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

import numpy as np
from mpi4py import MPI

from femal.parallel import or_abort, together
from femal.scenario.domains import ExistingMesh
from femal.scenario.scenario import Scenario

# Returns a team's next job, given its last job and whether all teams should halt.
type Scheduler = Callable[[int, bool], int]

_QUESTION, _ANSWER = 1, 2
# Seconds between polls for a message. Sleeping frees the core, and lets signal handlers run.
PAUSE = 0.005


class Teams:
    """The ranks of `comm`, split into min(jobs, ranks) teams.

    Team k is led by rank k. Every method is collective on `comm`.
    """

    def __init__(self, comm: MPI.Comm, jobs: int) -> None:
        self.comm, self.count = comm, max(1, min(jobs, comm.size))
        self.number = comm.rank % self.count  # of this rank's team
        if self.count == 1:
            self.team = comm
        else:
            self.team = MPI.COMM_SELF if self.count == comm.size else comm.Split(self.number)

    @classmethod
    def of(cls, scenario: Scenario, comm: MPI.Comm, jobs: int) -> "Teams":
        """Split the ranks, unless they share a user's own DOLFINx mesh and so must be one team."""
        return cls(comm, 1 if isinstance(scenario.domain, ExistingMesh) else jobs)

    def share[T](
        self,
        jobs: int,
        do: Callable[[int], T],
        in_turn: bool = False,
        halts: Callable[[T], bool] = lambda result: False,
    ) -> dict[int, T]:
        """Run each job `do(number)` on one team, and give every rank all results, in order.

        Team k starts with job k, and then takes the lowest job that is left (dynamic scheduling).
        With `in_turn` it takes every count-th job instead (round robin).

        A team stops when its job raises, or gives a result that `halts`. Under dynamic scheduling,
        no other team then begins a job either. Every rank raises the error of the lowest job that
        failed.
        """
        number, failure, done = self.number, None, {}
        with self._scheduler(jobs, in_turn) as next_job:
            while number < jobs:
                try:
                    with or_abort(self.team):
                        done[number] = do(number)
                        halt = halts(done[number])
                except Exception as error:
                    failure, halt = error, True
                assigned = self.team.bcast(next_job(number, halt) if self.team.rank == 0 else None)
                if halt:
                    break
                number = assigned
        with together(self.comm, order=number):
            if failure:
                raise failure
        parts = self.comm.allgather(done if self.team.rank == 0 else {})
        every = {job: result for part in parts for job, result in part.items()}
        return {job: every[job] for job in sorted(every)}

    @contextmanager
    def _scheduler(self, jobs: int, in_turn: bool) -> Iterator[Scheduler]:
        def round_robin(number: int, halt: bool) -> int:
            return number + self.count

        if self.count == 1:
            yield round_robin
            return
        control_comm = self.comm.Dup()
        with ExitStack() as stack:
            if in_turn or jobs <= self.count or not self.comm.allreduce(_has_threads(), MPI.LAND):
                yield round_robin
            else:
                if self.comm.rank == 0:
                    stack.enter_context(_counter(self.count, jobs, control_comm))
                yield lambda number, halt: _ask(control_comm, halt)
            _wait(control_comm.Ibarrier())
        control_comm.Free()


def _has_threads() -> bool:
    return MPI.Query_thread() == MPI.THREAD_MULTIPLE


def _ask(comm: MPI.Comm, halt: bool) -> int:
    """Ask rank 0 for the number of this team's next job."""
    question, answer = np.array([halt], np.intc), np.zeros(1, np.intc)
    for request in (comm.Irecv(answer, 0, _ANSWER), comm.Isend(question, 0, _QUESTION)):
        _wait(request)
    return int(answer[0])


def _wait(request: MPI.Request) -> None:
    while not request.Test():
        time.sleep(PAUSE)


@contextmanager
def _counter(teams: int, jobs: int, comm: MPI.Comm) -> Iterator[None]:
    """Hand out job numbers from a thread on rank 0, whose main thread has jobs of its own.

    A counter in an MPI window would be simpler, but over TCP it answers only when its rank next
    calls MPI. The thread is delayed at most until one call into PETSc returns.
    """
    closing, halts = threading.Event(), np.zeros((teams, 1), np.intc)

    def serve() -> None:
        # Post one receive for each team, since a receive from ANY_SOURCE can hang between hosts.
        questions, next_job = [comm.Irecv(halts[k], k, _QUESTION) for k in range(teams)], teams
        while not closing.wait(PAUSE):
            for team in MPI.Request.Testsome(questions) or ():
                next_job = jobs if halts[team, 0] else next_job
                _wait(comm.Isend(np.array([next_job], np.intc), team, _ANSWER))
                questions[team], next_job = comm.Irecv(halts[team], team, _QUESTION), next_job + 1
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
