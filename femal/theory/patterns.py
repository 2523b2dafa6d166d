"""Whether a uniform state is stable to waves as well, which is Turing's (1952) question."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import optimize

type Array = NDArray[np.float64]

# A rate below this share of the Jacobian's largest entry is the noise of its differences.
NOISE = 1e-7


def wave_growth(jacobian: Array, diffusion: Array, drift: Array, wavenumber: float) -> float:
    """Of a disturbance exp(ikx): the rightmost eigenvalue of J - k² D - ikW."""
    moved = np.diag(wavenumber**2 * diffusion + 1j * wavenumber * drift)
    return float(np.linalg.eigvals(jacobian - moved).real.max())


def patterns(jacobian: Array, diffusion: Array, drift: Array) -> dict[str, Any]:
    """The fastest `wave_growth`, and whether the state is stable to it.

    Its "wavelength" is None where no wave outgrows a uniform change.
    """
    size = np.abs(jacobian).max(initial=0.0)

    def growth(log: float) -> float:
        return wave_growth(jacobian, diffusion, drift, math.exp(log))

    rate, wavelength = growth(-math.inf), None
    # At these wavenumbers, each kind of movement is as fast as the reactions.
    natural = [*np.sqrt(size / diffusion[diffusion > 0]), *(size / np.abs(drift[drift != 0]))]
    if size and natural:
        logs = np.arange(math.log(min(natural)) - 7, math.log(max(natural)) + 4, 0.05)
        best = logs[np.argmax([growth(log) for log in logs])]
        found = optimize.minimize_scalar(
            lambda log: -growth(log), bounds=(best - 0.05, best + 0.05)
        )
        if -found.fun > rate + NOISE * size:
            rate, wavelength = float(-found.fun), 2 * math.pi * math.exp(-found.x)
    return {"stable": bool(rate <= NOISE * size), "growth_rate": rate, "wavelength": wavelength}
