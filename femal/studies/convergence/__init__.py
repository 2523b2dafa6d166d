"""The error that a run's cells and time steps make, found by repeating it more finely."""
