"""What a peer is given, and gives back: `PEER.py JOB.npz RESULT.npz STEP ORDER SOLVER...`."""

import sys
import time

import numpy as np
from numpy.typing import NDArray

type Array = NDArray[np.float64]


class Job:
    """A mesh, with the start and the fields at its vertices or, if `centred`, at its cells."""

    def __init__(self) -> None:
        self.data = data = dict(np.load(sys.argv[1]))
        self.points, self.cells = data["points"], data["cells"]
        self.centred, self.fixed = bool(data["centred"]), bool(data["fixed"])
        self.side = int(data["side"])  # cells along a regular grid, or 0
        self.start = data["start"]  # a row for each compartment, with the humans first
        self.population = data.get("population")
        self.diffusions = data["diffusions"].tolist()  # of humans, and of mosquitoes
        self.times = data["times"].tolist()
        self.step, self.order, self.solvers = float(sys.argv[3]), int(sys.argv[4]), sys.argv[5:]
        self._began = 0.0

    def begin(self) -> None:
        self._began = time.perf_counter()

    def finish(self, humans: list[Array]) -> None:
        """At each of the times, in the order of the start."""
        np.savez(sys.argv[2], u=humans, seconds=time.perf_counter() - self._began)
