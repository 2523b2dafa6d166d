"""Priors, likelihoods, and the posterior, by Laplace's approximation or by a Markov chain."""

from femal import stack

stack.load()
