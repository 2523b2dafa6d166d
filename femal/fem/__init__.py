"""The weak form, and its finite-element discretisation on the tuned and the general path."""

from femal import stack

stack.load()
