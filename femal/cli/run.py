from argparse import Namespace

from femal.cli.scenarios import scenario_of
from femal.simulation.commands import run


def main(options: Namespace) -> None:
    result = run(
        scenario_of(options),
        options.output,
        overwrite=options.overwrite,
        resume=options.resume,
        progress=not options.quiet,
        draws=options.draws,
        seed=options.seed,
    )
    work = result.record["solver"]
    print(
        f"Reached day {result.times[-1]:g} in {work['steps']} steps and {work['seconds']:.3g} s. "
        f"Open {options.output / 'fields.xdmf'} in ParaView."
    )
