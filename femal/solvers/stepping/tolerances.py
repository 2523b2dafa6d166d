"""The error that a step may make in each compartment at each node.

Compartments are grouped into the strongly connected components of `components.py`. The tolerance is
the lesser of two. One is a share of the node's value and of the component's largest value anywhere,
which is enough for an outbreak under way. The other is a share of the component's envelope at the
node, because a remnant, however faint, grows back with the relative error that it has gathered.
This rule is femal's own.
"""

import math
from collections.abc import Sequence
from functools import reduce
from types import SimpleNamespace as Names

import numpy as np
import ufl
from mpi4py import MPI

from femal.fem.system import System
from femal.kernels.pointwise import Array, Kernel, Values
from femal.model.compartments import Term
from femal.solvers.stepping.controller import LEAST_SIZE, StepController
from femal.solvers.stepping.envelope import Envelope

# A step's error at a node may be tolerance * (its value + ABSOLUTE * the largest value).
ABSOLUTE = 0.5
# The least size assumed for a component that a boundary, importation or another component is
# raising from 0.
LEAST_SIZE_IF_FORCED = 1e-10
# While a rough start settles, for about this many steps, every remnant counts as shallow.
SETTLING = 14
# Per day. The least loss rate used for envelopes: a slower one gives tails that take too long to
# form.
LEAST_RATE = 0.05
# The largest loss rate used for envelopes, in e-folds a step. Error control lets a remnant fall
# little faster. A steeper envelope would lie below the tails of multigrid's errors, and weighted
# solves would stall.
MOST_LOSS = 0.2
# Newton's tolerance is at least this share of the envelope, to stay above rounding errors.
ROUNDING = 1e-11


class Tolerances:
    """The tolerances of the steps and of Newton's method. Every method is collective.

    `allowed` is a PETSc vector of the steps' tolerances. Newton's are `newton_share` times their
    absolute part, and `weights` holds the reciprocals of those.
    """

    def __init__(
        self, system: System, components: Sequence[list[int]], newton_share: float, t: float
    ) -> None:
        self._system, self._comm, self._share = system, system.problem.comm, newton_share
        self.components, self._start = components, t
        shape, compartments = system.layout.shape, system.problem.model.compartments
        self.allowed, self.weights = system.layout.vector(), np.ones(shape)
        self.previous = np.zeros(shape)  # the values that the step starts from
        self.envelopes = np.empty((len(components), shape[1]))
        self._roots = np.empty(self.envelopes.shape)
        self._carriers = [_most_mobile(system, rows, t) for rows in components]
        spreaders = {rows[0]: Envelope(system, rows[0], t) for rows in self._carriers}
        self._spreaders = [spreaders[rows[0]] for rows in self._carriers]
        self._infected = np.array([c.infected for c in compartments])
        self._shares = np.array([c.is_share for c in compartments])
        self._sizes, self._peaks = np.zeros(shape[0]), np.zeros(shape[0])
        self.units = np.ones(shape[0])  # each compartment's usual size, relative to its component's
        self.ceilings = np.ones(shape[0])  # the largest value that each is judged against
        entries = len(system.reactions.pattern)
        self._measure = Kernel.of(self._amounts, 2 + 3 * shape[0] + entries)
        self._allow = Kernel.of(self._allowances, 7 + 5 * shape[0] + entries + len(components))

    def follow(self, values: Array, sizes: Array) -> None:
        """Record the state that the next step starts from, and each compartment's largest value."""
        self.previous, self._sizes = values, sizes
        self._peaks = np.maximum(self._peaks, sizes)

    def forget(self) -> None:
        """Reset the recorded peaks, before a restart from an unrelated state."""
        self._peaks[:] = 0

    def update(self, t: float, values: Array, step: float, controller: StepController) -> None:
        """Set the tolerances for a step of this length that ends near these values."""
        reached = np.maximum(values.max(axis=1, initial=0.0), -values.min(axis=1, initial=0.0))
        self._comm.Allreduce(MPI.IN_PLACE, reached, MPI.MAX)
        usual = self._set_scales(np.nan_to_num(reached))
        state: list[Values] = [*values, *self.previous, *self.units]
        state += [*self._system.reactions.jacobian]
        rates = max(controller.growth, LEAST_RATE), MOST_LOSS / max(step, 1e-9)
        self._measure([*rates, *state], [*self.envelopes, *self._roots])
        for spreader, row, root in zip(self._spreaders, self.envelopes, self._roots, strict=True):
            spreader.raise_to(t, row, root)
        growth_factor = math.exp(min(controller.growth * step, 50))
        remnant = controller.remnant_tolerance
        settling = min(1.0, SETTLING * step / max(t - self._start, step, 1e-9)) ** 4
        numbers = controller.tolerance, *remnant, settling, growth_factor, min(step / 10, 1.0)
        self._allow(
            [*numbers, *self.ceilings, *usual, *self.envelopes, *state],
            [*self._system.layout.write(self.allowed), *self.weights],
        )

    def weigh_evenly(self) -> None:
        """Until the next update, judge every node against its compartment's largest value."""
        self.weights[:] = 1 / self.ceilings[:, None]

    def _set_scales(self, reached: Array) -> Array:
        """Set `units` and `ceilings`, and return each compartment's usual size in an outbreak.

        That size is its component's peak so far, and at least 1. `reached` holds each compartment's
        largest magnitude at the step's end.
        """
        sizes, peaks = self._sizes, np.maximum(self._peaks, reached)
        usual, infection = np.ones(len(sizes)), float(sizes[self._infected].max(initial=0.0))
        for rows in self.components:
            if not self._shares[rows].all():
                relative = np.maximum(peaks[rows] / (peaks[rows].max() or 1.0), 1e-12)
                self.units[rows] = np.where(reached[rows] > 1.5 * self._peaks[rows], 1, relative)
            size, now = (float((both[rows] / self.units[rows]).max()) for both in (sizes, reached))
            if now > 3 * size:  # reactions cannot multiply it this fast, so it is being forced
                size = max(now, sizes.max(), LEAST_SIZE_IF_FORCED)
            elif not self._infected[rows[0]]:
                size = max(size, infection)
            self.ceilings[rows] = self.units[rows] * max(size, LEAST_SIZE)
            usual[rows] = max(peaks[rows].max(), 1.0)
        return usual

    def _state(self, terms: Sequence[Term]) -> Names:
        n = len(self.units)
        return Names(
            new=terms[:n],
            old=terms[n : 2 * n],
            unit=terms[2 * n : 3 * n],
            jacobian=dict(zip(self._system.reactions.pattern, terms[3 * n :], strict=True)),
        )

    def _amounts(self, least_rate: Term, most_rate: Term, *terms: Term) -> list[Term]:
        """Return each component's amount, and then each one's √(loss rate) for its envelope.

        The rate is that of its most mobile compartments, clipped to the two given rates.
        """
        y = self._state(terms)
        amounts = [
            _most(LEAST_SIZE, *(_most(abs(y.new[k]), abs(y.old[k])) / y.unit[k] for k in rows))
            for rows in self.components
        ]
        losses = [_least(*(abs(y.jacobian[k, k]) for k in rows)) for rows in self._carriers]
        return amounts + [ufl.sqrt(_least(_most(loss, least_rate), most_rate)) for loss in losses]

    def _allowances(self, *inputs: Term) -> list[Term]:
        """Return the step's tolerance for each compartment, and then Newton's weight for each."""
        tolerance, remnant_tolerance, e_folds, shallow_factor, settling, growth_factor, days = (
            inputs[:7]
        )
        terms = inputs[7:]
        n, count = len(self.units), len(self.components)
        ceiling, usual, envelopes = terms[:n], terms[n : 2 * n], terms[2 * n : 2 * n + count]
        y = self._state(terms[2 * n + count :])
        local: dict[int, Term] = {}
        rounding: dict[int, Term] = {}
        for rows, envelope in zip(self.components, envelopes, strict=True):
            shallow = 1 + shallow_factor * _most(
                ufl.sqrt(ufl.sqrt(envelope / usual[rows[0]])), settling
            )
            relative = _least(
                10, remnant_tolerance * shallow * _inflow_factor(y, rows, growth_factor, e_folds)
            )
            local |= {k: y.unit[k] * envelope * relative for k in rows}
            rounding |= {k: y.unit[k] * envelope * ROUNDING for k in rows}
        absolute = [_least(local[k], ABSOLUTE * tolerance * ceiling[k]) for k in range(n)]
        component = {k: rows for rows in self.components for k in rows}
        allowed, weights = [], []
        for k in range(n):
            # A compartment also inherits the errors of those in other components that feed it.
            fed = days * sum(
                abs(entry) * absolute[j]
                for (i, j), entry in y.jacobian.items()
                if i == k and j not in component[k]
            )
            own = _least(local[k], tolerance * (abs(y.new[k]) + ABSOLUTE * ceiling[k]))
            allowed.append(own + fed)
            weights.append(1 / _most(self._share * (absolute[k] + fed), rounding[k]))
        return allowed + weights


def _inflow_factor(y: Names, rows: Sequence[int], growth_factor: Term, e_folds: Term) -> Term:
    """Return the factor that loosens the tolerance where infection flows in, as ahead of a front.

    Reactions alone cannot multiply all of a component's compartments by more than `growth_factor`
    in a step, so any excess is inflow. The factor is (1 + 2 excess / e_folds)⁸. It rises faster
    than any scheme's error, so no inflow can stall the steps.
    """
    slowest = _least(*((abs(y.new[k]) + 1e-250) / (abs(y.old[k]) + 1e-290) for k in rows))
    factor = 1 + 2 * _least(_most(slowest / growth_factor - 1, 0) / e_folds, 1e6)
    for _ in range(3):
        factor = factor * factor
    return factor


def _most_mobile(system: System, rows: Sequence[int], t: float) -> list[int]:
    """Return the row among `rows` that diffuses fastest, with any that diffuse identically."""
    problem, weights = system.problem, system.problem.quadrature.weights
    compartments = problem.model.compartments

    def mobility(k: int) -> float:
        return float(
            problem.comm.allreduce((weights * problem.diffusion(compartments[k]).at(t)).sum())
        )

    best = compartments[max(rows, key=mobility)]
    alike = best.species, best.diffusion
    return [k for k in rows if (compartments[k].species, compartments[k].diffusion) == alike]


def _most(*terms: Term) -> Term:
    return reduce(ufl.max_value, terms)


def _least(*terms: Term) -> Term:
    return reduce(ufl.min_value, terms)
