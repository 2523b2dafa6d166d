"""Compares femal with an independent solver: on every pair of features, then on random cases."""

import argparse
import sys
import time

from combinations import cases, design, runner


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser("scripts/combinations", description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="of the design and its numbers (0)")
    parser.add_argument("--cases", type=int, default=250, metavar="N", help="in all (250)")
    parser.add_argument("--only", type=int, nargs="+", metavar="NUMBER", help="run these cases")
    parser.add_argument(
        "--patience",
        type=float,
        default=runner.PATIENCE,
        metavar="SECONDS",
        help="after which a case has hung (%(default)s)",
    )
    given = parser.parse_args()
    if given.cases < 1 or min(given.only or [0]) < 0:
        parser.error("there must be at least one case, and their numbers start at 0")
    return given


def main() -> int:
    given, started = arguments(), time.monotonic()
    chosen = [cases.make(given.seed, n) for n in dict.fromkeys(given.only or range(given.cases))]
    covering = len(design.covering(given.seed))
    print(f"With seed {given.seed}, cases 0 to {covering - 1} cover every pair.", flush=True)
    done = []
    for part in ([c for c in chosen if (c.number < covering) == first] for first in (True, False)):
        for outcome in runner.outcomes(part, given.patience):
            done.append(outcome)
            verdict, seconds = "ok" if outcome.passed else "FAILED", outcome.found.get("seconds", 0)
            print(f"{outcome.case.number:4} {verdict:6} {seconds:5.1f} s  {outcome}", flush=True)
            if given.only:
                print(f"     {outcome.case}")
                for name, error in outcome.errors.items():
                    print(f"     {name:24}{error:.1e}")
    failed = [outcome for outcome in done if not outcome.passed]
    for outcome in failed:
        print(f"\nCase {outcome.case.number}: {outcome.report()}")
    print(f"\n{len(failed)} of {len(done)} cases failed, in {time.monotonic() - started:.0f} s.")
    worst = max(done, key=lambda outcome: outcome.share)
    if worst.errors:
        print(
            f"The worst error is {worst.share:.0%} of its limit: case {worst.case.number}, {worst}."
        )
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
