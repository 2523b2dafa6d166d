"""Times `femal check` on few and on many districts, with a table of each by 36 months.

The time should grow no faster than the districts: 4,000 in under a minute, and in at most 12 times
the time of 400.
"""

import argparse
import json
import math
import subprocess
import sys
import tempfile
import time
from pathlib import Path

SIDE, MONTHS = 0.1, 36  # a district is this many degrees across
SCENARIO = """\
time.end = 1000
domain = { outline = "districts.geojson", regions = "name", resolution = 6 }
"""
TABLE = """
[parameters.mosquitoes_per_human]
table = "table.csv"
key = "district"
column = "mosquitoes"
time = "date"
"""
CAMPAIGN = """
[[intervention]]
start = {start}
regions = ["District {k}"]
coverage = 0.8
multiply.biting_rate = 0.5
"""


def corner(i: float, j: float) -> list[float]:
    """Of a bent grid, so that no border is straight."""
    bend = 0.1 * math.sin(2.3 * i + 1.7 * j), 0.1 * math.cos(1.3 * i - 2.9 * j)
    return [round(30 + SIDE * (i + bend[0]), 6), round(-8 + SIDE * (j + bend[1]), 6)]


def write_case(folder: Path, count: int, table: bool, campaigns: bool) -> Path:
    across, features, probes = math.ceil(math.sqrt(count)), [], []
    ring = [(0, 0), (0.5, 0), (1, 0), (1, 0.5), (1, 1), (0.5, 1), (0, 1), (0, 0.5), (0, 0)]
    for k in range(count):
        j, i = divmod(k, across)
        shape = {"type": "Polygon", "coordinates": [[corner(i + a, j + b) for a, b in ring]]}
        about = {"name": f"District {k}", "province": f"Province {j}"}
        features.append({"type": "Feature", "properties": about, "geometry": shape})
        lon, lat = corner(i + 0.5, j + 0.5)
        probes.append(f"p{k} = {{ lon = {lon}, lat = {lat} }}\n")
    outline = {"type": "FeatureCollection", "features": features}
    (folder / "districts.geojson").write_text(json.dumps(outline))
    rows = (
        f"DISTRICT {k},{2020 + m // 12}-{m % 12 + 1:02},{2 + math.sin(k + m):.3f}\n"
        for k in range(count)
        for m in range(MONTHS)
    )
    (folder / "table.csv").write_text("district,date,mosquitoes\n" + "".join(rows))
    text = SCENARIO + TABLE * table
    if campaigns:
        text += "".join(CAMPAIGN.format(start=k % 365, k=k) for k in range(count))
        text += "[output.probes]\n" + "".join(probes)
    (folder / "scenario.toml").write_text(text)
    return folder / "scenario.toml"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("counts", nargs="*", type=int, default=[400, 4000], metavar="DISTRICTS")
    parser.add_argument("--no-table", action="store_true", help="leave the table out")
    parser.add_argument(
        "--campaigns", action="store_true", help="give each district an intervention and a probe"
    )
    options, seconds = parser.parse_args(), []
    print("| districts | seconds |\n|---|---|")
    for count in options.counts:
        with tempfile.TemporaryDirectory() as folder:
            scenario = write_case(Path(folder), count, not options.no_table, options.campaigns)
            started = time.perf_counter()
            command = [sys.executable, "-m", "femal", "check", str(scenario)]
            subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
            seconds.append(time.perf_counter() - started)
        print(f"| {count:,} | {seconds[-1]:.1f} |", flush=True)
    more = options.counts[-1] / options.counts[0]
    print(f"\n{more:g} times the districts take {seconds[-1] / seconds[0]:.1f} times as long.")


if __name__ == "__main__":
    main()
