"""Derivatives of a solution by its unknowns, forwards (push) and by adjoints (pull).

Changes come in blocks, so that many directions share a solve. A block of states has the shape
(compartments, directions, nodes), and one of a field (directions, points), or (directions, 1).
"""

from femal import stack

stack.load()
