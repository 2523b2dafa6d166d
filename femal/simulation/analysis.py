"""The base class of `run`, `steady` and `r0`, each of which yields snapshots to its caller."""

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

# A callback that stores a checkpoint taken between snapshots.
type Save = Callable[[Checkpoint], None]


def discard(checkpoint: Checkpoint) -> None:
    """Ignore the checkpoint. This is the `Save` for a result that is not written to a folder."""


class Analysis(ExitStack, ABC):
    """One solution of a scenario on its mesh, used in a `with` block. Every method is collective.

    The constructor raises every error that can be found without solving, so that no output folder
    is cleared in vain. `start` replaces the scenario's state at t = 0, before any cure. `at` is a
    day at which to freeze the coefficients.
    """

    kind: ClassVar[Kind]
    last: Snapshot  # the snapshot that was yielded last

    def __init__(
        self,
        setup: Setup,
        start: Array | None = None,
        at: float | None = None,
        progress: bool = False,
    ) -> None:
        super().__init__()
        self.setup, self._start, self._at, self._progress = setup, start, at, progress
        # The entries that it adds to run.json: the "solver" counts, and any "findings".
        self.facts: dict[str, Any] = {}
        self.headers = self.headers_of(setup, at)

    @classmethod
    def prepared(cls, scenario: Scenario, at: float | None) -> Scenario:
        """Return the scenario as this analysis needs it to be set up."""
        return scenario

    @classmethod
    @abstractmethod
    def headers_of(cls, setup: Setup, at: float | None) -> Headers:
        """Return the column names of each table."""

    @abstractmethod
    def snapshots(
        self, save: Save = discard, restored: Checkpoint | None = None
    ) -> Generator[Snapshot]:
        """Solve, and yield the snapshots. A run continues from `restored` if that is given."""

    def _initial_values(self) -> Array:
        setup = self.setup
        return setup.problem.cured(
            0.0, setup.uncured_start() if self._start is None else self._start
        )
