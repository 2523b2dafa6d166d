"""Progress messages, which show that a long solve is still running."""

import sys
import time

from femal.errors import Progress, silent

# The shortest wait, in seconds, before the first line and between lines.
PAUSE = 2.0


def progress_lines(wanted: bool, rank: int) -> Progress:
    """Return a callback that prints some of its messages to standard error, on rank 0.

    The wait between lines is PAUSE, or 5% of the time elapsed if that is longer. So a quick solve
    prints nothing.
    """
    if rank or not wanted:
        return silent
    started = shown = time.monotonic()

    def show_progress(message: str) -> None:
        nonlocal shown
        if (now := time.monotonic()) - shown > max(PAUSE, (shown - started) / 20):
            shown = now
            print(f"femal: {message} [{now - started:.0f} s]", file=sys.stderr, flush=True)

    return show_progress
