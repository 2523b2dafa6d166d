"""The totals that reactions conserve, such as the people of a model in counts."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from types import SimpleNamespace as Names

import numpy as np
from mpi4py import MPI

from femal.coefficients.coefficient import Coefficient
from femal.coefficients.quadrature import Quadrature
from femal.kernels.pointwise import Array, Kernel
from femal.model.compartments import Model, Term

# A sum of rates vanishes if it is under this share of their sizes.
ROUNDING = 1e-11


def conserved_totals(
    model: Model,
    rates: Callable[[Names, Names], Sequence[Term]],
    parameters: Mapping[str, Coefficient],
    quadrature: Quadrature,
    times: Iterable[float],
) -> Array:
    """A row of weights for each sum of one species' compartments whose rates cancel. Collective.

    It tries random states at every point, with the coefficients of these times.
    """
    comm, count = quadrature.comm, len(model.names)
    kernel = Kernel.of(
        lambda *inputs: rates(
            Names(**dict(zip(model.names, inputs[:count], strict=True))),
            Names(**dict(zip(parameters, inputs[count:], strict=True))),
        ),
        count + len(parameters),
    )
    random, times = np.random.default_rng(comm.rank), list(times)
    repeats = -(-20 * count // (len(times) * comm.allreduce(quadrature.size)))
    samples = np.empty((repeats * len(times), count, quadrature.size))
    for sample, t in zip(samples, times * repeats, strict=True):
        state = 10 ** random.uniform(-2, 1, quadrature.size) * random.uniform(0.1, 1, sample.shape)
        kernel([*state, *(field.at(t) for field in parameters.values())], sample)
    table = np.nan_to_num(samples.transpose(1, 0, 2).reshape(count, -1), posinf=0, neginf=0)
    totals = [np.zeros((0, count))]
    for species in dict.fromkeys(c.species for c in model.compartments):
        rows = [k for k, c in enumerate(model.compartments) if c.species == species]
        own = table[rows] / (np.abs(table[rows]).max(axis=0) + 1e-300)
        # The triangles of all ranks have the null space of the whole table, without squaring it.
        triangles = comm.allgather(np.linalg.qr(own.T, mode="r") if own.size else own.T)
        _, sizes, vectors = np.linalg.svd(np.vstack(triangles))
        for weights in _reduced(vectors[sizes <= ROUNDING * max(sizes[0], 1e-300)]):
            if comm.allreduce(np.abs(weights @ own).max(initial=0.0), MPI.MAX) <= ROUNDING:
                totals.append(np.zeros((1, count)))
                totals[-1][0, rows] = weights
    return comm.bcast(np.vstack(totals))


def _reduced(basis: Array) -> Array:
    """In reduced row echelon form, where the weights are usually 0 and 1."""
    basis = basis.copy()
    for row in range(len(basis)):
        column = int((np.abs(basis[row:]).max(axis=0) > 1e-6).argmax())
        pivot = row + int(np.abs(basis[row:, column]).argmax())
        basis[[row, pivot]] = basis[[pivot, row]]
        basis[row] /= basis[row, column]
        others = np.arange(len(basis)) != row
        basis[others] -= np.outer(basis[others, column], basis[row])
    return np.where(np.abs(basis - np.rint(basis)) < 1e-9, np.rint(basis), basis)
