from argparse import Namespace

from femal.scenario.reader import load
from femal.simulation.running import run


def main(options: Namespace) -> None:
    result = run(
        load(options.scenario, options.set),
        options.output,
        overwrite=options.overwrite,
        resume=options.resume,
        progress=not options.quiet,
    )
    work = result.record["solver"]
    print(
        f"Reached day {result.times[-1]:g} in {work['steps']} steps and {work['seconds']:.3g} s. "
        f"Open {options.output / 'fields.xdmf'} in ParaView."
    )
