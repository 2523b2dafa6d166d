"""`femal fit`: the search, the draws from its posterior, and the tables that it writes."""

from femal import stack

stack.load()
