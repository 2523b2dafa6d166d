"""Compiling UFL into loops over arrays, and caching what is compiled."""

from femal import stack

stack.load()
