"""Wires a scenario, the solvers and the outputs together."""

from femal import stack

stack.load()

from femal.simulation.checking import check
from femal.simulation.result import Result
from femal.simulation.running import run

__all__ = ["Result", "check", "run"]
