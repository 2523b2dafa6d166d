"""Wires a scenario, the solvers and the outputs together."""

from femal import stack

stack.load()
