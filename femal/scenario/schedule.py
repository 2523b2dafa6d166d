"""The times at which a run writes."""

from femal.errors import Warn
from femal.scenario.scenario import Scenario


def output_times(scenario: Scenario, warn: Warn) -> list[float]:
    """Return the output times in order, from 0 to the end, with near duplicates dropped."""
    end, output = scenario.time.end, scenario.output
    if late := [t for t in output.times if t > end * (1 + 1e-9)]:
        listed = ", ".join(f"{t:g}" for t in late[:10]) + (", ..." if len(late) > 10 else "")
        warn("times-skipped", f"output.times: skipped {listed}, past time.end = {end:g}")
    every = output.every or end
    # The times are rounded, so that 3 × 0.1 gives exactly 0.3.
    regular = [float(f"{k * every:.14g}") for k in range(1, int(end / every) + 1)]
    times = [0.0]
    for t in sorted([*regular, *output.times]):
        if min(t - times[-1], end - t) > 1e-9 * max(1.0, t):
            times.append(t)
    return [*times, end]
