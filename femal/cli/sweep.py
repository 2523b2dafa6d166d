import sys
from argparse import Namespace
from functools import partial

from femal import stack
from femal.cli.scenarios import loader
from femal.errors import FemalError, InputError, Warnings
from femal.output.folder import refuse_overwriting_inputs
from femal.parallel import on_root
from femal.report.curves import draw_sweep
from femal.studies.sweep import TABLE, Row, Sweep, listed_cases, product

PICTURE = "sweep.png"


def main(options: Namespace) -> None:
    if not (options.vary or options.cases):
        raise InputError("give --vary KEY=A,B,C or --cases FILE")
    if options.at is not None and not options.r0:
        raise InputError("goes with --r0", "--at")
    written = [options.output / TABLE, options.output / PICTURE]
    refuse_overwriting_inputs({"--cases": options.cases} if options.cases else {}, written)
    listed = listed_cases(options.cases) if options.cases else [{}]
    combinations = product(options.vary)
    cases = [row | varied for row in listed for varied in combinations]

    def show_progress(index: int, row: Row) -> None:
        print(f"case {index + 1} of {len(cases)}: {row['status']}", file=sys.stderr, flush=True)

    comm = stack.world()
    load = partial(loader(options), options.scenario)
    sweep = Sweep(load, options.output, options.r0, options.at, options.overwrite)
    rows = sweep.run(cases, comm, show_progress)
    keys = list(dict.fromkeys(key for case in cases for key in case))
    on_root(comm, lambda: draw_sweep(rows, keys, options.output / PICTURE))
    warn = Warnings(comm.rank)
    for warning in (warning for row in rows for warning in row.get("warnings", ())):
        warn(*warning)
    print(options.output / TABLE)
    if left := [row for row in rows if row["status"] != "finished"]:
        raise FemalError(
            f"{len(left)} of {len(rows)} cases did not finish; the first: "
            f"{left[0].get('error', 'interrupted')}"
        )
