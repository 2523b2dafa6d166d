"""How transmission depends on air temperature T in °C, after Mordecai et al. (2013)."""

from typing import Any

import numpy as np

# This floor on the daily survival keeps the death rate finite where the fitted curve reaches 0.
LEAST_SURVIVAL = 0.01
# A temperature above this is probably in Kelvin: no air is so hot in °C, or so cold in Kelvin.
HOTTEST = 150.0


def biting_rate(temperature: Any) -> Any:
    """Return a = 0.000203 T (T - 11.7) √(42.3 - T) bites a day, or 0 outside 11.7 to 42.3 °C."""
    return _briere(temperature, 0.000203, 11.7, 42.3)


def survival(temperature: Any) -> Any:
    """A mosquito's chance of surviving a day: -0.000828 T² + 0.0367 T + 0.522, or 0."""
    return np.maximum(-0.000828 * temperature**2 + 0.0367 * temperature + 0.522, 0.0)


def death_rate(temperature: Any) -> Any:
    """μ = -ln(survival) per day, with the survival at least `LEAST_SURVIVAL`."""
    return -np.log(np.maximum(survival(temperature), LEAST_SURVIVAL))


def development_rate(temperature: Any) -> Any:
    """Return the parasite's rate of development in the mosquito, per day.

    It is 0.000111 T (T - 14.7) √(34.4 - T), or 0 outside 14.7 to 34.4 °C.
    """
    return _briere(temperature, 0.000111, 14.7, 34.4)


def latency(temperature: Any) -> Any:
    """Days until an infected mosquito is infectious; infinite where the parasite cannot develop."""
    with np.errstate(divide="ignore"):
        return np.divide(1.0, development_rate(temperature))


def _briere(temperature: Any, scale: float, coldest: float, hottest: float) -> Any:
    """Return scale T (T - coldest) √(hottest - T), or 0 outside that range (Brière et al. 1999)."""
    within = np.clip(temperature, coldest, hottest)
    return scale * within * (within - coldest) * np.sqrt(hottest - within)
