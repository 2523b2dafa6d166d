"""What `run`, `steady` and `r0` have in common: each yields snapshots to whoever asked."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator
from contextlib import ExitStack
from typing import Any, ClassVar

from femal.kernels.pointwise import Array
from femal.output.checkpoint import Checkpoint
from femal.output.kinds import Kind
from femal.output.writer import Snapshot
from femal.scenario.scenario import Scenario
from femal.simulation.setup import Setup
from femal.simulation.snapshots import Headers

# Keeps a checkpoint that belongs to no snapshot.
type Save = Callable[[Checkpoint], None]


def discard(checkpoint: Checkpoint) -> None:
    """A `Save` for a result that is not written."""


class Analysis(ExitStack, ABC):
    """One solution of a scenario on its mesh. Use it in a `with` block. It is all collective.

    Making one refuses whatever can be refused without solving, so that no folder is cleared in
    vain. `start` replaces the scenario's state at t = 0, before any cure. `at` is a day at which
    to freeze the coefficients.
    """

    kind: ClassVar[Kind]
    last: Snapshot  # the latest that was yielded

    def __init__(
        self,
        setup: Setup,
        start: Array | None = None,
        at: float | None = None,
        progress: bool = False,
    ) -> None:
        super().__init__()
        self.setup, self._start, self._at, self._progress = setup, start, at, progress
        # Its part of run.json: the "solver"'s counts, and any "findings".
        self.facts: dict[str, Any] = {}
        self.headers = self.headers_of(setup, at)

    @classmethod
    def prepared(cls, scenario: Scenario, at: float | None) -> Scenario:
        """The scenario that is to be set up for it."""
        return scenario

    @classmethod
    @abstractmethod
    def headers_of(cls, setup: Setup, at: float | None) -> Headers:
        """The columns of its tables."""

    @abstractmethod
    def snapshots(
        self, save: Save = discard, restored: Checkpoint | None = None
    ) -> Generator[Snapshot]:
        """Solve. A run goes on from the checkpoint `restored`, if there is one."""

    def _initial_values(self) -> Array:
        setup = self.setup
        return setup.problem.cured(
            0.0, setup.uncured_start() if self._start is None else self._start
        )
