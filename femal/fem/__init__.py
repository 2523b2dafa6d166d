"""The weak form, and the operators that its two paths make of it."""

from femal import stack

stack.load()
