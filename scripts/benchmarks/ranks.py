"""Whether multigrid's iterations grow with the ranks. They need not have a core each."""

from measuring import HERE, femal, heading, show

# 66,000 vertices, so that 32 ranks hold 2,000 each. Steady mosquitoes must vary from place to
# place, or the state would be uniform and there would be nothing to solve.
STIFF = "domain.cells=256", "parameters.human_diffusion=100"
SETTINGS = {
    "run": "time.end=20",
    "steady": "parameters.mosquitoes_per_human=2 + 1.5 * sin(x / 15) * cos(y / 25)",
}


def iterations(counts: tuple[int, ...] = (1, 2, 4, 8, 16, 32)) -> None:
    heading("ranks", *(f"{job}: {s}" for job in SETTINGS for s in ("iterations", "over 1 rank's")))
    first: dict[str, float] = {}
    for ranks in counts:
        figures = []
        for job, setting in SETTINGS.items():
            work = femal(job, HERE / "square.toml", *STIFF, setting, ranks=ranks).work
            count = work["linear_iterations"]
            figures += [count, count / first.setdefault(job, count)]
        show(ranks, *figures)
