"""Priors, likelihoods, and the posterior of the unknowns by Laplace's approximation."""

from femal import stack

stack.load()
