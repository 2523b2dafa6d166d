from argparse import Namespace

from femal import stack
from femal.cli.scenarios import scenario_of
from femal.simulation.meshing import save_mesh


def main(options: Namespace) -> None:
    scenario = scenario_of(options)
    vertices, cells = save_mesh(scenario, options.output, options.overwrite, stack.world())
    print(
        f"Wrote {options.output}: {vertices} vertices and {cells} cells. Keep "
        f"{options.output.name}.json beside it."
    )
