"""A scenario's fields, interventions and boundary values, sampled on a mesh."""

from femal import stack

stack.load()
