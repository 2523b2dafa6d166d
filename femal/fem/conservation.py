"""The totals that reactions conserve, such as the people of a model in counts."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from types import SimpleNamespace as Names

import numpy as np
from mpi4py import MPI

from femal.coefficients.coefficient import Coefficient
from femal.coefficients.quadrature import Quadrature
from femal.kernels.pointwise import Array, Kernel
from femal.model.compartments import Model, Term

# A sum of rates counts as zero if it is below this fraction of the rates' size.
ROUNDING = 1e-11


def conserved_totals(
    model: Model,
    rates: Callable[[Names, Names], Sequence[Term]],
    parameters: Mapping[str, Coefficient],
    quadrature: Quadrature,
    times: Iterable[float],
) -> Array:
    """Return a row of weights for each sum of one species' compartments whose rates cancel.

    The rates are evaluated at random states at every point, with the coefficients of these `times`.
    The conserved totals span the left null space of that table of rates. Collective.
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
        # Tall-skinny QR (Demmel et al. 2012): the stacked R factors of all ranks have the null
        # space of the whole table. A Gram matrix would square its condition number.
        r_factors = comm.allgather(np.linalg.qr(own.T, mode="r") if own.size else own.T)
        _, sizes, vectors = np.linalg.svd(np.vstack(r_factors))
        for weights in _row_echelon(vectors[sizes <= ROUNDING * max(sizes[0], 1e-300)]):
            if comm.allreduce(np.abs(weights @ own).max(initial=0.0), MPI.MAX) <= ROUNDING:
                totals.append(np.zeros((1, count)))
                totals[-1][0, rows] = weights
    return comm.bcast(np.vstack(totals))


def _row_echelon(basis: Array) -> Array:
    """Return the basis in reduced row echelon form, where the weights are usually 0 and 1."""
    basis = basis.copy()
    for row in range(len(basis)):
        column = int((np.abs(basis[row:]).max(axis=0) > 1e-6).argmax())
        pivot = row + int(np.abs(basis[row:, column]).argmax())
        basis[[row, pivot]] = basis[[pivot, row]]
        basis[row] /= basis[row, column]
        others = np.arange(len(basis)) != row
        basis[others] -= np.outer(basis[others, column], basis[row])
    return np.where(np.abs(basis - np.rint(basis)) < 1e-9, np.rint(basis), basis)
