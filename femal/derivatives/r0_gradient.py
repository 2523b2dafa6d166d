"""The gradient of R0, by first-order perturbation of the principal eigenvalue.

Let λ(s, θ) be the growth rate of a rare infection, with transmission scaled by s and unknowns θ.
Then λ(1 / R0, θ) = 0, and so

    dR0/dθ = R0² (∂λ/∂θ) / (∂λ/∂s).

Both derivatives of λ pair the principal mode with the adjoint mode, so their scales cancel.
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
    """The gradient of R0 over the period `window`, or else frozen at time t. Collective."""

    def __init__(
        self,
        linearisation: DiseaseFreeLinearisation,
        disease_free_solver: DiseaseFreeSolver,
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
        # The inputs of the rates that hold the disease-free state: each one's column, and its row
        # in that state.
        self._rows = {
            len(compartments) + k: names[name]
            for k, name in enumerate(terms.parameters)
            if name in names and name in terms.used
        }
        self._tangent_adjoint = TangentAdjoint(linearisation.forward, options, list(self._rows))
        self._disease_free_adjoint: TangentAdjoint | None = None
        if self._rows:
            self._disease_free_adjoint = TangentAdjoint(
                disease_free_solver.system, options, healthy=disease_free_solver.borrowed
            )
        self._disease_free_solver = disease_free_solver

    def __call__(self, found: Reproduction) -> dict[str, Array]:
        """Return the gradient by each unknown. For a scalar, it is only this rank's part."""
        if not found.r0:
            return {}
        self._linearisation.scale.value = 1 / found.r0
        pieces: list[tuple[float, dict[int, Array]]] = []
        gradient, transmitted = self._pairing(found, pieces)
        for name, part in self._through_disease_free_state(pieces).items():
            gradient[name] = gradient.get(name, 0.0) + part
        return {name: found.r0**2 / transmitted * part for name, part in gradient.items()}

    def _pairing(
        self, found: Reproduction, pieces: list[tuple[float, dict[int, Array]]]
    ) -> tuple[dict[str, Array], float]:
        """Return ∂λ/∂θ at a fixed disease-free state, and ∂λ/∂s, both times the same constant.

        Each time, with the adjoints of the disease-free state then, is appended to `pieces`.
        """
        system, problem = self._linearisation.forward, self._problem
        masses, total = np.array(problem.relative_masses), 0.0

        def add(t: float, values: Array, adjoint: Array, others: dict[int, Array]) -> None:
            nonlocal total
            total += float(
                (adjoint[:, 0] * self._linearisation.transmission.at_nodes(t, values)).sum()
            )
            pieces.append((t, others))

        if found.pairs:
            if self._window and self._tangent_adjoint.jumps.cure_fields:
                cause = (
                    "in so strong a wind, the seasonal R0 has no derivative by a cure's coverage"
                )
                raise InputError(cause, "parameters.wind")
            derivative = self._tangent_adjoint.parameter_derivative
            weights = AdjointChain(derivative.fields)
            for t, mode, left_vector in found.pairs():
                adjoint = (masses * left_vector)[:, None]
                add(t, mode, adjoint, derivative.adjoint(t, mode, adjoint, weights))
                weights.settle(t)
            return weights.result(), problem.comm.allreduce(total)
        assert self._window and found.start is not None and found.left_vector is not None
        mode, adjoint = found.start, (masses * found.left_vector)[:, None]
        with Stepper(system, self._breakpoints, mode, self._window[0]) as stepper:
            path = Trajectory.stepped(system, stepper, mode, self._window)
        gradient = self._tangent_adjoint.adjoint(
            path,
            [],
            np.zeros((1, 0)),
            {len(path.stages) - 1: adjoint},
            lambda k, adjoint, others: add(path.stages[k].t, path.states[k], adjoint, others),
            from_start=False,
        )
        return gradient, problem.comm.allreduce(total)

    def _through_disease_free_state(
        self, pieces: list[tuple[float, dict[int, Array]]]
    ) -> dict[str, Array]:
        """Return the part of ∂λ/∂θ that comes from the change of the disease-free state."""
        if self._disease_free_adjoint is None:
            return {}
        problem, system, window = self._problem, self._disease_free_solver.system, self._window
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
        return self._disease_free_adjoint.adjoint(path, [], np.zeros((1, 0)), loads)
