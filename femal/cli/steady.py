import json
import math
from argparse import Namespace

from femal.cli.scenarios import scenario_of
from femal.simulation.commands import steady


def main(options: Namespace) -> None:
    result = steady(
        scenario_of(options),
        options.output,
        at=options.at,
        from_initial=options.from_initial,
        overwrite=options.overwrite,
        progress=not options.quiet,
        draws=options.draws,
        seed=options.seed,
    )
    found = result.findings | {
        name: column[-1]
        for name, column in result.summary.items()
        if name.endswith(("_mean", "_mean_lower", "_mean_upper"))
    }
    if options.json:
        print(json.dumps(found, indent=2))
        return
    state = ("endemic " if found.pop("endemic") else "disease-free ") + (
        "cycle" if found.pop("period") else "state"
    )
    print(f"The {state} is {'stable' if found.pop('stable') else 'not stable'}.")
    if frequency := found.pop("frequency"):
        found["frequency"] = (
            f"{frequency:.6g} radians a day: a swing every {2 * math.pi / frequency:.4g} days"
        )
    for name, value in found.items():
        print(f"{name:<24} {f'{value:.6g}' if isinstance(value, float) else value}")
