import json
from argparse import Namespace

from femal.cli.scenarios import scenario_of
from femal.studies.fits.fitting import fit


def main(options: Namespace) -> None:
    result = fit(
        scenario_of(options),
        options.output,
        predict=options.predict,
        folds=options.folds,
        seed=options.seed,
        at=options.at,
        overwrite=options.overwrite,
        resume=options.resume,
        progress=not options.quiet,
    )
    found, table = result.findings, result.tables["unknowns"]
    rows = {
        str(name): {part: float(table[part][k]) for part in ("mean", "sd", "lower", "upper")}
        for k, name in enumerate(table["name"])
    }
    if options.json:
        print(json.dumps(found | {"unknowns": rows}, indent=2))
        return
    print(f"Fitted {found['observations']:,} observations in {found['iterations']} iterations.")
    for name, row in rows.items():
        print(f"{name:<24} {row['mean']:.4g} ({row['lower']:.4g} to {row['upper']:.4g})")
    print(f"{'log marginal likelihood':<24} {found['log_marginal_likelihood']:.2f}")
    if "log_score" in found:
        print(f"{'held-out log score':<24} {found['log_score']:.4g}")
        print(f"{'inside their intervals':<24} {found['inside_intervals']:.0%}")
    print(f"Intervals are of 90%. `femal report {options.output}` draws the fit.")
