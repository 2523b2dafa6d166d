"""How transmission depends on air temperature T in °C, after Mordecai et al. (2013)."""

from typing import Any

import numpy as np

# Where the fitted survival reaches 0 the death rate would be infinite.
LEAST_SURVIVAL = 0.01
# No air is warmer than this in °C, or colder in Kelvin.
HOTTEST = 150.0


def biting_rate(temperature: Any) -> Any:
    """a = 0.000203 T (T - 11.7) √(42.3 - T) bites a day, and 0 outside that range."""
    return _briere(temperature, 0.000203, 11.7, 42.3)


def survival(temperature: Any) -> Any:
    """A mosquito's chance of surviving a day: -0.000828 T² + 0.0367 T + 0.522, or 0."""
    return np.maximum(-0.000828 * temperature**2 + 0.0367 * temperature + 0.522, 0.0)


def death_rate(temperature: Any) -> Any:
    """μ = -ln(survival) per day, with the survival at least `LEAST_SURVIVAL`."""
    return -np.log(np.maximum(survival(temperature), LEAST_SURVIVAL))


def development_rate(temperature: Any) -> Any:
    """The parasite's, in the mosquito: 0.000111 T (T - 14.7) √(34.4 - T) per day, or 0."""
    return _briere(temperature, 0.000111, 14.7, 34.4)


def latency(temperature: Any) -> Any:
    """Days until an infected mosquito is infectious; infinite where the parasite cannot develop."""
    with np.errstate(divide="ignore"):
        return np.divide(1.0, development_rate(temperature))


def _briere(temperature: Any, scale: float, coldest: float, hottest: float) -> Any:
    within = np.clip(temperature, coldest, hottest)
    return scale * within * (within - coldest) * np.sqrt(hottest - within)
