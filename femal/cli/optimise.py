import json
import re
from argparse import Namespace
from collections.abc import Mapping
from typing import Any

from femal.cli.scenarios import scenario_of
from femal.errors import InputError
from femal.output.readings import about_searches
from femal.studies.plans.optimising import optimise


def main(options: Namespace) -> None:
    words = options.budgets.split(",") if options.budgets else []
    # A part such as "000" shows that a comma was meant to separate thousands.
    if any(re.fullmatch(r"0\d\d", word) for word in words):
        raise InputError("commas part the budgets; write 10000, not 10,000", "--budgets")
    try:
        budgets = [float(word) for word in words]
    except ValueError:
        raise InputError("must be numbers between commas, such as 1e6,2e6", "--budgets") from None
    result = optimise(
        scenario_of(options),
        options.output,
        budgets=budgets,
        draws=options.draws,
        seed=options.seed,
        at=options.at,
        overwrite=options.overwrite,
        resume=options.resume,
        progress=not options.quiet,
    )
    found, table = result.findings, result.tables["policies"]
    policies = {
        str(name): {column: float(table[column][k]) for column in table if column != "policy"}
        for k, name in enumerate(table["policy"])
    }
    if options.json:
        print(json.dumps(found | {"policies": policies}, indent=2))
        return
    print(f"{'policy':<26}{'cost':<14}{found['minimise']:<38}the plan's gain")
    for name, row in policies.items():
        gain = _amount(row, "gain") if name != "plan" else ""
        print(f"{name:<26}{_number(row['cost']):<14}{_amount(row, 'objective'):<38}{gain}".rstrip())
    if found["cost_per_averted"] and found["minimise"] != "r0":
        print(f"Each one averted costs {_number(found['cost_per_averted'])}.")
    print(f"One more unit of budget would lower it by {found['averted_per_extra_unit']:.3g}.")
    print(about_searches(found))
    print(f"The plan is in {options.output / 'plan.csv'}.")


def _amount(row: Mapping[str, Any], name: str) -> str:
    limits = [_number(row[key]) for end in ("lower", "upper") if (key := f"{name}_{end}") in row]
    return _number(row[name]) + (f" ({' to '.join(limits)})" if limits else "")


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
