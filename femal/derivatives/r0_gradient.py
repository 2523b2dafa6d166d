"""The gradient of R0.

R0 makes a rare infection neutral. So its change is that of the infection's growth with the
unknowns, over that with the transmission's scale. Both pair the principal mode with the adjoint's.
"""

from collections.abc import Callable

import numpy as np

from femal.derivatives.chain_rule import AdjointChain
from femal.derivatives.tangent_adjoint import TangentAdjoint
from femal.derivatives.trajectory import Trajectory
from femal.errors import InputError
from femal.kernels.pointwise import Array
from femal.solvers.disease_free import DiseaseFreeSolver, Window
from femal.solvers.options import Options
from femal.solvers.reproduction import DiseaseFreeLinearisation, Reproduction
from femal.solvers.stepping.breakpoints import Breakpoints
from femal.solvers.stepping.stepper import Stepper


class R0Gradient:
    """Through this period, or else with the coefficients of time t. Collective."""

    def __init__(
        self,
        linearisation: DiseaseFreeLinearisation,
        uninfected: DiseaseFreeSolver,
        breakpoints: Breakpoints,
        window: Window | None,
        t: float,
        options: Callable[[], Options],
    ) -> None:
        self._linearisation, self._breakpoints, self._window, self._t = (
            linearisation,
            breakpoints,
            window,
            t,
        )
        self._problem = problem = linearisation.problem
        terms, compartments = linearisation.forward.reactions.rates, problem.model.compartments
        names = {
            problem.disease_free.parameter(k): k
            for k, c in enumerate(compartments)
            if not c.infected
        }
        # By column of the rates' inputs, the rows of the state without infection that they use.
        self._rows = {
            len(compartments) + k: names[name]
            for k, name in enumerate(terms.parameters)
            if name in names and name in terms.used
        }
        self._sweeps = TangentAdjoint(linearisation.forward, options, list(self._rows))
        self._healthy: TangentAdjoint | None = None
        if self._rows:
            self._healthy = TangentAdjoint(uninfected.system, options, healthy=uninfected.borrowed)
        self._uninfected = uninfected

    def __call__(self, found: Reproduction) -> dict[str, Array]:
        """By unknown. A number's gradient is only this rank's part of it."""
        if not found.r0:
            return {}
        self._linearisation.scale.value = 1 / found.r0
        pieces: list[tuple[float, dict[int, Array]]] = []
        gradient, transmitted = self._pairing(found, pieces)
        for name, part in self._through_the_uninfected(pieces).items():
            gradient[name] = gradient.get(name, 0.0) + part
        return {name: found.r0**2 / transmitted * part for name, part in gradient.items()}

    def _pairing(
        self, found: Reproduction, pieces: list[tuple[float, dict[int, Array]]]
    ) -> tuple[dict[str, Array], float]:
        """The growth's changes with the unknowns and with the scale, each times one constant."""
        system, problem = self._linearisation.forward, self._problem
        masses, total = np.array(problem.relative_masses), 0.0

        def add(t: float, values: Array, adjoint: Array, others: dict[int, Array]) -> None:
            nonlocal total
            total += float(
                (adjoint[:, 0] * self._linearisation.transmission.at_nodes(t, values)).sum()
            )
            pieces.append((t, others))

        if found.pairs:
            if self._window and self._sweeps.jumps.cure_fields:
                cause = (
                    "in so strong a wind, the seasonal R0 has no derivative by a cure's coverage"
                )
                raise InputError(cause, "parameters.wind")
            forcing = self._sweeps.forcing
            weights = AdjointChain(forcing.fields)
            for t, mode, left_vector in found.pairs():
                adjoint = (masses * left_vector)[:, None]
                add(t, mode, adjoint, forcing.adjoint(t, mode, adjoint, weights))
                weights.settle(t)
            return weights.result(), problem.comm.allreduce(total)
        assert self._window and found.start is not None and found.left_vector is not None
        mode, adjoint = found.start, (masses * found.left_vector)[:, None]
        with Stepper(system, self._breakpoints, mode, self._window[0]) as stepper:
            path = Trajectory.stepped(system, stepper, mode, self._window)
        gradient = self._sweeps.adjoint(
            path,
            [],
            np.zeros((1, 0)),
            {len(path.stages) - 1: adjoint},
            lambda k, adjoint, others: add(path.stages[k].t, path.states[k], adjoint, others),
            from_start=False,
        )
        return gradient, problem.comm.allreduce(total)

    def _through_the_uninfected(
        self, pieces: list[tuple[float, dict[int, Array]]]
    ) -> dict[str, Array]:
        if self._healthy is None:
            return {}
        problem, system, window = self._problem, self._uninfected.system, self._window
        state = problem.disease_free.at(window[0] if window else self._t)
        if window:
            with Stepper(system, self._breakpoints, state, window[0]) as stepper:
                path = Trajectory.stepped(system, stepper, state, window, periodic=True)
        else:
            conserves = len(problem.conserved(system.rates, self._t)) > 0
            path = Trajectory.at_rest(system, self._t, state, conserves)
        loads: dict[int, Array] = {}
        for t, others in pieces:
            block = np.zeros((len(state), 1, state.shape[1]))
            for column, weight in others.items():
                block[self._rows[column]] = problem.quadrature.node_sum(weight)
            weights = path.time_weights(t, t)
            for k in np.flatnonzero(weights).tolist():
                loads[k] = loads.get(k, 0.0) + weights[k] * block
        return self._healthy.adjoint(path, [], np.zeros((1, 0)), loads)
