"""The best ratio that this host gives two ranks: equal work, and nothing to send.

Each core's speed varies from moment to moment, so ranks that meet every millisecond wait for one
another. The same work is timed with and without those meetings. Run it under `mpirun -n 2`.
"""

import time

import numpy as np
from mpi4py import MPI

COMM = MPI.COMM_WORLD
# As large as a rank's arrays in the benchmarks. A block takes about a millisecond.
BLOCKS = np.ones((10, 10, 40_000))


def seconds(meet: bool) -> float:
    COMM.Barrier()
    began = time.perf_counter()
    for block in [*BLOCKS] * 40:
        np.multiply(block, block, out=block)
        np.sqrt(block, out=block)
        if meet:
            COMM.Barrier()
    return float(np.mean(COMM.allgather(time.perf_counter() - began)))


if __name__ == "__main__":
    apart, together = np.sum([[seconds(False), seconds(True)] for _ in range(4)], axis=0)
    if COMM.rank == 0:
        print(2 * apart / together)
