"""What every peer is given, and gives back: `python PEER.py JOB.npz STEP UNTIL RESULT.npz`."""

import sys
import time

import numpy as np

MOSQUITO_DIFFUSION = 0.008838


class Job:
    """A mesh with its start and mosquito density at the vertices, to be stepped `until` a day."""

    def __init__(self) -> None:
        data = np.load(sys.argv[1])
        self.points, self.cells, self.start, self.density = (
            data[name] for name in ("points", "cells", "start", "density")
        )
        self.diffusion, self.season, self.fixed = (
            float(data["diffusion"]),
            float(data["season"]),
            bool(data["fixed"]),
        )
        self.start_v, self.side = (
            data["start_v"],
            int(data["side"]),
        )  # cells along a regular grid, or 0
        self.step, self.until = float(sys.argv[2]), float(sys.argv[3])
        self.steps = round(self.until / self.step)
        self._wanted = {round(t / self.step): t for t in [*data["times"], self.until]}
        self._kept: dict[float, np.ndarray] = {}
        self._began = 0.0

    def factor(self, t: float) -> float:
        return 1 + self.season * np.cos(2 * np.pi * t / 365)

    def reactions(self, t: float, y: np.ndarray, density: np.ndarray) -> np.ndarray:
        u, v = y
        return 0.1 * np.array([self.factor(t) * density * v * (1 - u) - u, u * (1 - v) - v])

    def begin(self) -> None:
        self._began = time.perf_counter()

    def reached(self, step: int, u: np.ndarray) -> None:
        if step in self._wanted:
            self._kept[self._wanted[step]] = np.array(u).ravel()

    def finish(self, points: np.ndarray) -> None:
        """`points` are where the values of u are."""
        seconds = time.perf_counter() - self._began
        np.savez(
            sys.argv[4],
            points=points,
            times=list(self._kept),
            u=list(self._kept.values()),
            seconds=seconds,
        )
