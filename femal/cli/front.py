import json
import math
from argparse import Namespace
from dataclasses import asdict

from femal.studies.fronts import front_positions, front_speed


def main(options: Namespace) -> None:
    times, positions = front_positions(
        options.folder, options.start, options.end, field=options.field, level=options.level
    )
    fit = front_speed(times, positions)
    if options.json:
        track = {
            "times": times.tolist(),
            "positions": [None if math.isnan(x) else x for x in positions.tolist()],
        }
        print(json.dumps(asdict(fit) | track, indent=2))
        return
    print(
        "time,position",
        *(f"{t:g},{x:.8g}" for t, x in zip(times, positions, strict=True)),
        sep="\n",
    )
    print(
        f"speed {fit.speed:.6g} ± {fit.uncertainty:.1g} km/day, with {fit.log_coefficient:+.3g} "
        "ln t"
    )
