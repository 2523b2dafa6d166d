import json
from argparse import Namespace

from femal.errors import Warnings
from femal.scenario.constants import uniform_model
from femal.scenario.reader import from_document, load
from femal.theory.summary import summary

_UNITS = {
    "growth_rate": "/day",
    "spreading_speed": "km/day",
    "spreading_speed_upwind": "km/day",
    "front_decay": "/km",
    "critical_density": "mosquitoes per human",
}


def main(options: Namespace) -> None:
    if options.scenario:
        scenario = load(options.scenario, options.set)
    else:
        scenario = from_document(
            {"domain": {"interval": [0, 1]}, "time": {"end": 1}}, options.set, None
        )
    facts = summary(uniform_model(scenario, Warnings()))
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
        elif isinstance(value, dict):
            text = (
                f"humans {value['humans']:.6g}, mosquitoes {value['mosquitoes']:.6g}; "
                f"{value['stability']}, leading eigenvalue {value['eigenvalues'][0]:.6g} /day"
            )
        elif isinstance(value, float):
            text = f"{value:.6g} {_UNITS.get(key, '')}"
        else:
            text = ", ".join(value) if isinstance(value, list) else value
        print(f"{key:<24} {text}".rstrip())
