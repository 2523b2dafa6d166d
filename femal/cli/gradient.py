import json
from argparse import Namespace

from femal.cli.scenarios import scenario_of
from femal.studies.gradients import gradient


def main(options: Namespace) -> None:
    result = gradient(
        scenario_of(options),
        options.of,
        options.output,
        steady=options.steady,
        at=options.at,
        overwrite=options.overwrite,
        progress=not options.quiet,
    )
    found = result.findings
    if options.json:
        print(json.dumps(found, indent=2))
        return
    print(f"{options.of:<24} {found['value']:.6g}  ({found['method']})")
    for name, slope in found["gradient"].items():
        raised = ", if raised everywhere" * (name in result.functions)
        print(f"  by {name:<19} {slope:+.6g}{raised}")
    if result.functions:
        where = options.output / "fields.xdmf" if options.output else "the folder that -o names"
        print(f"The gradient by each field is a map in {where}.")
