"""How femal's own cost changes with vertices, snapshots and stages."""

import cases
from measuring import BIN, femal, heading, measure, show
from prepared import saved_mesh

SQUARE, COUNTRY = cases.SQUARE.scenario, cases.COUNTRY.scenario


def scaling() -> None:
    femal("run", SQUARE, "time.end=1e-3")
    one = femal("run", SQUARE)
    heading("measure", "figure", "from")

    def ratio(title: str, top: float, bottom: float) -> None:
        show(title, top / bottom, f"{top:.3g} / {bottom:.3g}")

    written, unwritten = femal("run", SQUARE, "output.every=6"), femal("run", SQUARE)
    ratio("square: time with 50 snapshots over none", written.seconds, unwritten.seconds)
    added_steps = written.work["seconds"] - unwritten.work["seconds"]
    ratio(
        "the same, without the steps added to land on them",
        written.seconds - added_steps,
        unwritten.seconds,
    )
    large = femal("run", SQUARE, "domain.cells=1619")
    ratio("2.6 over 0.26 million vertices: time", large.seconds, one.seconds)
    ratio("2.6 over 0.26 million vertices: memory", large.gigabytes, one.gigabytes)
    ratio("kB a vertex at 2.6 million", large.gigabytes * 1e6, 1620**2)
    show(
        "femal --help (s)",
        min(measure(BIN / "femal", "--help").seconds for _ in range(3)),
        "best of 3",
    )


def analyses() -> None:
    heading("measure", "seconds", "linear iterations")
    show("country: meshing and sampling", measure(BIN / "femal", "check", COUNTRY).seconds, "")
    seasonal = ["domain.resolution=6"]
    frozen = [saved_mesh(cases.COUNTRY), "parameters.mosquitoes_per_human=density"]
    for title, settings in (
        ("R0, 215,000 vertices, 2 ranks", frozen),
        ("seasonal R0, 22,000 vertices, 2 ranks", seasonal),
    ):
        cost = femal("r0", COUNTRY, *settings, ranks=2)
        show(title, cost.seconds, cost.work["linear_iterations"])
    for stages in (4, 8, 16):
        settings = [
            "domain.cells=128",
            "parameters.mosquito_latency=3",
            f"model.mosquito_stages={stages}",
        ]
        femal("run", SQUARE, *settings, "time.end=1e-3")
        work = femal("run", SQUARE, *settings).work
        show(
            f"stepping with {stages} latent stages, 17,000 vertices",
            work["seconds"],
            f"{work['linear_iterations']} in {work['steps']} steps",
        )
