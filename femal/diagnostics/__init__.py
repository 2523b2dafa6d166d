"""Totals and point values of a state, and the warnings that an answer may mislead."""

from femal import stack

stack.load()
