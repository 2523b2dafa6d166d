"""The tangent linear equations along a trajectory, and their discrete adjoint.

Both use the BDF formulas of the steps that were taken, with the steps' lengths and orders held
fixed. So each is the other's exact transpose. For the BDF adjoint, see Sandu (2008).
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from femal.derivatives.chain_rule import AdjointChain, Directions, TangentChain
from femal.derivatives.observables import Traced
from femal.derivatives.parameter_derivative import Borrowed, Jumps, ParameterDerivative
from femal.derivatives.stage_solver import StageSolver
from femal.derivatives.trajectory import Trajectory
from femal.errors import SolveError
from femal.fem.system import System
from femal.fem.tuned import TunedSystem
from femal.kernels.pointwise import Array
from femal.solvers.callbacks import callback_errors
from femal.solvers.cycles import MOST_PERIODS
from femal.solvers.options import Options
from femal.solvers.spectrum import largest

# A callback for each stage k. `tangent` calls it with (k, tangents), and `adjoint` with (k,
# adjoints, the adjoints of `others`).
type Watcher = Callable[..., None]

NOT_FOUND = "the cycle's derivative was not found; is R0 very close to 1?"


class TangentAdjoint:
    """The tangent and adjoint solves of one system. Every method is collective.

    `others` is as for `ParameterDerivative`, and `healthy` as for `Jumps`.
    """

    def __init__(
        self,
        system: System,
        options: Callable[[], Options],
        others: Sequence[int] = (),
        healthy: Borrowed | None = None,
    ) -> None:
        self._system, self._problem, self._options = system, system.problem, options
        self._tolerance = float(np.clip(system.problem.scenario.time.tolerance / 100, 1e-9, 1e-5))
        self.parameter_derivative, self.jumps = (
            ParameterDerivative(system, others),
            Jumps(system.problem, healthy),
        )
        self._cures, self._free = healthy is None, system.layout.free()[:, None]
        self._conserves = len(system.problem.conserved(system.rates)) > 0

    def fields(self, steady: bool = False, is_run: bool = True) -> list[Any]:
        """Return the coefficients through which unknowns act on this kind of solution."""
        fields = self.parameter_derivative.fields + self.jumps.cure_fields * (not steady)
        return fields + self.jumps.start_fields * (is_run or self._conserves)

    def tangent(
        self,
        trajectory: Trajectory,
        directions: Directions,
        width: int,
        traced: Sequence[Traced],
        watch: Watcher | None = None,
        accuracy: float | None = None,
    ) -> Array:
        """Return the observables' derivatives, in a row for each of the `width` directions."""
        changes, start = (
            TangentChain(directions),
            np.zeros((len(self._free), width, self._free.shape[2])),
        )
        if self._conserves or not trajectory.period:
            self.jumps.start_tangent(changes, start)
        if trajectory.period:
            forced = self._forwards(trajectory, start, changes)
            start = start + self._solve_periodic(
                lambda x: self._forwards(trajectory, x), forced - start, accuracy
            )
        results = [np.zeros((width, each.of.count)) for each in traced]

        def read(k: int, values: Array, block: Array) -> None:
            for each, result in zip(traced, results, strict=True):
                each.tangent(k, values, block, changes, result)
            if watch:
                watch(k, block)

        self._forwards(trajectory, start, changes, read)
        joined = np.hstack([np.zeros((width, 0)), *results])
        self._problem.comm.Allreduce(MPI.IN_PLACE, joined)
        return joined

    def adjoint(
        self,
        trajectory: Trajectory,
        traced: Sequence[Traced],
        seeds: Array,
        loads: Mapping[int, Array] | None = None,
        watch: Watcher | None = None,
        accuracy: float | None = None,
        from_start: bool = True,
    ) -> dict[str, Array]:
        """Return the gradients of sums of the observables' values, one for each row of `seeds`.

        A row of `seeds` holds the weights of its sum. `loads` are further adjoint sources on the
        states, by stage. If `from_start` is false, the initial state is held fixed. A scalar's
        gradient is only this rank's part of it.
        """
        weights = AdjointChain(
            [*self.fields(), *(field for each in traced for field in each.of.fields)]
        )
        parts = np.split(seeds, np.cumsum([each.of.count for each in traced]), axis=1)

        def seed(k: int, values: Array, block: Array, weights: AdjointChain | None) -> None:
            for each, part in zip(traced, parts, strict=False):
                each.adjoint(k, values, part, block, weights)
            block += (loads or {}).get(k, 0.0)

        end = np.zeros((len(self._free), len(seeds), self._free.shape[2]))
        if trajectory.period and self._conserves:
            # The adjoint of a conserved total never fades, so period after period is added up.
            start = self._backwards(trajectory, end, seed, weights, watch)
            for _ in range(MOST_PERIODS):
                before, start = start, self._backwards(trajectory, start, None, weights, watch)
                if self._is_small(start - before, start, accuracy):
                    break
            else:
                raise SolveError(NOT_FOUND)
        else:
            if trajectory.period:
                seeded = self._backwards(trajectory, end, seed)
                end = self._solve_periodic(
                    lambda x: self._backwards(trajectory, x), seeded, accuracy
                )
            start = self._backwards(trajectory, end, seed, weights, watch)
        if from_start and (self._conserves or not trajectory.period):
            self.jumps.start_adjoint(start, weights)
        return weights.result()

    @cached_property
    def _forward(self) -> StageSolver:
        return StageSolver(self._system, self._options, self._tolerance)

    @cached_property
    def _backward(self) -> StageSolver:
        system = self._system
        adjoint = TunedSystem(system.problem, system.rates, True, system.is_linear)
        return StageSolver(adjoint, self._options, self._tolerance)

    def _forwards(
        self,
        trajectory: Trajectory,
        start: Array,
        changes: TangentChain | None = None,
        read: Watcher | None = None,
    ) -> Array:
        """Step the tangents from `start` to the end. Without `changes`, they have no source."""
        latest, same = [self._free * start], trajectory if trajectory.steady else None
        for k, stage in enumerate(trajectory.stages):
            values, block = trajectory.states[k], latest[0]
            if stage.kind == "step":
                load = np.zeros(start.shape)
                for weight, earlier in zip(stage.weights[1:], latest, strict=False):
                    load -= weight * earlier
                if changes:
                    self.parameter_derivative.tangent(stage.t, values, changes, load)
                block = self._forward.solve(stage.t, values, stage.weights[0], load, same)
            elif stage.kind == "cure" and self._cures:
                t = trajectory.knots.times[k]
                block = self._problem.cures.applied(t, block)
                if changes:
                    self.jumps.cure_tangent(t, trajectory.states[k - 1], changes, block)
                block *= self._free
            latest = [block, *latest[:4]]
            if read:
                read(k, values, block)
        return latest[0]

    def _backwards(
        self,
        trajectory: Trajectory,
        end: Array,
        seed: Watcher | None = None,
        weights: AdjointChain | None = None,
        watch: Watcher | None = None,
    ) -> Array:
        """Step the adjoints from `end` back to the start. Without `seed`, they have no source.

        The gradient by the coefficients is added to `weights`, if that is given.
        """
        last, same = len(trajectory.stages) - 1, trajectory if trajectory.steady else None
        # The adjoint load on each stage's state, summed over the later stages that use it.
        pending = {last: end.copy()}

        def accumulate(k: int, block: Array) -> None:
            pending[k] = np.add(pending[k], block, out=block) if k in pending else block

        for k in range(last, -1, -1):
            stage, values, block = trajectory.stages[k], trajectory.states[k], pending.pop(k)
            if seed:
                seed(k, values, block, weights)
            if stage.kind == "step":
                adjoint = self._backward.solve(stage.t, values, stage.weights[0], block, same)
                for back, weight in enumerate(stage.weights[1:], 1):
                    accumulate(k - back, -weight * adjoint)
                others = (
                    self.parameter_derivative.adjoint(stage.t, values, adjoint, weights)
                    if weights
                    else {}
                )
                if watch:
                    watch(k, adjoint, others)
            if weights:
                weights.settle(stage.t)
            if stage.kind == "cure":
                t, block = trajectory.knots.times[k], self._free * block
                if weights and self._cures:
                    self.jumps.cure_adjoint(t, trajectory.states[k - 1], block, weights)
                    weights.settle(t)
                accumulate(
                    k - 1, self._problem.cures.applied(t, block, True) if self._cures else block
                )
        return self._free * block * (stage.kind == "start")

    def _is_small(self, change: Array, beside: Array, accuracy: float | None) -> bool:
        comm = self._problem.comm
        return largest(comm, change) <= (accuracy or 30 * self._tolerance) * largest(comm, beside)

    def _solve_periodic(
        self, period: Callable[[Array], Array], first: Array, accuracy: float | None
    ) -> Array:
        """Solve the periodicity condition x = first + period(x) for the whole block.

        The method is matrix-free GMRES (Saad and Schultz 1986), with each direction scaled to a
        norm of 1.
        """
        comm = self._problem.comm
        sizes = comm.allreduce(np.einsum("ijk,ijk->j", first, first))[:, None] ** 0.5
        if not sizes.any():
            return first
        shape = first.shape
        load = PETSc.Vec().createWithArray((first / np.where(sizes, sizes, 1)).ravel(), comm=comm)

        class IdentityMinusPeriod:
            def mult(self, matrix: Any, x: Any, y: Any) -> None:
                y.array[:] = x.array_r - period(x.array_r.reshape(shape)).ravel()

        matrix = PETSc.Mat().createPython((load.getSizes(),) * 2, IdentityMinusPeriod(), comm=comm)
        matrix.setUp()
        ksp, found = PETSc.KSP().create(comm), load.duplicate()
        ksp.setOperators(matrix)
        ksp.getPC().setType("none")
        ksp.setTolerances(rtol=accuracy or 30 * self._tolerance, max_it=MOST_PERIODS)
        with callback_errors():
            ksp.solve(load, found)
        if ksp.getConvergedReason() < 0:
            raise SolveError(NOT_FOUND)
        result = found.array.reshape(shape) * sizes
        for used in (ksp, matrix, found, load):
            used.destroy()
        return np.asarray(result)
