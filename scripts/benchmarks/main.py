"""Prints each benchmark's table in Markdown."""

import argparse
from functools import partial

import peers
import ranks
import release
import reports
import scaling
import tables
from cases import CASES
from measuring import WORK

PARTS = {case.name: partial(peers.compare, case) for case in CASES} | {
    "release": release.beside_release,
    "ranks": ranks.times,
    "iterations": ranks.iterations,
    "scaling": scaling.scaling,
    "analyses": scaling.analyses,
    "errors": peers.error_against_time,
    "reports": reports.sizes,
    "tables": tables.million_rows,
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
chosen = parser.parse_args().parts or list(PARTS)
if unknown := set(chosen) - PARTS.keys():
    parser.error(f"unknown: {', '.join(unknown)}")
WORK.mkdir(parents=True, exist_ok=True)
for part in chosen:
    PARTS[part]()
