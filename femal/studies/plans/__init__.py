"""`femal optimise`. A plan is an array of coverages, by costed intervention and by region."""

from femal import stack

stack.load()
