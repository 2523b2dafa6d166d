"""The parameter-to-observable map, with its tangent and its adjoint."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from femal.derivatives.observables import Observable, Traced
from femal.derivatives.solutions import Solutions
from femal.derivatives.tangent_adjoint import TangentAdjoint, Watcher
from femal.derivatives.trajectory import Trajectory
from femal.inference.prior import Prior
from femal.kernels.pointwise import Array

# On each rank, a block of states holds about this many numbers at most.
BLOCK = 1_500_000
# The relative tolerance of a cycle's derivative, where it serves only curvature or draws.
ROUGH = 1e-2


@dataclass(frozen=True)
class Prediction:
    unknowns: Array
    trajectory: Trajectory
    traced: list[Traced]
    values: Array


class Predictor:
    """Vectors and blocks of unknowns are laid out as by the `prior`. Every method is collective."""

    def __init__(
        self,
        solutions: Solutions,
        tangent_adjoint: TangentAdjoint,
        observables: Sequence[Observable],
        prior: Prior,
    ) -> None:
        self.solutions, self.tangent_adjoint, self.observables = (
            solutions,
            tangent_adjoint,
            observables,
        )
        self._layout, self._unknowns = prior, solutions.problem.unknowns
        self._assigned: Array | None = None
        size = solutions.system.layout.sizes[1] / prior.comm.size
        self._width = int(np.clip(BLOCK / size, 32, 1000))
        self.solves = 0

    def __call__(self, unknowns: Array) -> Prediction:
        self.assign(unknowns)
        self.solves += 1
        trajectory = self.solutions()
        traced = [observable.along(trajectory) for observable in self.observables]
        return Prediction(
            unknowns, trajectory, traced, np.concatenate([t.values() for t in traced])
        )

    def assign(self, unknowns: Array) -> None:
        """Set the problem's unknowns to this vector."""
        if unknowns is not self._assigned:
            self._unknowns.set(self._layout.at_points(unknowns))
            self._assigned = unknowns

    def tangent(self, at: Prediction, directions: Array, watch: Watcher | None = None) -> Array:
        """Return the values' derivatives, a row for each direction.

        If `watch` is given, all directions are solved in one block, so that it sees them together.
        """
        self.assign(at.unknowns)
        return np.vstack(
            [
                self.tangent_adjoint.tangent(
                    at.trajectory, self._layout.at_points(part), len(part), at.traced, watch, ROUGH
                )
                for part in ([directions] if watch else self._parts(directions))
            ]
        )

    def adjoint(self, at: Prediction, seeds: Array) -> Array:
        """Return the gradient of seed · values by the unknowns, for each row of `seeds`."""
        self.assign(at.unknowns)
        accuracy = ROUGH if len(seeds) > 1 else None
        rows = np.empty((len(seeds), len(at.unknowns)))
        done = 0
        for part in self._parts(seeds):
            weights = self.tangent_adjoint.adjoint(
                at.trajectory, at.traced, part, accuracy=accuracy
            )
            rows[done : done + len(part)] = self._layout.gathered(weights, len(part))
            done += len(part)
        return rows

    def _parts(self, block: Array) -> list[Array]:
        return np.array_split(block, -(-len(block) // self._width))
