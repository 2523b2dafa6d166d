"""Hearing a scheduler's SIGTERM, or Ctrl-C, in time to write a checkpoint."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mpi4py import MPI


@contextmanager
def stop_requests(comm: MPI.Comm) -> Iterator[Callable[[], bool]]:
    """Defers both signals. The function yielded says, collectively, whether any rank got one."""
    heard: list[int] = []
    numbers = (signal.SIGINT, signal.SIGTERM)
    if threading.current_thread() is not threading.main_thread():
        numbers = ()  # type: ignore[assignment]
    earlier = {n: signal.signal(n, lambda number, frame: heard.append(number)) for n in numbers}
    try:
        yield lambda: bool(comm.allreduce(len(heard)))
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler or signal.SIG_DFL)
