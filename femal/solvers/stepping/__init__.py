"""Implicit time steps: their schemes, their sizes and Newton's method within each."""
