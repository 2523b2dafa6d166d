"""How accurately femal is asked to solve, and how far it may therefore be from the reference.

Both use the same elements on the same mesh, so the error of the mesh cancels. That of the steps and
of the iterations is left. The reference's own is under a tenth of each limit.
"""

import numpy as np
from combinations.design import takes_steps

# PETSc judges a step of Crank-Nicolson as if it were of first order, which overstates its error.
TOLERANCES = {"bdf": 1e-5, "esdirk": 1e-5, "crank-nicolson": 1e-4, "backward-euler": 2e-5}
STEPS = {"bdf": 0.1, "esdirk": 0.25, "crank-nicolson": 0.05, "backward-euler": 0.025}  # days

# Eigenvalues and their modes are sought to 1e-4.
FROZEN = 2e-4
# Errors die away within some 100 steps, each of which may add 1e-5. A fixed step h at a rate of
# λ = 0.3 a day errs by (λ h)² / 3 = 3e-4 or less. The search for a seasonal R0 stops at 4e-4.
HIGHER_ORDER = 1e-3
# Backward Euler errs by λ h / 2 = 4e-3 for each factor of e, or by √(tolerance / 2) = 3e-3.
FIRST_ORDER = 5e-3
# A growth rate is a difference of rates of this size, and may itself be near 0.
RATE = 0.1


def limit(case):
    if not takes_steps(case.choice):
        return FROZEN
    return FIRST_ORDER if case.scheme == "backward-euler" else HIGHER_ORDER


def errors(found, expected):
    """The largest error of each expected quantity, as a share of its largest value."""
    shares = {}
    for name, values in expected.items():
        values, given = np.asarray(values, float), np.asarray(found.get(name), float)
        scale = {"growth_rate": RATE, "elasticity": 1.0}.get(name) or np.abs(values).max() or 1.0
        error = np.abs(given - values).max() if given.shape == values.shape else np.inf
        shares[name] = float(np.inf if np.isnan(error) else error / scale)
    return shares
