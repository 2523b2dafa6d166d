"""Initial guesses for steady states and cycles, and the scales on which a state is measured."""

import numpy as np
from mpi4py import MPI

from femal.fem.problem import Problem
from femal.kernels.pointwise import Array

# A state counts as disease-free if its infection, relative to `scales`, is below this.
NONE = 1e-8


def scales(problem: Problem, values: Array) -> Array:
    """Return each compartment's scale, as a column. Collective.

    A share has a scale of 1. A count has the largest value of any count of its species, or 1e-3 if
    that is larger.
    """
    compartments = problem.model.compartments
    sizes = problem.comm.allreduce(np.abs(values).max(axis=1, initial=0.0), op=np.maximum)
    counted = np.array([not c.is_share for c in compartments])
    species = np.array([c.species for c in compartments])
    largest = [sizes[counted & (species == c.species)].max(initial=0.0) for c in compartments]
    return np.where(counted, np.maximum(largest, 1e-3), 1.0)[:, None]


def infection(problem: Problem, values: Array) -> Array:
    """Return each infected compartment's largest value, relative to its scale. Collective.

    Values are measured from the disease-free state. Nodes that a boundary fixes are left out.
    """
    infected = [c.infected for c in problem.model.compartments]
    amounts = np.abs(values - problem.uninfected()) / scales(problem, values)
    for row, c in enumerate(problem.model.compartments):
        amounts[row, problem.boundaries.fixed_nodes(c.species)] = 0
    return np.asarray(
        problem.comm.allreduce(amounts[infected].max(axis=1, initial=0.0), op=np.maximum)
    )


def saturated(problem: Problem, totals: Array) -> Array:
    """Return an initial guess with more infection than any endemic state has. Collective.

    About 95% of each species is infected. The guess is then scaled so that each of the conserved
    `totals` has its value at t = 0. If no scaling can do that, the initial state is returned.
    """
    compartments, healthy = problem.model.compartments, problem.uninfected()
    initial = problem.initial_values() if len(totals) else healthy
    if (totals < 0).any() or ((totals != 0).sum(axis=0) > 1).any():
        return initial  # the totals overlap or have negative weights, so scaling fails
    values = np.where(healthy == 0, initial * (totals != 0).any(axis=0)[:, None], healthy)
    for species in problem.masses:
        rows = [k for k, c in enumerate(compartments) if c.species == species and c.infected]
        others = [k for k, c in enumerate(compartments) if c.species == species and not c.infected]
        if not rows:
            continue
        everyone = np.minimum(compartments[rows[-1]].bounds[1], np.ones(values.shape[1]))
        if not compartments[rows[-1]].is_share:
            counted = values[[k for k in others if not compartments[k].is_share]].sum(axis=0)
            everyone = np.where(counted > 0, counted, everyone)
        # A built-in model's last stage is its infectious one. In another, each may be a strain.
        parts = np.full(len(rows), (0.95 if problem.scenario.model.custom else 0.05) / len(rows))
        parts[-1] += 0.95 - parts.sum()
        values[others] *= 0.05
        values[rows] = parts[:, None] * everyone
    for total in totals:
        have, want = total @ values, total @ initial
        if problem.comm.allreduce(((have == 0) & (want != 0)).any(), MPI.LOR):
            return initial
        values[total != 0] *= np.divide(want, have, out=np.zeros(len(have)), where=have != 0)
    return values
