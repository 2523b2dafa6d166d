"""Derivatives of a solution by its unknowns, by the tangent linear and the adjoint method.

Perturbations come in blocks, so that many directions share a solve. A block of states has the shape
(compartments, directions, nodes). A block of one field has the shape (directions, points), or
(directions, 1) if the field is uniform.
"""

from femal import stack

stack.load()
