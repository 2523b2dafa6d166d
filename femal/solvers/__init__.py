"""Time stepping, steady states and eigenproblems."""

from femal import stack

stack.load()
