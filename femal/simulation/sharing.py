"""Jobs that teams of ranks take as they come free."""

import ctypes
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

import numpy as np
from mpi4py import MPI

from femal.kernels.compiler import compile_library
from femal.parallel import together
from femal.scenario.domains import ExistingMesh
from femal.scenario.scenario import Scenario

# The counter is on rank 0, which has jobs of its own. Over TCP, a window there would answer only
# when that rank next called MPI, and a Python thread only when PETSc gave up the interpreter's
# lock. So this loop answers, in a thread. It takes requests as bytes, so it suits any MPI.
_COUNTER = """
#include <stdint.h>
#include <time.h>

void serve(int (*start)(void *), int (*test_any)(int, void *, int *, int *, void *),
           char *questions, char *answers, int size, int teams, int jobs,
           volatile int *halts, volatile int *next, volatile int *closing) {
    int64_t status[16];
    struct timespec pause = {0, 2000000};
    while (!*closing) {
        int team, done, only;
        test_any(teams, questions, &team, &done, status);
        if (!done) {
            nanosleep(&pause, 0);
            continue;
        }
        if (halts[team]) *next = jobs;
        start(answers + team * size);
        do test_any(1, answers + team * size, &only, &done, status); while (!done);
        ++*next;
        start(questions + team * size);
    }
}
"""
_QUESTION, _ANSWER = 1, 2


def team_count(jobs: int, comm: MPI.Comm, one_team: bool) -> int:
    return 1 if one_team else max(1, min(jobs, comm.size))


def team_of(count: int, comm: MPI.Comm) -> MPI.Comm:
    """This rank's, of that many teams. Team k is led by rank k. Collective."""
    if count == 1:
        return comm
    return MPI.COMM_SELF if count == comm.size else comm.Split(comm.rank % count)


def teams(scenario: Scenario, jobs: int, comm: MPI.Comm) -> tuple[MPI.Comm, range]:
    """This rank's team, and the numbers of its jobs if they are dealt out in turn. Collective."""
    count = team_count(jobs, comm, isinstance(scenario.domain, ExistingMesh))
    return team_of(count, comm), range(comm.rank % count, jobs, count)


def share_out(
    jobs: int, teams: int, team: MPI.Comm, comm: MPI.Comm, do: Callable[[int], bool]
) -> None:
    """Have one team `do` each number below `jobs`. Collective, as `do` must be on its team.

    Team k starts with job k, and then takes the lowest that is left. Once any job has returned
    False or raised, no other is begun. Every rank then raises the error of the lowest such job.
    """
    number, failure = comm.rank % teams, None
    with _numbers(jobs, teams, comm) as after:
        while number < jobs:
            try:
                goes_on = do(number)
            except Exception as error:
                failure, goes_on = error, False
            following = team.bcast(after(number, not goes_on) if team.rank == 0 else None)
            if not goes_on:
                break
            number = following
    with together(comm, order=number):
        if failure:
            raise failure


def gathered[K, V](comm: MPI.Comm, done: dict[K, V]) -> dict[K, V]:
    """The results of all ranks, on every rank. A team's are its leader's. Collective."""
    return {job: result for part in reversed(comm.allgather(done)) for job, result in part.items()}


@contextmanager
def _numbers(jobs: int, teams: int, comm: MPI.Comm) -> Iterator[Callable[[int, bool], int]]:
    """Yields how a team's leader gets its next job, after this one, or has all teams halt."""
    if teams == 1:
        yield lambda number, halt: number + 1
        return
    aside = comm.Dup()
    with ExitStack() as stack:
        if jobs > teams and comm.allreduce(_has_threads(), MPI.LAND):
            with together(comm):
                if comm.rank == 0:
                    stack.enter_context(_counter(teams, jobs, aside))
            yield lambda number, halt: _ask(aside, halt)
        else:
            yield lambda number, halt: number + teams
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
    """Without spinning on a core that others could use, and without being deaf to signals."""
    while not request.Test():
        time.sleep(0.001)


@contextmanager
def _counter(teams: int, jobs: int, comm: MPI.Comm) -> Iterator[None]:
    serve, mpi = compile_library(_COUNTER).serve, ctypes.CDLL(MPI.__file__)
    halts, following, closing = (np.array(v, np.intc) for v in ([0] * teams, [teams], [0]))
    # A receive for each team, since one from any source can hang between hosts.
    questions = [comm.Recv_init(halts[k : k + 1], k, _QUESTION) for k in range(teams)]
    answers = [comm.Send_init(following, k, _ANSWER) for k in range(teams)]
    size = MPI._sizeof(MPI.Request)
    handles = (
        ctypes.create_string_buffer(
            b"".join(ctypes.string_at(MPI._addressof(request), size) for request in requests)
        )
        for requests in (questions, answers)
    )
    shared = halts.ctypes, following.ctypes, closing.ctypes
    arguments = mpi.MPI_Start, mpi.MPI_Testany, *handles, size, teams, jobs, *shared
    thread = threading.Thread(target=serve, args=arguments, daemon=True)
    MPI.Prequest.Startall(questions)
    thread.start()
    try:
        yield
    finally:
        closing[0] = 1
        thread.join()
        for question in questions:
            question.Cancel()
            question.Wait()
        for request in (*questions, *answers):
            request.Free()
