"""From a scenario's domain to a distributed mesh, numbered alike on any number of ranks."""

from femal import stack

stack.load()
