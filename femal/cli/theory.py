import json
import math
from argparse import Namespace
from typing import Any

from femal.cli.scenarios import scenario_of
from femal.errors import Warnings
from femal.output.saved import SavedRun
from femal.scenario.constants import uniform_model, uniform_own_model
from femal.theory.own_models import own_summary
from femal.theory.summary import summary

_UNITS = {
    "growth_rate": "/day",
    "spreading_speed": "km/day",
    "spreading_speed_upwind": "km/day",
    "front_decay": "/km",
    "critical_density": "mosquitoes per human",
}


def main(options: Namespace) -> None:
    scenario = scenario_of(options)
    fitted: dict[str, Any] = {}
    if options.fitted:  # an unknown field has no row here, so it is refused as not constant
        table = SavedRun(options.fitted).table("unknowns")
        means = dict(zip(table["name"].tolist(), table["mean"].tolist(), strict=True))
        fitted = {name: means.get(name) for name in scenario.unknowns}
    if scenario.model.custom:
        facts = own_summary(uniform_own_model(scenario, Warnings(), fitted))
    else:
        facts = summary(uniform_model(scenario, Warnings(), fitted))
    if options.json:
        print(json.dumps(facts, indent=2, allow_nan=False))
        return
    reasons = facts.pop("reasons")
    for key, value in facts.items():
        if value is None:
            text = f"none ({reasons[key]})"
        elif key == "elasticities":
            text = "".join(
                f"\n  {name:<22} {number:+.4g}" for name, number in value.items() if number
            )
        elif key == "equilibria":
            text = "".join(f"\n  {_in_words(state)}" for state in value)
        elif isinstance(value, dict):
            text = _in_words(value)
        elif isinstance(value, float):
            text = f"{value:.6g} {_UNITS.get(key, '')}"
        else:
            text = ", ".join(value) if isinstance(value, list) else value
        print(f"{key:<24} {text}".rstrip())


def _in_words(state: dict[str, Any]) -> str:
    values = ", ".join(f"{name} {v:.6g}" for name, v in state.items() if isinstance(v, float))
    rate, frequency = ([*state[key], 0.0][0] for key in ("eigenvalues", "eigenvalues_imaginary"))
    imaginary = f" ± {abs(frequency):.6g}i" if frequency else ""
    words, waves = f"leading eigenvalue {rate:.6g}{imaginary} /day", state["patterns"]
    if state["stability"] == "unstable":
        return f"{values}; unstable, {words}"
    if waves["stable"]:
        return f"{values}; {state['stability']}, {words}; no pattern grows"
    return (
        f"{values}; unstable to patterns, which grow by {waves['growth_rate']:.6g} /day at a "
        f"wavelength of {waves['wavelength'] or math.inf:.4g} km; {state['stability']} to uniform "
        f"changes, {words}"
    )
