"""Catching a scheduler's SIGTERM, or Ctrl-C, in time to write a checkpoint."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mpi4py import MPI

# For each open block, the signals received. Nested blocks share the outermost one's list.
_open: list[list[int]] = []


@contextmanager
def stop_requests(comm: MPI.Comm) -> Iterator[Callable[[], bool]]:
    """Defer SIGINT and SIGTERM, and yield a collective test of whether any rank received one.

    Blocks may nest, as a run does inside a sweep. A signal then stops both.
    """
    if threading.current_thread() is not threading.main_thread():
        yield lambda: bool(comm.allreduce(0))
        return
    received, numbers = _open[0] if _open else [], (signal.SIGINT, signal.SIGTERM)
    earlier = {n: signal.signal(n, lambda number, frame: received.append(number)) for n in numbers}
    _open.append(received)
    try:
        yield lambda: bool(comm.allreduce(len(received)))
    finally:
        _open.pop()
        for number, handler in earlier.items():
            signal.signal(number, handler or signal.SIG_DFL)
