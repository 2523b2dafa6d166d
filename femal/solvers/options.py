"""PETSc options that belong to one solver, so that solvers in one process do not share them."""

import itertools
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from petsc4py import PETSc

from femal.errors import InputError, Warn
from femal.solvers.callbacks import callback_errors

_solvers = itertools.count()

# PETSc options that femal overrides at every step, each with the scenario's key to use instead.
REPLACED = {
    **dict.fromkeys(["ts_rtol", "ts_atol"], "time.tolerance"),
    **dict.fromkeys(["snes_rtol", "snes_atol", "snes_stol"], "time.tolerance"),
    **dict.fromkeys(["ts_time_step", "ts_dt"], "time.step"),
    **dict.fromkeys(["ts_max_time", "ts_max_steps", "ts_run_steps"], "time.end"),
    "ts_init_time": "initial.from",
}


def warn_if_replaced(user: Mapping[str, Any], warn: Warn) -> None:
    for name in user:
        if key := REPLACED.get(name.lstrip("-")):
            warn(
                "petsc-option-unused",
                f"solver.petsc: {name.lstrip('-')} has no effect; set {key} instead",
            )


class Options:
    """femal's defaults under a prefix of their own, overridden by the user's `[solver] petsc`."""

    def __init__(self, user: Mapping[str, Any]) -> None:
        self.prefix = f"femal{next(_solvers)}_"
        given = {name.lstrip("-"): value for name, value in user.items()}
        self.user = {name: value for name, value in given.items() if name not in REPLACED}
        self._database = PETSc.Options(self.prefix)
        self._names: set[str] = set()
        self.default(self.user)

    def default(self, options: Mapping[str, Any]) -> None:
        for name, value in options.items():
            self._names.add(name)
            self._database[name] = self.user.get(name, value)

    @contextmanager
    def error_context(self) -> Iterator[None]:
        """Report PETSc's refusal to be set up as a fault in the user's options, if any."""
        try:
            with callback_errors():
                yield
        except PETSc.Error as error:
            if not self.user:
                raise
            raise InputError(
                f"PETSc refused these options: {reason(error)}", "solver.petsc"
            ) from error

    def unused(self) -> list[str]:
        return [name for name in self.user if not PETSc.Options().used(self.prefix + name)]

    def clear(self) -> None:
        for name in self._names:
            del self._database[name]


@contextmanager
def option_sets(user: Mapping[str, Any], warn: Warn) -> Iterator[Callable[[], Options]]:
    """Yield a factory of `Options`. On exit, warn of the user's options that no solver used."""
    made: list[Options] = []

    def make() -> Options:
        made.append(Options(user))
        return made[-1]

    try:
        yield make
        if made and (unused := sorted(set.intersection(*(set(o.unused()) for o in made)))):
            warn("petsc-option-unused", f"solver.petsc: PETSc never used {', '.join(unused)}")
    finally:
        for options in made:
            options.clear()


def reason(error: Exception) -> str:
    """Return PETSc's message without its traceback."""
    lines = [
        line.partition("] ")[2] for line in str(error).splitlines()[1:] if "() at " not in line
    ]
    return " ".join(line for line in lines if not line.startswith("See http")) or str(error)
