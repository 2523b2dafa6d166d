import json
from argparse import Namespace

from femal.cli.scenarios import scenario_of
from femal.simulation.commands import r0


def main(options: Namespace) -> None:
    result = r0(
        scenario_of(options),
        options.output,
        at=options.at,
        overwrite=options.overwrite,
        progress=not options.quiet,
        draws=options.draws,
        seed=options.seed,
    )
    found = result.findings
    if options.json:
        print(json.dumps(found, indent=2))
        return
    growth = (
        "none: treatment clears every infection"
        if found["growth_rate"] is None
        else f"{found['growth_rate']:.5g} /day"
    )
    interval = f" ({found['r0_lower']:.4g} to {found['r0_upper']:.4g})" if options.draws else ""
    print(
        f"R0           {found['r0']:.5g}{interval}",
        f"growth rate  {growth}",
        f"method       {found['method']}",
        sep="\n",
    )
    print(
        "The local R0, the principal mode and the sensitivity are in "
        f"{options.output / 'fields.xdmf'}."
    )
