"""Linear analysis of a uniform state: its Jacobian, the growth of waves, and a front's speed.

Near a uniform state, a disturbance y obeys y_t = D y_xx - W y_x + J y. Here J is the Jacobian of
the reactions, and the diagonal matrices D and W hold each compartment's diffusion and wind speed.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

type Array = NDArray[np.float64]

# A rate below this share of the Jacobian's largest entry is within its finite-difference error.
NOISE = 1e-7


def jacobian_of(rates: Callable[[Any], Any], state: Array, analytic: bool) -> Array:
    """Return the Jacobian of `rates` at a state.

    Rates that are `analytic` are differentiated by a complex step (Squire and Trapp 1998), which is
    exact to rounding. A user's rates may hold `abs` or a condition, so they take forward
    differences with one step of Richardson extrapolation. Those never step below a state's lower
    bounds. An entry is NaN if the differences at the two step sizes disagree.
    """
    if analytic:
        step = 2.0**-100
        return np.asarray(rates(state[:, None] + 1j * step * np.eye(len(state))).imag / step)
    columns, here = [], rates(state)
    for value, unit in zip(state, np.eye(len(state)), strict=True):
        step = 1e-6 * max(abs(value), 1e-2)
        near, far = ((rates(state + n * step * unit) - here) / (n * step) for n in (1, 2))
        rough = np.abs(near - far) > 0.05 * np.abs(near) + 1e-3
        columns.append(np.where(rough, np.nan, 2 * near - far))
    return np.array(columns).T


def spectral_abscissa(matrix: NDArray[Any]) -> float:
    """Return the largest real part of an eigenvalue, which is the growth rate of y' = matrix y."""
    return float(np.linalg.eigvals(matrix).real.max())


def wave_growth(jacobian: Array, diffusion: Array, drift: Array, wavenumber: float) -> float:
    """The dispersion relation: exp(ikx) grows at the spectral abscissa of J - k² D - ikW."""
    return spectral_abscissa(
        jacobian - np.diag(wavenumber**2 * diffusion + 1j * wavenumber * drift)
    )


def patterns(jacobian: Array, diffusion: Array, drift: Array) -> dict[str, Any]:
    """Return the fastest `wave_growth` over all wavenumbers, to test for Turing instability.

    The keys are "stable", "growth_rate" and "wavelength". The wavelength is None if no wave
    outgrows a uniform disturbance. See Turing (1952).
    """
    size = np.abs(jacobian).max(initial=0.0)
    rate, wavelength = wave_growth(jacobian, diffusion, drift, 0.0), None
    # At these wavenumbers, a compartment's diffusion or advection is as fast as the reactions.
    natural = [*np.sqrt(size / diffusion[diffusion > 0]), *(size / np.abs(drift[drift != 0]))]
    if size and natural:
        logs = np.arange(math.log(min(natural)) - 7, math.log(max(natural)) + 4, 0.05)
        decay, log = _minimum(lambda k: -wave_growth(jacobian, diffusion, drift, math.exp(k)), logs)
        if -decay > rate + NOISE * size:
            rate, wavelength = -decay, 2 * math.pi * math.exp(-log)
    return {"stable": bool(rate <= NOISE * size), "growth_rate": rate, "wavelength": wavelength}


def edge_speed(
    jacobian: Array, diffusion: Array, drift: Array, decay: float, spacing: float = 0.0
) -> float:
    """Return the speed c(ξ) = λ(J + ξ² D + ξ W) / ξ of a leading edge exp(-ξ x).

    Here ξ is the `decay`, and λ is the spectral abscissa. On nodes `spacing` h apart, the second
    difference puts (2 sinh(ξh / 2) / h)² in place of ξ².
    """
    curvature = (2 * math.sinh(decay * spacing / 2) / spacing) ** 2 if spacing else decay**2
    return spectral_abscissa(jacobian + np.diag(curvature * diffusion + decay * drift)) / decay


def pulled_front(
    jacobian: Array, diffusion: Array, drift: Array, spacing: float = 0.0
) -> tuple[float, float | None]:
    """Return the linear spreading speed c* = min c(ξ), and the ξ that gives it (van Saarloos 2003).

    That ξ is None where the minimum lies at infinity, as it may if nothing diffuses. Infection
    must grow under the `jacobian`.
    """
    growth = max(spectral_abscissa(jacobian), 1e-300)
    reach = math.sqrt(diffusion.max() / growth) + np.abs(drift).max() / growth
    if reach == 0:
        return 0.0, None
    # On a grid, the minimising ξ is at most a modest multiple of 1 / h. Far larger ones overflow.
    steepest = min(math.exp(20) / reach, 200 / spacing if spacing else math.inf)
    logs = np.linspace(-6 - math.log(reach + spacing), math.log(steepest), 53)
    speed, log = _minimum(
        lambda log: edge_speed(jacobian, diffusion, drift, math.exp(log), spacing), logs
    )
    return speed, None if log > logs[-2] else math.exp(log)


def _minimum(function: Callable[[float], float], grid: Array) -> tuple[float, float]:
    """Return the function's least value within the grid's range, and the argument that gives it.

    The best point of the even `grid` is refined by comparing its neighbours at ever halved steps.
    SciPy's minimisers would do, but loading them would add a tenth of a second to every run.
    """
    best, step = min((function(x), x) for x in grid.tolist()), grid[1] - grid[0]
    while (step := step / 2) > 1e-8:
        beside = (x for x in (best[1] - step, best[1] + step) if grid[0] <= x <= grid[-1])
        best = min(best, *((function(x), x) for x in beside))
    return float(best[0]), float(best[1])
