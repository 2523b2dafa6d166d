"""The `femal` command: argument parsing and printing, nothing else."""

import contextlib
import importlib
import io
import logging
import signal
import sys
import traceback
from collections.abc import Sequence
from types import ModuleType

from femal import stack
from femal.cli.arguments import SERIAL, parser
from femal.errors import FemalError, describe, log
from femal.parallel import or_abort


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    rank = stack.launched_as()[0]
    if rank:  # only rank 0 prints the help, or an error in the arguments
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            try:
                options = parser().parse_args(arguments)
            except SystemExit:
                return 0
    else:
        options = parser().parse_args(arguments)
    _log_to_stderr(options.debug)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a terminal may be unable to encode ² or ξ
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        if options.command in SERIAL:
            return 0 if rank else _command(options.command).main(options) or 0
        stack.keep_freed_memory()
        with stack.uncollected():
            comm = stack.world()
        rank = comm.rank
        # PETSc installed its own handlers for these signals, which print a long error report.
        signal.signal(signal.SIGPIPE, signal.SIG_IGN)
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        with or_abort(comm), contextlib.redirect_stdout(io.StringIO() if rank else sys.stdout):
            with stack.uncollected():
                command = _command(options.command)
            return command.main(options) or 0
    except (Exception, KeyboardInterrupt) as error:
        if rank == 0 and not isinstance(error, BrokenPipeError):
            if options.debug:
                traceback.print_exc()
            expected = options.debug or isinstance(error, FemalError | KeyboardInterrupt)
            hint = "" if expected else " (--debug shows where)"
            print(f"femal: error: {describe(error)}{hint}", file=sys.stderr)
        return getattr(error, "exit_status", 1)


def _command(name: str) -> ModuleType:
    return importlib.import_module(f"femal.cli.{name}")


def _log_to_stderr(debug: bool) -> None:
    if not log.handlers:
        handler = logging.StreamHandler()
        handler.setFormatter(logging.Formatter("femal: warning: %(message)s"))
        log.addHandler(handler)
    log.setLevel(logging.DEBUG if debug else logging.WARNING)
