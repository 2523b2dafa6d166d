"""Commands that build on solves: sweeps, fronts, gradients, fits, plans and checks of accuracy."""
