import json
import sys
from argparse import Namespace

from femal import stack
from femal.output.folder import held
from femal.parallel import on_root, on_root_throughout
from femal.report.verification import table, write_verification
from femal.studies.verification import verify


def main(options: Namespace) -> int:
    comm = stack.world()
    with on_root_throughout(comm, held(options.output)):
        groups = verify(
            comm, options.only, lambda name: print(f"verifying {name}", file=sys.stderr, flush=True)
        )
        outcome = on_root(comm, lambda: write_verification(groups, options.output))
    if options.json:
        print(json.dumps(outcome, indent=2))
    else:
        passed = sum(row["verdict"] == "pass" for row in outcome["rows"])
        print(
            f"{table(groups)}\n\n{passed} of {len(outcome['rows'])} rows pass. The figures are in "
            f"{options.output}."
        )
    return 0 if outcome["passed"] else 1
