import json
from argparse import Namespace

from femal.scenario.reader import load
from femal.simulation.equilibrium import steady


def main(options: Namespace) -> None:
    result = steady(
        load(options.scenario, options.set),
        options.output,
        at=options.at,
        overwrite=options.overwrite,
    )
    found = result.findings | {
        name: column[-1] for name, column in result.summary.items() if name.endswith("_mean")
    }
    if options.json:
        print(json.dumps(found, indent=2))
        return
    state = ("endemic " if found.pop("endemic") else "disease-free ") + (
        "cycle" if found.pop("period") else "state"
    )
    print(f"The {state} is {'stable' if found.pop('stable') else 'not stable'}.")
    for name, value in found.items():
        print(f"{name:<24} {f'{value:.6g}' if isinstance(value, float) else value}")
