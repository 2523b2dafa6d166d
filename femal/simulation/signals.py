"""Hearing a scheduler's SIGTERM, or Ctrl-C, in time to write a checkpoint."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mpi4py import MPI

# Those heard by the outermost block, which all blocks within it share.
_open: list[list[int]] = []


@contextmanager
def stop_requests(comm: MPI.Comm) -> Iterator[Callable[[], bool]]:
    """Defers both signals. The function yielded says, collectively, whether any rank got one.

    Blocks may nest, as a run does in a sweep. A signal that either hears then stops both.
    """
    if threading.current_thread() is not threading.main_thread():
        yield lambda: bool(comm.allreduce(0))
        return
    heard, numbers = _open[0] if _open else [], (signal.SIGINT, signal.SIGTERM)
    earlier = {n: signal.signal(n, lambda number, frame: heard.append(number)) for n in numbers}
    _open.append(heard)
    try:
        yield lambda: bool(comm.allreduce(len(heard)))
    finally:
        _open.pop()
        for number, handler in earlier.items():
            signal.signal(number, handler or signal.SIG_DFL)
