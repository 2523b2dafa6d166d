"""Many loads at once, beside NumPy's dense solve."""

import pytest
from support import python, write

SOLVES = """
import sys
from types import SimpleNamespace
import numpy as np
from femal import stack
comm = stack.world()
from petsc4py import PETSc
from femal.derivatives import block_solver
from femal.solvers.options import Options

block_solver.MOST_REPEATED = int(sys.argv[1])
first, last = [0, 3, 3, 7][comm.rank : comm.rank + 2]  # one rank has no nodes
mine, sizes = slice(2 * first, 2 * last), (2 * (last - first), 14)
solver = block_solver.BlockSolver(SimpleNamespace(comm=comm, sizes=sizes), Options({}))
matrix = PETSc.Mat().createAIJ((sizes, sizes), nnz=(14, 14), comm=comm)
random = np.random.default_rng(0)
for width in (8, 2, 11):
    dense, loads = random.random((14, 14)) + 5 * np.eye(14), random.random((14, width))
    matrix.setValues(range(mine.start, mine.stop), range(14), dense[mine])
    matrix.assemble()
    solver.use(matrix)
    given, exact = (
        a[mine].reshape(2, last - first, width).transpose(0, 2, 1)
        for a in (loads, np.linalg.solve(dense, loads))
    )
    np.testing.assert_allclose(solver.solve(given), exact, atol=1e-12)
"""


@pytest.mark.parametrize("most_repeated", [0, 100])
def test_each_new_matrix_is_factorised_whether_or_not_the_ranks_share_it(tmp_path, most_repeated):
    python(write(tmp_path, SOLVES, "solves.py"), most_repeated, ranks=3)
