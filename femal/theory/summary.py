"""Every closed form at once, as plain data."""

import math
from typing import Any

from femal.theory.linear import patterns
from femal.theory.speeds import spreading_front
from femal.theory.uniform import Equilibrium, RossMacdonald


def summary(model: RossMacdonald) -> dict[str, Any]:
    """Return the model's closed forms by name. An undefined one is None, and "reasons" says why."""
    imported, finite = model.p.importation_rate > 0, math.isfinite(model.r0)
    front = None if imported else spreading_front(model)
    no_front = (
        "importation infects every place at once"
        if imported
        else "R0 ≤ 1, so infection does not spread"
    )
    values = {
        "r0": (model.r0 if finite else None, "infinite: infections never end in one species"),
        "growth_rate": (model.growth_rate, ""),
        "critical_density": (
            model.critical_density if model.critical_density < math.inf else None,
            "no number of mosquitoes sustains infection",
        ),
        "disease_free": (
            _described(model, model.disease_free),
            "with importation there is always infection",
        ),
        "endemic": (_described(model, model.endemic), "R0 ≤ 1, so infection dies out"),
        "spreading_speed": (front and front.speed, no_front),
        "front_decay": (
            front and front.decay,
            "nothing diffuses, so the front has no edge" if front else no_front,
        ),
        "elasticities": (
            model.elasticities() if finite and model.r0 else None,
            "R0 is 0 or infinite",
        ),
    }
    if model.wind:
        upwind = front and spreading_front(model, upwind=True)
        values["spreading_speed_upwind"] = (upwind and upwind.speed, no_front)
    return {
        "model": model.kind,
        "compartments": list(model.model.names),
        **{key: value for key, (value, _) in values.items()},
        "reasons": {key: reason for key, (value, reason) in values.items() if value is None},
    }


def _described(model: RossMacdonald, equilibrium: Equilibrium | None) -> dict[str, Any] | None:
    if equilibrium is None:
        return None
    return {
        "humans": equilibrium.humans,
        "mosquitoes": equilibrium.mosquitoes,
        "stability": equilibrium.stability,
        "patterns": patterns(equilibrium.jacobian, model.diffusion, model.drift),
        "jacobian": equilibrium.jacobian.tolist(),
        "eigenvalues": equilibrium.eigenvalues.real.tolist(),
        "eigenvalues_imaginary": equilibrium.eigenvalues.imag.tolist(),
    }
