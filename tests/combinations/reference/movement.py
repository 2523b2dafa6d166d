"""The matrices of diffusion and wind, from the weak form in docs/numerics.md."""

import numpy as np


def diffusion(space, conductance):
    rule = space.exact
    weight = rule.coefficient(conductance)
    return sum(rule.matrix(slope, weight, slope) for slope in rule.slopes).toarray()


def drift_along_edges(space, wind, spreading):
    """The tuned path: central, and upwinded where |w| h / 2 exceeds d."""
    along = space.x @ wind
    central = diffusion(space, np.ones(space.cells.shape)) * (along[:, None] - along) / 2
    matrix = central - np.maximum(np.abs(central) - np.abs(diffusion(space, spreading)), 0)
    return matrix - np.diag(matrix.sum(axis=1))


def drift_in_cells(space, wind, spreading):
    """The general path: Galerkin, with diffusion along the wind of at least |w| h / 2."""
    rule, speed = space.local, np.linalg.norm(wind)
    along = sum(w * slope for w, slope in zip(wind, rule.slopes, strict=True))
    spacing = space.h * np.sqrt(len(wind)) / space.degree
    added = np.maximum(speed * spacing / 2 - rule.coefficient(spreading), 0)
    matrix = rule.matrix(rule.values, 1.0, along) + rule.matrix(along, added / speed**2, along)
    return matrix.toarray()


def march(space, speed):
    """The extra term of the model that has one: ∫ speed ∂u/∂x φ dx."""
    rule = space.exact
    return rule.matrix(rule.values, rule.coefficient(speed), rule.slopes[0]).toarray()


def exchange(space, density):
    """∫ H y φ ds on the left and the right side, given H at the nodes."""
    matrix = np.zeros((len(space.x),) * 2)
    for nodes in map(space.side, ("left", "right")):
        matrix[np.ix_(nodes, nodes)] = space.side_mass(density[nodes])
    return matrix
