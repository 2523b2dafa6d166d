"""The domain, coefficients, weak form and operators."""

from femal import stack

stack.load()
