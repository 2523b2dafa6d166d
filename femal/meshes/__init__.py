"""Building a scenario's distributed mesh, with the same numbering on any number of ranks."""

from femal import stack

stack.load()
