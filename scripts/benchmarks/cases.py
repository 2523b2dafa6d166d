"""The problems that femal and its peers are given."""

from dataclasses import dataclass, replace
from pathlib import Path

from measuring import HERE

EXAMPLES = HERE.parents[1] / "femal/examples"


@dataclass(frozen=True)
class Case:
    name: str
    scenario: Path
    times: tuple[float, ...]  # at which errors are measured; the last is the end
    diffusion: float = 0.8838
    side: int = 0  # cells along a regular grid
    resolution: float | None = None  # of an outline, in place of the scenario's
    regions: bool = True  # False leaves out those of the outline
    fields: tuple[str, ...] = ()  # that the peers take from femal's sampling
    stages: int = 0
    fixed: bool = False
    reference_step: float = 1.0


SQUARE = Case("square", HERE / "square.toml", (300,), side=512)
STIFF = replace(SQUARE, name="stiff", times=(150, 300), diffusion=100)
STIFF_SMALL = replace(STIFF, name="stiff-small", side=128)
COUNTRY = Case("country", HERE / "country.toml", (120, 240, 1095), 100, fields=("density",))
COUNTRY_SMALL = replace(COUNTRY, name="country-small", resolution=9)
# On a region's border femal samples the rasters on each side, which no other program here does.
SEASONS = Case(
    "seasons",
    EXAMPLES / "madagascar-seasons/scenario.toml",
    tuple(36.5 * k for k in range(1, 41)),
    100,
    resolution=3,
    regions=False,
    fields=("elevation", "population"),
    stages=4,
    reference_step=0.5,
)
SEASONS_SMALL = replace(SEASONS, name="seasons-small", resolution=9)
PAPER = Case(
    "paper",
    EXAMPLES / "paper/scenario.toml",
    (20, 60, 180),
    side=2000,
    fixed=True,
    reference_step=0.125,
)
CASES = SQUARE, STIFF, STIFF_SMALL, COUNTRY, COUNTRY_SMALL, SEASONS, SEASONS_SMALL, PAPER
