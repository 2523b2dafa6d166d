"""Telling the user that a long search is alive."""

import sys
import time

from femal.errors import Progress, silent

# In seconds: the wait before the first line, and between lines.
PAUSE = 2.0


def progress_lines(wanted: bool, rank: int) -> Progress:
    """Prints what it is given to standard error, now and then. A quick search shows nothing."""
    if rank or not wanted:
        return silent
    started = shown = time.monotonic()

    def show(message: str) -> None:
        nonlocal shown
        if (now := time.monotonic()) - shown > max(PAUSE, (shown - started) / 20):
            shown = now
            print(f"femal: {message} [{now - started:.0f} s]", file=sys.stderr, flush=True)

    return show
