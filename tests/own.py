"""Small models of one's own, as a scenario's text would give them."""

import math

import femal

COUNT = {"bounds": [0, math.inf]}
HEALTHY = {"infected": False}
# 0.08 (1 + 5 u)(1 - u) = 0.1, so a stable state lies above an unstable one though R0 = 0.8.
BACKWARD = {
    "humans": {
        "transmission": "b * humans * (1 + 5 * humans) * (1 - humans)",
        "reactions": "-0.1 * humans",
    }
}
UPPER, LOWER = (4 + 11**0.5) / 10, (4 - 11**0.5) / 10


def sis(total=100.0):
    """In counts, after Allen, Bolker, Lou and Nevai. R0 is b / 0.1."""
    return {
        "S": COUNT | HEALTHY | {"disease_free": total, "reactions": "0.1*I - b*S*I/(S + I)"},
        "I": COUNT | {"transmission": "b * S * I / (S + I)", "reactions": "-0.1 * I"},
    }


def scenario(compartments, b=0.3, *, cells=4, degree=1, end=100, period=None, **settings):
    """On a line of 10 km. Compartments diffuse at 1 km²/day, and `b` is a parameter."""
    return femal.Scenario(
        settings.pop("domain", None) or femal.Interval([0, 10], cells),
        femal.Time(end, period=period),
        model=femal.ModelOptions(
            "custom",
            degree=degree,
            compartments={name: {"diffusion": 1} | keys for name, keys in compartments.items()},
            parameters={"b": 0.0},
        ),
        parameters={"b": b, **settings.pop("parameters", {})},
        **settings,
    )
